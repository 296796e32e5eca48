"""Where each part stands, and where each wire runs."""
