"""A small typed language for loops, with a writer and the back ends that run it."""
