"""Samples with what a file knows about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


@dataclass(frozen=True, eq=False)
class Recording:
    """`samples` is (samples,) or (samples, channels). `rate` is in Hz, or None if unknown."""

    samples: NDArray[Any]
    rate: float | None = None
    names: tuple[str, ...] = ()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.samples, dtype=dtype, copy=copy)
