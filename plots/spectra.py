"""Plots of a signal's spectra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sigloom.filters.algebra.sections import Numbers
from sigloom.plots.panels import INK, finite, in_decibels, label_panel, new_figure, scaled_unit

if TYPE_CHECKING:
    from sigloom.plots.figure import Plot


def plot_spectrum(f: Numbers, amplitude: Numbers, title: str) -> Plot:
    figure = new_figure((9, 4), title)
    panel, (scale, unit), levels = (
        figure.subplots(),
        scaled_unit(abs(f).max(), "Hz"),
        in_decibels(amplitude),
    )
    panel.plot(f / scale, levels, linewidth=0.8, color=INK if levels.ndim == 1 else None)
    top = finite(levels).max(initial=-300)
    panel.set_ylim(max(top - 160, finite(levels).min(initial=top)) - 5, top + 5)
    label_panel(panel, "", f"frequency ({unit})", "amplitude (dB re 1)")
    return figure


def plot_spectrogram(t: Numbers, f: Numbers, amplitude: Numbers, title: str) -> Plot:
    levels = in_decibels(amplitude if amplitude.ndim == 3 else amplitude[..., None])
    figure = new_figure((9, 1 + 3.5 * min(levels.shape[2], 8)), title)
    panels = figure.subplots(min(levels.shape[2], 8), sharex=True, squeeze=False)[:, 0]
    (across, time_unit), (up, unit) = scaled_unit(t.max(), "s"), scaled_unit(abs(f).max(), "Hz")
    top = finite(levels).max(initial=-300)
    extent = (*_edges(t / across), *_edges(f / up))
    for channel, panel in enumerate(panels):
        shown = np.maximum(levels[..., channel], top - 100)
        image = panel.imshow(
            shown, "magma", aspect="auto", vmin=top - 100, vmax=top, origin="lower", extent=extent
        )
        panel.set_ylabel(f"frequency ({unit})")
    panels[-1].set_xlabel(f"time ({time_unit})")
    figure.colorbar(image, ax=panels, label="amplitude (dB re 1)", pad=0.02)
    return figure


def _edges(middles: Numbers) -> tuple[float, float]:
    half = (middles[1] - middles[0]) / 2 if len(middles) > 1 else abs(middles[0]) or 0.5
    return middles[0] - half, middles[-1] + half
