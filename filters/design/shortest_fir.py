"""The shortest FIR filter that meets a specification, found by trying orders against it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from sigloom.filters.algebra.sections import Numbers
from sigloom.filters.design import fir
from sigloom.filters.design.specification import Specification, Verdict
from sigloom.graph.errors import SigloomError

_MOST_WINDOWED_ORDER = 200_000
_MOST_GRID = 2**22
# Between the points of the grid, a lobe may rise this much higher, in dB.
_MARGIN = 0.002
# Longer is not always better, so this many orders below the shortest found are tried too.
_LOOK_BACK = 8

Candidates = Callable[[int], Iterator[Numbers]]


def by_window(
    wanted: Specification, window: fir.Window, order: int | None, warn: Callable[[str], None]
) -> Numbers:
    edges = _edges(wanted)
    outline = fir.ideal_outline(wanted.band, list((edges[1:-1:2] + edges[2:-1:2]) / 2))

    def candidates(order: int) -> Iterator[Numbers]:
        yield fir.fourier_series(order, *outline) * window.samples(order + 1)

    if order:
        return _checked(next(candidates(order)), wanted, warn)
    level = -20 * math.log10(min(wanted.deviations))
    estimate = max(level - 7.95, 13) / (14.36 * np.diff(edges)[1::2].min())
    most = min(_MOST_WINDOWED_ORDER, 8 * int(estimate) + 64)
    cure = "ease it" if window.name == "kaiser" else "use 'window: kaiser'"
    return _shortest(candidates, wanted, int(estimate), most, f"{window.name} window", cure)


def by_exchange(wanted: Specification, order: int | None, warn: Callable[[str], None]) -> Numbers:
    edges, (passing, stopping) = _edges(wanted), wanted.deviations
    gains = [float(band.passes) for band in wanted.mask]
    weights = [1.0 if gain else passing / stopping for gain in gains]
    if order:
        return _checked(fir.equiripple(order, list(edges), gains, weights), wanted, warn)
    # The gain is free in a transition, and shoots up in one that is much wider than the other.
    # Then the stopband is widened to make them equal.
    narrowest, evened = np.diff(edges)[1::2].min(), edges.copy()
    for k in range(1, len(edges) - 1, 2):
        if gains[k // 2]:
            evened[k + 1] = edges[k] + narrowest
        else:
            evened[k] = edges[k + 1] - narrowest

    def candidates(order: int) -> Iterator[Numbers]:
        for each in (edges, evened)[: len(gains) - 1]:
            with suppress(SigloomError):
                yield fir.equiripple(order, list(each), gains, weights)

    estimate = max(-10 * math.log10(passing * stopping) - 13, 5) / (14.6 * narrowest)
    most = min(fir.MOST_EQUIRIPPLE_ORDER, 2 * int(estimate) + 32)
    return _shortest(candidates, wanted, int(estimate), most, "equiripple", "use 'design: window'")


def judge_taps(taps: Numbers, wanted: Specification) -> tuple[Verdict, float]:
    """With the highest gain anywhere, in dB."""
    assert wanted.rate is not None
    size = min(_MOST_GRID, 2 ** math.ceil(math.log2(512 * len(taps))))
    edges = np.array([float(each) for each in wanted.passband + wanted.stopband])
    at_edges = np.exp(-2j * np.pi * np.outer(edges / float(wanted.rate), range(len(taps)))) @ taps
    gains = abs(np.r_[np.fft.rfft(taps, size), at_edges])
    frequencies = np.r_[np.arange(size // 2 + 1) / size * float(wanted.rate), edges]
    return wanted.judge_samples(frequencies, gains), 20 * math.log10(max(gains.max(), 1e-300))


def _edges(wanted: Specification) -> Numbers:
    edges = np.array([(band.low, band.high) for band in wanted.mask]).ravel()
    return np.asarray(edges / (2 * edges[-1]))


def _checked(taps: Numbers, wanted: Specification, warn: Callable[[str], None]) -> Numbers:
    verdict, _ = judge_taps(taps, wanted)
    if not verdict.is_met:
        warn(
            f"at order {len(taps) - 1} it misses its specification, with {verdict}; "
            "leave 'order' out to have the lowest that meets it"
        )
    return taps


def _shortest(
    candidates: Candidates, wanted: Specification, estimate: int, most: int, name: str, cure: str
) -> Numbers:
    @cache
    def meeting(order: int) -> Numbers | None:
        for taps in candidates(order):
            verdict, peak = judge_taps(taps, wanted)
            margin = _MARGIN * min(1, wanted.ripple / 10)
            is_clear = verdict.attenuation >= wanted.attenuation + _MARGIN
            if is_clear and verdict.excess <= -margin and peak <= wanted.ripple:
                return taps
        return None

    # Even orders suit every band. Bracket the answer from the estimate, and then halve.
    low, high, stride = 0, max(2, estimate + estimate % 2), 2 + 2 * (estimate // 64)
    while high <= most and meeting(high) is None:
        low, high, stride = high, high + stride, 2 * stride
    if high > most:
        raise SigloomError(
            f"no {name} design up to order {most:,} meets this specification; "
            f"move 'passband' and 'stopband' apart, or {cure}"
        )
    while high - low > 2:
        middle = (low + high) // 4 * 2
        low, high = (middle, high) if meeting(middle) is None else (low, middle)
    step = 2 if wanted.mask[-1].passes else 1
    order = high - step
    while order >= max(1, high - _LOOK_BACK):
        high = high if meeting(order) is None else order
        order -= step
    taps = meeting(high)
    assert taps is not None
    return taps
