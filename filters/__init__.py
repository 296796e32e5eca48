"""Filters as plain mathematics: design, factoring and partial fractions."""
