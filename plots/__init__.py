"""Plots of signals, responses and comparisons, by matplotlib."""
