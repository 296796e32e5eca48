"""The unwrapped phase, and the group delay where a response has nulls."""

import math
from collections.abc import Callable

import numpy as np

from sigloom.analysis.linear.rational import Rational, roots_of, symmetry_of
from sigloom.filters.algebra.roots import MOST_POLISHED
from sigloom.filters.algebra.sections import Numbers, on_unit_circle

_GRID = 2048
_NEAR_A_POLE = np.array([-9, -3, -1, -0.3, 0.3, 1, 3, 9])


def delay_by_factors(rational: Rational, f: Numbers, rate: float | None) -> Numbers | None:
    """In seconds, or None if a factor is too long for it.

    A root on the frequency axis adds a constant. Taken from the response, that would be 0/0.
    """
    if not rate:
        signed = ((1, rational.poles()), (-1, rational.zeros()))
        delay = np.zeros(len(f))
        for sign, roots in signed:
            for root in roots[abs(roots.real) > 1e-14 * abs(roots)]:
                delay += sign * (1 / (1j * math.tau * f - root)).real
        return delay
    z, delay = np.exp(1j * math.tau * f / rate), np.full(len(f), float(rational.excess))
    for sign, factors in ((1, rational.above), (-1, rational.below)):
        for factor in factors:
            # A denominator that is nearly symmetric is a sharp resonance, not linear phase.
            if (
                sign > 0
                and factor.is_real
                and symmetry_of(factor)
                and _is_whole(rational, factor.span)
            ):
                delay += factor.span / 2
                continue
            if factor.span > MOST_POLISHED:
                return None
            roots = roots_of(factor)
            marginal = on_unit_circle(roots)
            delay += sign * marginal.sum() / 2
            for root in roots[~marginal]:
                delay += sign * (root / (root - z)).real
    return delay / rate


def _is_whole(rational: Rational, span: int) -> bool:
    """Beside narrow poles, an asymmetry as small as rounding can count; then the roots decide."""
    return not rational.below or span > MOST_POLISHED


def unwrapped(
    response: Callable[[Numbers], Numbers],
    group_delay: Callable[[Numbers], Numbers],
    f: Numbers,
    poles: Numbers,
) -> Numbers:
    """Follows the phase out from 0 Hz on a grid that is dense near the `poles`, which are in s."""
    result = np.angle(response(f))
    near = (poles.imag[:, None] + abs(poles.real)[:, None] * _NEAR_A_POLE).ravel() / math.tau
    for way in (1, -1):
        wanted = way * f > 0
        if not wanted.any():
            continue
        reach = abs(f[wanted]).max()
        spread = np.r_[np.linspace(0, reach, _GRID), reach * np.geomspace(1e-6, 1, _GRID // 4)]
        grid = np.r_[way * f[wanted], way * near, spread]
        grid = np.unique(grid[(grid > 0) & (grid <= reach)])
        # Without the bulk of its delay, the phase moves little from one point to the next.
        delays = group_delay(way * spread[1:_GRID:16])
        bulk = np.median(delays[np.isfinite(delays)]) if np.isfinite(delays).any() else 0
        values, late = response(way * grid), -math.tau * way * grid * bulk
        rest = np.angle(values) - late
        # A null turns the phase by exactly π, which is taken as a rise.
        rise = way * ((way * np.diff(rest, prepend=0) + 3.1) % math.tau - 3.1)
        estimate = (np.cumsum(rise) + late)[np.searchsorted(grid, way * f[wanted])]
        result[wanted] += math.tau * np.round((estimate - result[wanted]) / math.tau)
    return result
