"""Linear-phase FIR designs of a given order. Frequencies are in cycles per sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigloom.filters.algebra.sections import Numbers
from sigloom.filters.design.specification import PASSES
from sigloom.graph.errors import SigloomError

WINDOWS = ("rectangular", "bartlett", "hann", "hamming", "blackman", "kaiser")
MOST_ORDER = 1_000_000
MOST_EQUIRIPPLE_ORDER = 4000


@dataclass(frozen=True)
class Window:
    name: str
    beta: float = 0.0

    def samples(self, count: int) -> Numbers:
        """Symmetric, with the ends included."""
        from scipy.signal import get_window

        name = "boxcar" if self.name == "rectangular" else self.name
        samples = get_window((name, self.beta) if name == "kaiser" else name, count, fftbins=False)
        return np.where(samples > 1e-16, samples, 0) if name == "blackman" else samples


def ideal_outline(band: str, cutoff: Sequence[float]) -> tuple[Numbers, Numbers]:
    """The corners of an ideal filter's gain, as frequencies and gains."""
    return np.r_[0, np.repeat(cutoff, 2), 0.5], np.repeat(PASSES[band], 2).astype(float)


def fourier_series(order: int, frequencies: Numbers, gains: Numbers) -> Numbers:
    """The middle terms of the series of a gain that is straight between the given corners."""
    check_parity(order, gains[-1])
    t = np.arange(order + 1) - order / 2
    taps = np.zeros(order + 1)
    # By parts, a segment gives its ends' steps and its slope. The steps of neighbours cancel.
    for f0, f1, g0, g1 in zip(frequencies, frequencies[1:], gains, gains[1:], strict=False):
        if f1 > f0:
            taps += 2 * (g1 * f1 * _sinc(2 * f1 * t) - g0 * f0 * _sinc(2 * f0 * t))
            taps -= (g1 - g0) * (f1 + f0) * _sinc((f1 + f0) * t) * _sinc((f1 - f0) * t)
    return taps


def _sinc(x: Numbers) -> Numbers:
    """Exactly 0 at whole numbers, so that a half-band filter saves its multipliers."""
    return np.where((x != 0) & (abs(x - np.round(x)) <= 4e-16 * abs(x)), 0, np.sinc(x))


def windowed_sinc(order: int, band: str, cutoff: Sequence[float], window: Window) -> Numbers:
    """Scaled to a gain of 1 in the middle of the first passband, as by `scipy.signal.firwin`."""
    taps = fourier_series(order, *ideal_outline(band, cutoff)) * window.samples(order + 1)
    middle = {"highpass": 0.5, "bandpass": sum(cutoff) / 2}.get(band, 0)
    gain = taps @ np.cos(2 * np.pi * middle * (np.arange(order + 1) - order / 2))
    if not gain:
        raise SigloomError(f"the {window.name} window leaves nothing at this order; raise 'order'")
    return np.asarray(taps / gain)


def frequency_sampled(order: int, gains: Numbers) -> Numbers:
    """The filter whose gain at k/(order + 1) is gains[k], for each k up to half the rate."""
    count = order + 1
    if len(gains) != count // 2 + 1:
        raise SigloomError(
            f"{count} taps take {count // 2 + 1} 'gains', one for each multiple of rate/{count} up "
            f"to half the rate, but {len(gains)} are given; correct them, or add 'frequencies'"
        )
    check_parity(order, gains[-1])
    taps = np.fft.irfft(gains * np.exp(-1j * np.pi * np.arange(len(gains)) * order / count), count)
    return (taps + taps[::-1]) / 2


def densely_sampled(order: int, frequencies: Numbers, gains: Numbers, window: Window) -> Numbers:
    """Frequency sampling on a fine grid, cut to length by a window."""
    from scipy.signal import firwin2

    check_parity(order, gains[-1])
    try:
        taps = firwin2(order + 1, frequencies, gains, window=None, fs=1)
    except ValueError:
        raise SigloomError(
            "a step may repeat one of the 'frequencies' once, but not 0 or half the rate; "
            "remove the others"
        ) from None
    return np.asarray((taps + taps[::-1]) / 2 * window.samples(order + 1))


def equiripple(
    order: int, edges: Sequence[float], gains: Sequence[float], weights: Sequence[float]
) -> Numbers:
    """By the Remez exchange. `edges` holds the start and the end of each band."""
    from scipy.signal import remez

    check_parity(order, gains[-1] * (edges[-1] == 0.5))
    if order > MOST_EQUIRIPPLE_ORDER:
        raise SigloomError(
            f"the equiripple design is limited to order {MOST_EQUIRIPPLE_ORDER:,}; "
            "use 'design: window'"
        )
    # SciPy's grid is even over all frequencies, so narrow bands need a denser one than its 16.
    widths = np.diff(edges)[::2]
    needed = max(4 / widths.sum(), 2 / (order + 1) / widths.min())
    density = int(np.clip(needed, 16, max(16, 10**6 // (order + 1))))
    try:
        if widths.sum() * density < 2:
            raise ValueError
        taps = remez(
            order + 1, edges, gains, weight=weights, fs=1, grid_density=density, maxiter=99
        )
    except ValueError:
        taps = np.full(1, np.nan)
    if not np.isfinite(taps).all():
        raise SigloomError(
            f"the equiripple design of order {order} does not converge, as happens when the ripple "
            "would be vanishingly small; lower 'order', narrow the transitions, or use "
            "'design: window'"
        )
    return taps


def check_parity(order: int, gain_at_half_the_rate: float) -> None:
    if order % 2 and gain_at_half_the_rate:
        raise SigloomError(
            f"a symmetric FIR filter of odd order ({order}, which is {order + 1} taps) has no gain "
            f"at half the rate; use 'order: {order + 1}'"
        )
