"""Frequency weightings: A and C of IEC 61672-1, for sound levels, and K of ITU-R BS.1770."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from sigloom.filters.algebra.factoring import Factors
from sigloom.filters.algebra.sections import Section
from sigloom.filters.realization.coefficients import DigitalFilter

WEIGHTINGS = ("a_weighting", "c_weighting", "k_weighting")
# In Hz. A and C are 0 dB at the reference.
_C_POLES = (20.598997, 20.598997, 12194.217, 12194.217)
_A_POLES = (*_C_POLES, 107.65265, 737.86223)
_REFERENCE = 1000
# K is defined by a shelf and a high-pass at one rate; at others it is to have the same response.
_K_RATE = 48_000
_K_SECTIONS = (
    Section(
        (1.53512485958697, -2.69169618940638, 1.19839281085285),
        (1.0, -1.69065929318241, 0.73248077421585),
    ),
    Section((1.0, -2.0, 1.0), (1.0, -1.99004745483398, 0.99007225036621)),
)
# A digital curve follows the analog one up to this frequency, or this share of its rate.
_AUDIBLE, _USABLE = 20_000, 0.42
_FITTED_POINTS = 64


@cache
def analog_weighting(kind: str) -> Factors:
    if kind == "k_weighting":
        # The bilinear transform, undone. It keeps the gain at the top, where z = -1.
        b, a = zip(*((each.b, each.a) for each in _K_SECTIONS), strict=True)
        zeros, poles = np.append(np.roots(b[0]), [1, 1]), np.concatenate([*map(np.roots, a)])
        gain = math.prod(
            (z[0] - z[1] + z[2]) / (p[0] - p[1] + p[2]) for z, p in zip(b, a, strict=True)
        )
        zeros, poles = (2 * _K_RATE * (z - 1) / (z + 1) for z in (zeros, poles))
        return Factors(zeros, poles, gain)
    poles = -math.tau * np.array(_A_POLES if kind == "a_weighting" else _C_POLES)
    shape = Factors(np.zeros(len(poles) - 2), poles, 1.0)
    return replace(shape, gain=float(1 / abs(shape.response(np.array(_REFERENCE), None))))


@lru_cache(64)
def digital_weighting(kind: str, rate: Fraction) -> DigitalFilter:
    """Each pole p goes to e^(pT), and each zero at 0 Hz stays. The two zeros left are fitted.

    The bilinear transform would not do: it squeezes the top octave of A and C by several dB.
    """
    if kind == "k_weighting" and rate == _K_RATE:
        return DigitalFilter(_K_SECTIONS, is_cascade=True)
    analog, top = analog_weighting(kind), min(_AUDIBLE, _USABLE * rate)
    poles = np.exp(analog.poles / float(rate))
    fixed = Factors(np.ones(len(poles) - 2), poles, 1.0)
    # The first point is where the gain is made exact.
    f = np.append(min(_REFERENCE, top / 2), np.linspace(0, top, _FITTED_POINTS + 1)[1:])
    wanted = abs(analog.response(f, None) / fixed.response(f, rate)) ** 2
    # The power gain of two zeros is a quadratic in u = sin²(πfT) = (2 - z - 1/z)/4.
    u = np.sin(np.pi * f / float(rate)) ** 2
    weights = np.append(_FITTED_POINTS, np.ones(_FITTED_POINTS)) / wanted
    roots = np.polynomial.Polynomial.fit(u, wanted, 2, w=weights).roots().astype(complex)
    pairs = 1 - 2 * roots + np.outer([2, -2], np.sqrt(roots * (roots - 1)))
    free = pairs[np.argmin(abs(pairs), axis=0), np.arange(len(roots))]
    shape = replace(fixed, zeros=np.append(fixed.zeros, free))
    gain = abs(analog.response(f[0], None) / shape.response(f[0], rate))
    return DigitalFilter.from_factors(replace(shape, gain=float(gain)))
