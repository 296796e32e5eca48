"""Feedback loops: the gain round one, its margins, and the poles that it has when closed."""
