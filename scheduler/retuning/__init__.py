"""Carry a state over to new parameters, where its names no longer mean what they did."""
