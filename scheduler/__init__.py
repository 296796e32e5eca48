"""From a netlist to a plan of stages, from stages to loop code, and the running of it."""
