"""What a linear system does, read off its netlist: responses, poles and zeros."""
