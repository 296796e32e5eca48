"""Polynomials in whole numbers, whose value at a point is right however much of it cancels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from typing import Any

import numpy as np

from sigloom.filters.algebra.wide import Wide, WideComplex


@dataclass(frozen=True)
class Whole:
    """(real + j·imag)/2^shift, in descending powers."""

    real: list[int]
    imag: list[int]
    shift: int

    @classmethod
    def of(cls, coefficients: Iterable[Any], bits: int) -> Whole:
        """From floats, decimals or their complex kinds. The smallest keeps `bits`, or more."""
        ratios = [x.as_integer_ratio() for each in coefficients for x in (each.real, each.imag)]
        shift = bits + max([0, *(q.bit_length() - p.bit_length() for p, q in ratios if p)])
        parts = [(p << shift) // q for p, q in ratios]
        return cls(parts[::2], parts[1::2], shift)

    def wide(self) -> Wide:
        """Times 2^shift."""
        parts = zip(map(Decimal, self.real), map(Decimal, self.imag), strict=True)
        return np.array([WideComplex(x, y) if y else x for x, y in parts], dtype=object)

    def value(self, at: complex) -> complex:
        real, imag, _, _ = self._horner(at)
        return complex(real / (1 << self.shift), imag / (1 << self.shift))

    def newton_step(self, at: complex) -> complex:
        """The value over the slope; NaN where that is not finite."""
        p, q, r, s = self._horner(at)
        size = r * r + s * s
        try:
            return complex((p * r + q * s) / size, (q * r - p * s) / size)
        except ArithmeticError:
            return math.nan

    def about(self, center: float) -> list[float]:
        """The coefficients of a real polynomial in powers of v - center, over the first of them."""
        top, bottom = center.as_integer_ratio()
        rest, found = self.real, []
        while rest:
            *rest, last = accumulate(rest, lambda total, term: total * top // bottom + term)
            found.append(last / self.real[0])
        return found[::-1]

    def without(self, root: int) -> Whole | None:
        """Divided by v - root, if that leaves nothing over."""
        (*real, p), (*imag, q) = (
            accumulate(side, lambda total, term: total * root + term)
            for side in (self.real, self.imag)
        )
        return None if p or q else Whole(real, imag, self.shift)

    def _horner(self, at: complex) -> tuple[int, int, int, int]:
        """The real and imaginary parts of the value, and those of the slope."""
        (x, x_unit), (y, y_unit) = at.real.as_integer_ratio(), at.imag.as_integer_ratio()
        unit = max(x_unit, y_unit)
        x, y, down = x * (unit // x_unit), y * (unit // y_unit), unit.bit_length() - 1
        p = q = r = s = 0
        for real, imag in zip(self.real, self.imag, strict=True):
            r, s = ((r * x - s * y) >> down) + p, ((r * y + s * x) >> down) + q
            p, q = ((p * x - q * y) >> down) + real, ((p * y + q * x) >> down) + imag
        return p, q, r, s
