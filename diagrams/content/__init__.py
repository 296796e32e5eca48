"""What a diagram of a netlist shows: its parts, their captions and their connections."""
