"""The four types of FIR filter whose taps are symmetric or antisymmetric."""

import numpy as np
from numpy.typing import ArrayLike

# Designs are symmetric but for rounding.
_ASYMMETRY = 1e-12


@np.errstate(all="ignore")
def symmetry(taps: ArrayLike) -> int:
    """1 if the taps read the same backward, -1 if they change sign, and else 0.

    Zeros at either end are delay, and do not count.
    """
    kept = np.trim_zeros(np.atleast_1d(taps))
    for sign in (1, -1):
        if abs(kept - sign * kept[::-1]).max(initial=0) <= _ASYMMETRY * abs(kept).max(initial=0):
            return sign
    return 0


def linear_phase_type(sign: int, order: int) -> int | None:
    """1 and 2 are symmetric, 3 and 4 antisymmetric; 1 and 3 have an even order."""
    return 2 - sign + order % 2 if sign else None
