"""Threads, Dask tasks and memory: how work is run, whatever it computes."""
