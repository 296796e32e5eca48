"""Convolution with many taps, by the FFT of overlapping frames."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sigloom.scheduler.stage import Samples

# One sample through both transforms, for each doubling of their size, in vector multiply-adds.
_COST = 3.5


class OverlapSave:
    def __init__(self, taps: Samples) -> None:
        self.taps = taps
        # Longer frames waste less on their overlap, until they outgrow the cache.
        self.size: int = 2 ** math.ceil(math.log2(len(taps) * (8 if len(taps) <= 2**13 else 4)))
        self.best_count = (self.size - len(taps) + 1) * max(1, 2**17 // self.size)
        self.spectra: dict[int, NDArray[np.complex128]] = {}

    def convolved(self, window: Samples, made: Samples, down: int, direct_cost: float) -> bool:
        """Fill `made` with every `down`th output from the first that `window` covers in full.

        Declines where direct sums are cheaper, or where a NaN would spread over its whole frame.
        """
        from scipy import fft

        overlap, count = len(self.taps) - 1, (len(made) - 1) * down + 1
        size = min(self.size, 2 ** math.ceil(math.log2(count + overlap)))
        hop = size - overlap
        frames = -(-count // hop)
        if direct_cost * len(made) < _COST * frames * size * math.log2(size):
            return False
        if size not in self.spectra:
            self.spectra[size] = fft.rfft(self.taps, size)
        if len(window) < frames * hop + overlap:
            window = np.pad(window, (0, frames * hop + overlap - len(window)))
        spectrum = fft.rfft(sliding_window_view(window, size)[::hop][:frames])
        with np.errstate(all="ignore"):
            spectrum *= self.spectra[size]
        full = fft.irfft(spectrum, overwrite_x=True)[:, overlap:]
        if not np.isfinite(full[:, 0]).all():
            return False
        if count == full.size == len(made):
            made.reshape(full.shape)[:] = full
        else:
            made[:] = full.ravel()[:count:down]
        return True
