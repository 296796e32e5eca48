"""Files: systems in YAML, and signals as audio and tables."""
