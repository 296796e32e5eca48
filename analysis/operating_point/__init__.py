"""A point at which a nonlinear system works, and the linear system for deviations from it."""
