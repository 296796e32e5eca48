"""The ways to run a part of a plan, each for one shape of graph."""
