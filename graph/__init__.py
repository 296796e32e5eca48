"""Descriptions of systems, and their way down to a netlist of clocked primitives."""
