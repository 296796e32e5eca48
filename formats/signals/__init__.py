"""Signal files of every kind, read and written a stretch at a time."""
