"""What can be known of a system besides its outputs: responses, spectra and rounding."""
