"""Numba kernels on plain arrays. They know neither xarray nor Dask."""

import atexit
import shutil
import tempfile

import numba


def _ensure_cache() -> None:
    """Give Numba a folder for this run if it can write neither to the package nor to the home."""
    try:
        numba.njit(cache=True)(_ensure_cache)
    except RuntimeError:
        numba.config.CACHE_DIR = folder = tempfile.mkdtemp(prefix="binstat-")  # type: ignore[attr-defined]
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


_ensure_cache()
