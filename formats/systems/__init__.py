"""System files in YAML, with their schema and their block reference."""
