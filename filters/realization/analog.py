"""Analog filters as cascades of well-scaled first- and second-order sections."""

from dataclasses import dataclass

import numpy as np

from sigloom.filters.algebra.factoring import Factors, Roots, paired
from sigloom.filters.algebra.roots import roots
from sigloom.filters.algebra.sections import Polynomial, polynomial
from sigloom.graph.errors import SigloomError


@dataclass(frozen=True)
class AnalogSection:
    """b(v) / a(v) in v = omega/s, with a[0] = 1. Dividing by omega keeps the states near 1."""

    b: Polynomial
    a: Polynomial
    omega: float


def analog_factors(num: Polynomial, den: Polynomial) -> Factors:
    """From coefficients in descending powers of s."""
    if not any(den):
        raise SigloomError("'den' is all zeros; give it a coefficient that is not 0")
    num_lead, den_lead = (next((each for each in side if each), 0.0) for side in (num, den))
    return Factors(roots(num), roots(den), num_lead / den_lead)


def analog_cascade(factors: Factors) -> tuple[complex, list[AnalogSection]]:
    """A gain and the sections that follow it."""
    if len(factors.zeros) > len(factors.poles):
        raise SigloomError(
            f"the transfer function is improper: it has {len(factors.zeros)} zero(s) but "
            f"{len(factors.poles)} pole(s), so it would differentiate its input; "
            "add poles above the band of interest"
        )
    gain, sections = factors.gain, []
    for zeros, poles in paired(factors.zeros, factors.poles, _damping):
        omega = float(max(map(abs, poles))) or float(max(map(abs, zeros), default=0)) or 1.0
        lag = len(poles) - len(zeros)
        b = np.concatenate([np.zeros(lag), _in_units_of(omega, zeros)])
        size = float(abs(b).max())
        gain = gain / omega**lag * size
        sections.append(AnalogSection(polynomial(b / size), _in_units_of(omega, poles), omega))
    return gain, sections


def _damping(pole: complex) -> float:
    return abs(pole.real) / abs(pole) if pole else 1.0


def _in_units_of(omega: float, points: Roots) -> Polynomial:
    return polynomial(np.poly(np.divide(points, omega)))
