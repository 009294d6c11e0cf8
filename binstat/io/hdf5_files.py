"""Opening HDF5 files, with errors that tell damage from a missing plug-in."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from .extras import require_extra


@contextmanager
def open_hdf5(path: Path, **keywords: Any) -> Iterator[h5py.File]:
    """A file to read. The errors by which h5py reports a broken object or link become OSError."""
    try:
        with h5py.File(path, "r", **keywords) as file:
            yield file
    except (KeyError, RuntimeError) as error:
        raise OSError(*error.args) from error


def require_filters(dataset: h5py.Dataset) -> None:
    """Load the plug-ins for Zstandard, Blosc and the like, if the dataset is compressed so."""
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code = properties.get_filter(number)[0]
        if not h5py.h5z.filter_avail(code):
            purpose = f"{dataset.file.filename}: the compression of {dataset.name}"
            require_extra("hdf5plugin", purpose)
        if not h5py.h5z.filter_avail(code):
            raise ValueError(
                f"{dataset.name} is compressed with the HDF5 filter {code}, which hdf5plugin does "
                "not have. Write the file again with gzip."
            )
