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
        stretch = 8 if len(taps) <= 2**12 else 4 if len(taps) <= 2**14 else 2
        self.size: int = 2 ** math.ceil(math.log2(len(taps) * stretch))
        # SciPy transforms two frames at a time in the lanes of its vectors.
        self.batch = max(2, 2**16 // self.size)
        self.best_count = (self.size - len(taps) + 1) * self.batch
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
        for first in range(0, count, self.batch * hop):
            length = min(self.batch, frames - first // hop) * hop + overlap
            piece = window[first : first + length]
            piece = np.pad(piece, (0, length - len(piece))) if len(piece) < length else piece
            spectrum = fft.rfft(sliding_window_view(piece, size)[::hop])
            with np.errstate(all="ignore"):
                spectrum *= self.spectra[size]
            for k, frame in enumerate(fft.irfft(spectrum, overwrite_x=True)[:, overlap:]):
                if not math.isfinite(frame[0]):
                    return False
                start = first + k * hop
                place = made[-(-start // down) : -(-(start + hop) // down)]
                place[:] = frame[-start % down :: down][: len(place)]
        return True
