"""Tapped lines outside loops: vector sums, banded matrices, the FFT, and finite arithmetic."""
