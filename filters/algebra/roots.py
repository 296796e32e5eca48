"""The roots of a polynomial to the last digit, however close together they lie.

The eigenvalues of the companion matrix are the roots of a *nearby* polynomial, which for a narrow
filter is a different filter. They serve as the start of Aberth's iteration, in which only the
polynomial's value needs many digits.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigloom.filters.algebra.wide import Wide, narrowed, wide, wide_digits

Roots = NDArray[Any]
MOST_POLISHED = 128
_MOST_STEPS = 400
_EPSILON = float(np.finfo(float).eps)


def roots(coefficients: ArrayLike) -> Roots:
    """As `numpy.roots`: the coefficients are in descending powers."""
    given = np.asarray(coefficients)
    if (
        given.shape == (3,)
        and given.dtype.kind == "f"
        and (abs(np.log(abs(given) + 1e-99)) < 99).all()
    ):
        return _quadratic_roots(*given.tolist())
    return wide_roots(wide(coefficients))


def _quadratic_roots(a: float, b: float, c: float) -> Roots:
    """Most polynomials are sections. With the discriminant exact, nothing cancels."""
    discriminant = float(Fraction(b) ** 2 - 4 * Fraction(a) * Fraction(c))
    spread = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return np.array([complex(-b, each) / (2 * a) for each in (spread, -spread)])
    larger = -(b + math.copysign(spread, b)) / 2
    return np.array([c / larger, larger / a])


def wide_roots(coefficients: Wide) -> Roots:
    present = np.flatnonzero(coefficients)
    if not len(present):
        return np.zeros(0)
    at_origin = np.zeros(len(coefficients) - 1 - present[-1])
    kept = coefficients[present[0] : present[-1] + 1]
    with wide_digits(), np.errstate(all="ignore"):
        # In units of the roots' geometric mean, to a power of two, no coefficient overflows.
        ratio = abs(kept[-1] / kept[0]).adjusted() * np.log2(10) / max(1, len(kept) - 1)
        unit = 2.0 ** int(np.clip(ratio, -1000, 1000))
        scaled = kept / kept[:1] / np.cumprod(wide([1] + [unit] * (len(kept) - 1)))
        floats = narrowed(scaled)
        found = np.roots(floats).astype(complex)
        if 1 < len(found) <= MOST_POLISHED:
            found = _polished(scaled, floats, found)
    found = np.concatenate([found * unit, at_origin])
    return found if found.imag.any() else found.real


def _polished(coefficients: Wide, floats: Roots, found: Roots) -> Roots:
    doubt = np.polyval(abs(floats), abs(found)) / abs(np.polyval(np.polyder(floats), found) * found)
    # A nudge parts equal guesses, and lets a conjugate pair become two real roots.
    nudge = np.clip(np.nan_to_num(_EPSILON * doubt, nan=1), 0, 1e-3)
    found = found * (1 + nudge * np.exp(1j * (1 + np.arange(len(found)))))
    moving = np.arange(len(found))
    for _ in range(_MOST_STEPS):
        newton = _newton_steps(coefficients, found[moving])
        gaps = found[moving, None] - found
        step = newton / (1 - newton * np.where(gaps == 0, 0, 1 / gaps).sum(axis=1))
        step = np.where(np.isfinite(step), step, 0)
        found[moving] -= step
        moving = moving[abs(step) > _EPSILON * abs(found[moving])]
        if not len(moving):
            break
    return found if np.iscomplexobj(floats) else _in_conjugate_pairs(found)


def _newton_steps(coefficients: Wide, points: Roots) -> Roots:
    at = wide(points)
    value = slope = wide(np.zeros(len(points)))
    for k in range(len(coefficients)):
        value, slope = value * at + coefficients[k : k + 1], slope * at + value
    return narrowed(value / slope)


def _in_conjugate_pairs(found: Roots) -> Roots:
    rest, result = sorted(found.tolist(), key=lambda root: abs(root.imag)), []
    while rest:
        root = rest.pop()
        if rest and abs(root.imag) > 1e-14 * abs(root):
            rest.pop(int(np.argmin(abs(np.conj(rest) - root))))
            result += [root, root.conjugate()]
        else:
            result.append(root.real)
    return np.array(result, dtype=complex)
