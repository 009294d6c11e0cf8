"""Saving any object as netCDF-4, and opening such files. docs/files.md describes the format."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path

import xarray as xr

from ...model.errors import warn
from ..atomic import replacing
from ..failures import naming

Stored = xr.Dataset | xr.DataArray | xr.DataTree
Chunks = int | str | bool | Mapping[Hashable, int | str] | None
_OTHER_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".json", ".xlsx", ".xls", ".parquet", ".feather", ".mat", ".npy"}
    | {".npz", ".nwb", ".pkl", ".pickle", ".zarr", ".zip", ".gz", ".html", ".png", ".pdf", ".svg"}
)


def save(obj: Stored, path: str | os.PathLike[str]) -> None:
    """Save an object as a netCDF-4 file, which `read` returns whole and xarray alone can open.

    Large arrays are compressed. Dask-backed ones are computed and written block by block, in one
    pass, on the current scheduler. The file appears only when it is complete, so an interruption
    leaves an earlier file as it was, and `path` may be the file that `obj` is read from.

    Parameters
    ----------
    obj : Dataset, DataArray or DataTree
        Spikes, transitions, a raster, moments, connectivity, a network or any other result; or a
        tree of them, such as a recording for each session.
    path : str or path
        The file to write, usually ending in ``.nc``. An existing file is replaced. The suffix does
        not choose the format, so that of another one, such as ``.csv``, gives a warning.

    Examples
    --------
    >>> import binstat as bs, pathlib, tempfile
    >>> raster = bs.from_raster([[0, 1, 1], [1, 0, 0]], dt=0.5, units=["a", "b"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bs.save(raster, pathlib.Path(folder, "raster.nc"))
    ...     bs.read(pathlib.Path(folder, "raster.nc")).equals(raster)
    True
    """
    from .source import keep_readable
    from .writing import write

    if not isinstance(obj, Stored):
        raise TypeError(
            "save takes a Dataset, DataArray or DataTree and then the path, but got "
            f"{type(obj).__name__}."
        )
    if (suffix := Path(path).suffix).lower() in _OTHER_SUFFIXES:
        warn(
            f"{Path(path).name} is written as netCDF, which programs that expect {suffix} cannot "
            "open. End the name in .nc. For a table, use edges(result).to_csv(...) or "
            "obj.to_dataframe().to_csv(...)."
        )
    with replacing(path) as temporary:
        write(obj, temporary, os.fspath(path))
        keep_readable(path)


def open_netcdf(
    path: str | os.PathLike[str], *, chunks: Chunks = None, variable: str | None = None
) -> Stored:
    """Open what `save` wrote, or a raster in anybody's netCDF file.

    Parameters
    ----------
    path : str or path
    chunks : "auto", int or dict, optional
        Leave the large arrays on disk, as Dask arrays. A number counts the spikes, flips or time
        bins of a chunk, and a dict gives sizes by dim. By default everything is loaded.
    variable : str, optional
        The raster to take from a file that holds several.
    """
    from .reading import load_netcdf

    with naming(Path(path)):
        return load_netcdf(path, chunks, variable)
