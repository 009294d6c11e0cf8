"""Numba kernels on plain arrays. They know neither xarray nor Dask."""
