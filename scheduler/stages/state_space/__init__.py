"""Linear regions with feedback, many samples at a time."""
