"""Work on large arrays block by block, with dask or with threads."""
