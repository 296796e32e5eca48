"""Tapped lines outside loops: vector sums, banded matrices and the FFT."""
