"""The purity of a tone in a record: its noise, its harmonics and its spurs."""
