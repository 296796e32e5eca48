"""Radio recordings: raw interleaved I and Q, and SigMF."""
