"""Linear regions with feedback: as drawn, in blocks, or in segments across lanes."""
