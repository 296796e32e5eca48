"""The transfer function of any linear path, and all that follows from it."""
