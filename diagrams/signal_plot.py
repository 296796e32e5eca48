"""Signals against one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FORMATS = (".png", ".svg", ".pdf")
_MOST_STEMS = 130


@dataclass(frozen=True)
class Trace:
    """`shape` is `discrete`, `held` or `smooth`."""

    name: str
    time: NDArray[np.float64]
    samples: NDArray[np.float64]
    shape: str


def plot_signals(traces: Sequence[Trace], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 0.9 + 1.7 * len(traces)), layout="constrained")
    panels = figure.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
    end = max(trace.time.max(initial=0) for trace in traces)
    units = ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"))
    scale, unit = next((each for each in units if 0 < end < 1000 * each[0]), (1, "s"))
    for panel, trace in zip(panels, traces, strict=True):
        time = trace.time / scale
        if trace.shape == "discrete" and trace.samples.ndim == 1 and 0 < len(time) <= _MOST_STEMS:
            panel.stem(time, trace.samples, markerfmt=".", basefmt="none")
        else:
            style = "steps-post" if trace.shape == "held" else "default"
            panel.plot(time, trace.samples, drawstyle=style, linewidth=1)
        panel.set_ylabel(trace.name, parse_math=False)
        panel.grid(alpha=0.3)
        panel.margins(x=0.01)
    panels[0].set_title(title, parse_math=False)
    panels[-1].set_xlabel(f"time ({unit})")
    figure.savefig(path, dpi=130)
