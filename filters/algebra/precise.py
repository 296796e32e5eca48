"""Matrix arithmetic in 60 decimal digits, for tables that must be right to the last bit.

numpy's `longdouble` would do on x86 alone: elsewhere it is often a plain double.
"""

import decimal
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Precise = NDArray[Any]  # of Decimal
Floats = NDArray[np.float64]


def many_digits() -> AbstractContextManager[decimal.Context]:
    """The context in which to compute with `Precise` arrays."""
    return decimal.localcontext(decimal.Context(prec=60, Emax=10**9, Emin=-(10**9), traps=[]))


def precise(values: ArrayLike) -> Precise:
    """Floats, exactly."""
    floats = np.asarray(values, dtype=float)
    return np.array([Decimal(each) for each in floats.flat], dtype=object).reshape(floats.shape)


def rounded(values: Precise) -> Floats:
    return np.asarray(values).astype(np.float64)


def solve(matrix: Precise, right: Precise) -> Precise:
    """X with matrix·X = right, by Gauss-Jordan elimination with row pivoting."""
    size = len(matrix)
    rows = np.column_stack([matrix, right])
    for column in range(size):
        pivot = column + int(np.argmax(abs(rows[column:, column])))
        if not rows[pivot, column]:
            raise np.linalg.LinAlgError("singular matrix")
        rows[[column, pivot]] = rows[[pivot, column]]
        rows[column] = rows[column] / rows[column, column]
        for row in np.flatnonzero(rows[:, column]):
            if row != column:
                rows[row] = rows[row] - rows[row, column] * rows[column]
    return rows[:, size:].reshape(right.shape)
