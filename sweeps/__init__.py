"""One system over many cases, in this process, on local cores or on Dask."""
