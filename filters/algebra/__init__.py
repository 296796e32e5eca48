"""Polynomials, roots and sections, in as many digits as they need."""
