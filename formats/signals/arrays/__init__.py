"""Files of named arrays: NPY, NPZ and MAT."""
