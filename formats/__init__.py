"""Files: systems in YAML, signals as audio, arrays and tables, and saved states."""
