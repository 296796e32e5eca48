"""Loop code for single primitives, and the memory that they keep."""
