"""What a run gives back."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigloom._spectra import Spectra
from sigloom.diagrams import signal_plot
from sigloom.formats.files import PathLike, check_suffix, replacing
from sigloom.formats.signals import write_signals
from sigloom.graph.errors import Origin, SigloomError, listed, unknown
from sigloom.scheduler.stage import Tap


class UnknownOutputError(SigloomError, KeyError):
    """Also a KeyError, as a mapping's users expect."""


class Result(Spectra):
    """The outputs by name, each an array of (samples,) or (samples, channels)."""

    overflows: Mapping[str, int] = MappingProxyType({})
    """How often a fixed-point value did not fit, by the block that made it."""

    def __init__(
        self,
        name: str,
        outputs: Mapping[str, NDArray[Any]],
        taps: Mapping[str, Tap],
        firsts: Sequence[int],
    ) -> None:
        self._name, self._outputs, self._taps, self._firsts = name, outputs, taps, firsts

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._outputs[self._known(name)]

    def _known(self, name: str) -> str:
        if name not in self._outputs:
            raise UnknownOutputError(unknown("output", name, self).cause)
        return name

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def __repr__(self) -> str:
        shapes = (f"{name}: {self[name].shape} at {self._taps[name].clock}" for name in self)
        return f"<Result {', '.join(shapes)}>"

    def rate(self, name: str) -> float:
        """An output's sample rate, in Hz."""
        return float(self._taps[self._known(name)].clock.rate)

    def time(self, name: str) -> NDArray[np.float64]:
        """The instants of an output's samples, in seconds since the start of the simulation."""
        count, rate = len(self[name]), self._taps[name].clock.rate
        numbers: NDArray[np.float64] = self._firsts[list(self).index(name)] + np.arange(
            count, dtype=float
        )
        # With a rate such as 10/3 Hz, only the last step rounds.
        scale = rate.denominator if rate.denominator < 10**6 else 1
        return numbers * scale / float(rate * scale) + float(self._taps[name].clock.offset)

    def save(self, path: PathLike, output: str | None = None) -> None:
        """Write one output, or all of them, as WAV or CSV."""
        names = list(self) if output is None else [output]
        signals = {name: self[name] for name in names}
        if len({self._taps[name].clock for name in names}) > 1:
            raise SigloomError(
                f"the outputs {listed(names)} run on different clocks and cannot share a file; "
                "pick each by name, as NAME=FILE",
                Origin(str(path)),
            )
        write_signals(path, signals, self.time(names[0]), self.rate(names[0]))

    def plot(self, path: PathLike) -> None:
        """Plot the outputs against time, as PNG, SVG or PDF."""
        check_suffix(path, "plot", signal_plot.FORMATS)
        traces = [
            signal_plot.Trace(name, self.time(name), self[name], self._taps[name].shape)
            for name in self
        ]
        with replacing(path) as draft:
            signal_plot.plot_signals(traces, self._name, draft)
