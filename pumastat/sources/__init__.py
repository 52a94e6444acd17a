"""Chunks from frames, files, streams and Dask, and running a pass over them."""
