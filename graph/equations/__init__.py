"""Equations and events as they are typed, turned into ordinary blocks."""
