"""Passes that rewrite a netlist, by its shape alone, into one that stages can run."""
