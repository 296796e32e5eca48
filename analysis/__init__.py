"""The transfer function of any linear graph, and all that follows from it."""
