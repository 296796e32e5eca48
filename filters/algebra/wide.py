"""Real and complex polynomials in 300 digits, where a narrow filter survives multiplying out."""

from __future__ import annotations

import decimal
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Wide = NDArray[Any]  # of Decimal and WideComplex


def wide_digits() -> AbstractContextManager[decimal.Context]:
    """The context in which to compute with `Wide` arrays."""
    return decimal.localcontext(decimal.Context(prec=300, Emax=10**9, Emin=-(10**9), traps=[]))


@dataclass(frozen=True, slots=True)
class WideComplex:
    """Mixes with Decimal and int, which also have `real`, `imag` and `conjugate`."""

    real: Decimal
    imag: Decimal

    def conjugate(self) -> WideComplex:
        return WideComplex(self.real, -self.imag)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __abs__(self) -> Decimal:
        return (self.real**2 + self.imag**2).sqrt()

    def __neg__(self) -> WideComplex:
        return WideComplex(-self.real, -self.imag)

    def __add__(self, other: Scalar) -> WideComplex:
        return WideComplex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Scalar) -> WideComplex:
        return WideComplex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Scalar) -> WideComplex:
        return -self + other

    def __mul__(self, other: Scalar) -> WideComplex:
        return WideComplex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __truediv__(self, other: Scalar) -> WideComplex:
        size, top = other.real**2 + other.imag**2, self * other.conjugate()
        return WideComplex(top.real / size, top.imag / size)

    def __rtruediv__(self, other: Scalar) -> WideComplex:
        return WideComplex(Decimal(other.real), Decimal(other.imag)) / self

    __radd__ = __add__
    __rmul__ = __mul__


Scalar = WideComplex | Decimal | int


def wide(values: ArrayLike) -> Wide:
    """A row of floats or complex numbers, exactly."""
    numbers = np.atleast_1d(values).astype(complex).tolist()
    return np.array(
        [
            WideComplex(Decimal(z.real), Decimal(z.imag)) if z.imag else Decimal(z.real)
            for z in numbers
        ],
        dtype=object,
    )


def narrowed(values: Iterable[Scalar]) -> NDArray[Any]:
    """Rounded to doubles, which are real if all are."""
    numbers = np.array([complex(each) for each in values], dtype=complex)
    return numbers if numbers.imag.any() else numbers.real


def wide_product(polynomials: Iterable[ArrayLike]) -> Wide:
    return reduce(np.convolve, map(wide, polynomials), wide(1))


def real_parts(values: Wide) -> Wide:
    return np.array([each.real for each in values], dtype=object)


def zero_padded(values: Wide, length: int) -> Wide:
    return np.concatenate([values, wide(np.zeros(max(0, length - len(values))))])


def divided(dividend: Wide, divisor: Wide) -> tuple[Wide, Wide]:
    """The quotient and the remainder of polynomials in ascending powers."""
    order = len(divisor) - 1
    rest = zero_padded(dividend, order + 1)
    quotient = rest[order:].copy()
    for k in reversed(range(len(quotient))):
        quotient[k] = rest[k + order] / divisor[-1]
        rest[k : k + order + 1] -= divisor * quotient[k : k + 1]
    return quotient, rest[:order]


def some_solution(matrix: Wide, right: Wide) -> Wide:
    """An x with matrix·x = right, if there is one. Unknowns that are free are 0."""
    rows, pivots = np.column_stack([matrix, right]), list[int]()
    negligible = abs(matrix).max() * Decimal("1e-200")
    for column in range(matrix.shape[1]):
        done = len(pivots)
        if done == len(rows) or abs(rows[done:, column]).max() <= negligible:
            continue
        best = done + int(np.argmax(abs(rows[done:, column])))
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column : column + 1]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
        pivots.append(column)
    solution = wide(np.zeros(matrix.shape[1]))
    solution[pivots] = rows[: len(pivots), -1]
    return solution
