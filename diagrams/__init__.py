"""Drawings of systems, and plots of their signals."""
