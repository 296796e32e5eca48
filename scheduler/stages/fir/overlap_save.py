"""Convolution with many taps, by the FFT of overlapping frames."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigloom.scheduler.loopcode.language import Backend, Function
from sigloom.scheduler.stage import Samples, aligned_empty
from sigloom.scheduler.stages.fir.frame_kernel import frame_kernel, frame_tables

# One vector through both transforms, for each doubling of their size, in multiply-adds.
_COST = 6


class OverlapSave:
    def __init__(self, taps: Samples, lanes: int, backend: Backend) -> None:
        self.taps, self.lanes, self.backend = taps, lanes, backend
        self.overlap = len(taps) - 1
        # Longer frames waste less on their overlap, until they outgrow the cache.
        self.size = self._size_for(len(taps) * (3 if len(taps) <= 2**14 else 1.5))
        self.best_count = 2 * (self.size - self.overlap)
        self.tables: dict[int, tuple[NDArray[Any], ...]] = {}

    @cached_property
    def function(self) -> Function:
        return self.backend(frame_kernel(self.lanes))

    def _size_for(self, samples: float) -> int:
        return self.lanes << 2 * math.ceil(math.log2(samples / self.lanes) / 2)

    def convolved(self, window: Samples, made: Samples, down: int, direct_cost: float) -> bool:
        """Fill `made` with every `down`th output from the first that `window` covers in full.

        Declines where direct sums are cheaper, or where a NaN would spread over its whole frame.
        """
        overlap, count = self.overlap, (len(made) - 1) * down + 1
        size = min(self.size, self._size_for(count / 2 + overlap + 1))
        step = 2 * (size - overlap)
        if direct_cost * len(made) < _COST * -(-count // step) * size / self.lanes * math.log2(
            size
        ):
            return False
        if size not in self.tables:
            self.tables[size] = frame_tables(self.taps, size, self.lanes)
        given = (*self.tables[size], aligned_empty(2 * size))
        every, whole = made if down == 1 else np.empty(count), count - count % step
        if not self.function(whole, (*given, window, every)):
            return False
        if rest := count - whole:
            piece, last = np.zeros(step + overlap), np.empty(step)
            piece[: rest + overlap] = window[whole : count + overlap]
            if not self.function(step, (*given, piece, last)):
                return False
            every[whole:] = last[:rest]
        if down > 1:
            made[:] = every[::down]
        return True
