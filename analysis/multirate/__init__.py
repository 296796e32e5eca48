"""What comes out for a tone that goes in, across changes of rate, samplers and holds."""
