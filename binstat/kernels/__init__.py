"""Numba kernels on plain arrays. They know neither xarray nor Dask."""

from .cache import protect_caches

protect_caches()
