"""Tables of exp(M·gap) for every gap that can lie between two instants of some clocks.

A gap is a whole number of ticks. Written in a mixed radix, it is a sum of a few tabled gaps, so
the table stays small even where the clocks have no short common period.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigloom.graph.clocks import Ticks

Extended = NDArray[Any]  # of np.longdouble
_MOST_DIGIT = 512
_MOST_NUMBERS = 2**19  # in the table of one place


@dataclass(frozen=True)
class Place:
    """One place of the radix: `changes[d - 1]` is exp(M·d·unit) - I."""

    unit: int
    changes: NDArray[np.float64]


def exp_minus_one(matrix: Extended) -> Extended:
    """exp(M) - I by scaling and squaring.

    Without the I, a slow mode keeps its digits beside a fast one: stiffness costs no accuracy.
    """
    squarings = max(0, 4 + int(np.frexp(abs(matrix).sum(axis=1).max())[1]))
    small = np.ldexp(matrix, -squarings)
    change = small / 12
    for term in range(11, 0, -1):
        change = (small + small @ change) / term
    for _ in range(squarings):
        change = 2 * change + change @ change
    return change


def places(
    rates: Extended, tick: Fraction, stops: Collection[Ticks], reads: Collection[Ticks]
) -> list[Place]:
    """From the largest unit down, for the gaps from an instant of `stops` to the next of any clock.

    `rates` holds the rows of M for the states; those for the held inputs are zero.
    """
    states, size = rates.shape
    clocks = [*stops, *reads]
    longest = min(max(each.period, each.offset) for each in stops if each.period)
    # Most gaps are multiples of the periods' common measure; offsets need the finer places.
    coarse = math.gcd(*(each.period for each in clocks))
    fine = math.gcd(coarse, *(each.offset for each in clocks))
    most = min(_MOST_DIGIT, max(2, _MOST_NUMBERS // rates.size))
    square = np.vstack([rates, np.zeros((size - states, size))])
    found = []
    for unit, digits in _radix(longest, coarse, most) + _radix(coarse - fine, fine, most):
        span = unit * tick
        seconds = np.longdouble(float(span)) + float(span - Fraction(float(span)))
        with np.errstate(all="ignore"):
            changes = exp_minus_one(square * seconds)[None]
            while len(changes) < digits:
                more = changes[: digits - len(changes)]
                changes = np.concatenate([changes, more + changes[-1] + more @ changes[-1]])
            found.append(Place(unit, changes[:, :states].astype(float)))
    return found


def _radix(longest: int, unit: int, most: int) -> list[tuple[int, int]]:
    """Units and their largest digits, to write the multiples of `unit` up to `longest`."""
    if longest // unit <= most:
        return [(unit, longest // unit)] if longest >= unit else []
    return [*_radix(longest, unit * most, most), (unit, most - 1)]
