"""Difference and differential equations as they are typed, turned into ordinary blocks."""
