"""The sections that a saved state of layout 1 belongs to. Nothing here may change its rounding."""

from collections.abc import Callable

import numpy as np

from sigloom.filters.algebra.factoring import Factors, delays
from sigloom.filters.algebra.pairing import Pair, Roots, root_groups, with_nearest_zeros
from sigloom.filters.algebra.sections import Numbers, Section, poles_of, probe_angles, product


def cascade(factors: Factors) -> tuple[Section, ...]:
    zeros, poles = (each[each != 0] for each in (factors.zeros, factors.poles))
    pairs = _paired(zeros, poles, lambda pole: abs(1 - abs(pole)))
    sections = [
        Section.of(product([[0] * lag + [1], np.poly(top)]), np.poly(bottom))
        for lag, (top, bottom) in zip(
            *delays(pairs, len(factors.poles) - len(factors.zeros)), strict=True
        )
    ]
    angles = probe_angles(poles_of(sections))
    with np.errstate(all="ignore"):
        levels = np.cumsum([np.log(abs(each.response(angles))) for each in sections], axis=0)
        peaks = np.where(np.isfinite(levels), levels, -np.inf).max(axis=1)
        shares = np.exp(-np.diff(peaks))
        first = factors.gain * np.exp(peaks[-1] - peaks[0])
    return tuple(map(Section.scaled, sections, [first, *shares]))


def analog_pairs(factors: Factors) -> list[Pair]:
    return _paired(factors.zeros, factors.poles, lambda x: abs(x.real) / abs(x) if x else 1.0)


def _paired(zeros: Numbers, poles: Numbers, damping: Callable[[complex], float]) -> list[Pair]:
    spare, groups = (root_groups(each, lambda x: (-abs(x), x.real)) for each in (zeros, poles))
    groups.sort(key=lambda group: min(map(damping, group)))
    pairs = with_nearest_zeros(groups, spare, float)
    return [*((each, ()) for each in _in_leja_order(spare)), *reversed(pairs)]


def _in_leja_order(groups: list[Roots]) -> list[Roots]:
    points = np.array([complex(group[0]) / max(1, abs(group[0]) ** 2) for group in groups])
    distance = np.zeros(len(groups))
    order = []
    for _ in groups:
        order.append(int(np.argmax(distance)))
        for root in groups[order[-1]]:
            distance += np.log(abs(points - root / max(1, abs(root) ** 2)) + 1e-30)
        distance[order[-1]] = -np.inf
    return [groups[index] for index in order]
