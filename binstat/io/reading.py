"""`read`: one entry for every format."""

import errno
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, cast, overload

import h5py
import pandas as pd
import xarray as xr

from ..model.errors import listing
from ..model.metadata import kind_of
from ..model.time_units import Time
from .arrays.hdf5 import read_hdf5
from .arrays.matlab import read_matlab
from .arrays.numpy_files import read_numpy
from .assembly.objects import assemble_events, assemble_matrix
from .assembly.selection import select, warn_of_kept_noise
from .detection import detect, warn_of_other_sortings
from .failures import naming
from .formats.alf import read_alf
from .formats.kilosort import read_kilosort
from .formats.nest import read_nest
from .formats.neuroscope import read_neuroscope
from .formats.nwb import interval_tables, read_nwb
from .formats.suite2p import read_suite2p
from .formats.vendors import read_vendor
from .netcdf import Stored
from .recording import Matrix, Options, Recording
from .spikeinterface_objects import read_spikeinterface
from .tables.files import read_tables
from .tables.typed import read_interval_table


def _read_stored(path: Path, options: Options) -> Stored:
    from .netcdf.reading import load_netcdf, load_zarr

    return (load_zarr if path.is_dir() else load_netcdf)(
        path, options["chunks"], options["variable"]
    )


_Found = Recording | Matrix | Stored
_READERS: dict[str, Callable[[Path, Options], _Found]] = {
    "nwb": read_nwb,
    "kilosort": read_kilosort,
    "alf": read_alf,
    "spikeinterface": read_spikeinterface,
    "suite2p": read_suite2p,
    "neuroscope": read_neuroscope,
    "matlab": read_matlab,
    "nest": read_nest,
    "numpy": read_numpy,
    "hdf5": read_hdf5,
    "table": read_tables,
    "netcdf": _read_stored,
    "zarr": _read_stored,
    "neo": read_vendor,
}
_ALIASES = {
    "phy": "kilosort",
    "mat": "matlab",
    "nc": "netcdf",
    **dict.fromkeys(("npy", "npz"), "numpy"),
    **dict.fromkeys(("h5", "sonata"), "hdf5"),
    **dict.fromkeys(("csv", "tsv", "txt", "axion"), "table"),
}
_LAZY = ("nwb", "kilosort", "alf", "netcdf", "zarr")


def read(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    units: Iterable[int | str] | None = None,
    quality: str | float | Sequence[str | float] | None = None,
    chunks: int | Literal["auto"] | None = None,
    format: str | None = None,
    variable: str | None = None,
    time_column: str | int | None = None,
    unit_column: str | int | Sequence[str | int] | None = None,
    layout: Literal["long", "columns", "rows"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    threshold: float | None = None,
    original_times: bool | None = None,
) -> xr.Dataset | xr.DataArray:
    """Read a recording in any known format, or anything that `save` wrote.

    The format is recognised from the content: NWB; the folders of Kilosort, Phy, IBL (ALF),
    SpikeInterface and suite2p; Neuroscope, MATLAB, NEST, NumPy, HDF5, text tables, netCDF; and with
    Neo installed the vendors' formats. No code from the file is run. A keyword that has no meaning
    for the file is an error.

    Parameters
    ----------
    path : path
        A file or folder.
    time_unit : {"s", "ms", "us", "ns", "min", "h"}, optional
        The unit of the file's times. Where neither the file nor you give one, times are read as
        seconds with a warning, or refused if seconds are implausible.
    sample_rate : float, optional
        In Hz, if the times are sample numbers, or if the file is a matrix of bins or frames.
    start, stop : time, optional
        The range to keep, half-open and in seconds whatever the file's unit. If the file does
        not say when it was observed, this is also the time observed.
    units : list of labels, optional
        The units to keep, in this order. They are chosen before the units' observed intervals
        are intersected. Units that have a `unit_name` are also found by that.
    quality : str, number or list of them, optional
        The quality labels to keep, such as "good", or "all". By default Kilosort's and
        Blackrock's "noise", Neuroscope's "noise" and "mua", and suite2p's "not_cell" are left out
        with a warning. The labels of another column follow its name: "bc_unitType:good".
    chunks : "auto" or int, optional
        Open NWB, Kilosort, ALF, netCDF or Zarr lazily, with about this many spikes in a Dask chunk.
    format : str, optional
        Overrides the recognition: "nwb", "kilosort", "alf", "spikeinterface", "suite2p",
        "neuroscope", "matlab", "nest", "numpy", "hdf5", "table", "netcdf", "zarr", "neo", or the
        name of a Neo reader such as "PlexonIO".
    variable : str, optional
        Which of several candidates holds the spikes: a MATLAB, .npz or HDF5 variable such as
        ``"data{2}.spikes"``, the path of an NWB units table, or a NEST recorder. A pattern such as
        ``"sig*"`` makes a unit of each variable that it fits.
    time_column, unit_column : str or int, optional
        The columns of a table, by name or by position from 0. Several unit columns, such as
        ``["channel", "unit"]``, name a unit together.
    layout : {"long", "columns", "rows"}, optional
        Whether a table has a row for each spike, a column for each unit or a row for each unit.
    decimal, encoding : str, optional
        The decimal mark and the encoding of a text table, where the file leaves them open.
    threshold : float, optional
        For suite2p: a cell is active in the frames where its deconvolved trace exceeds this many
        of its own standard deviations. By default 2, with a warning.
    original_times : bool, optional
        For Neuralynx: keep the file's clock. By default times count from the first timestamp,
        which a warning and the attribute `time_offset` give.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Spikes, with the units' metadata as coordinates; transitions from a spin_detector; a
        raster from suite2p or a matrix of 0 and 1; a network from an .npz file with `J`, `theta`
        and `tau`; or the object that `save` or xarray's `to_zarr` wrote, which may be a DataTree.

    Examples
    --------
    >>> import binstat as bs, pathlib, tempfile
    >>> rows = ["Neuron;Time (ms)", "a;12,5", "b;40", "a;77"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "spikes.csv")
    ...     with file.open("w") as table:
    ...         print(*rows, sep="\\n", file=table)
    ...     spikes = bs.read(file, stop=0.1)
    >>> spikes.unit.values.tolist(), spikes.spike_time.values.tolist()
    (['a', 'b'], [0.0125, 0.04, 0.077])
    """
    options = Options(**{k: v for k, v in locals().items() if k not in ("path", "format")})
    path = _existing(path)
    with naming(path):
        name, source = detect(path) if format is None else (_format_named(format), path)
        if chunks is not None and name not in _LAZY:
            raise ValueError(
                f"the {name} format cannot be opened lazily. Leave out `chunks`; after save, the "
                "netCDF file can be."
            )
        found: _Found
        result: xr.Dataset | xr.DataArray
        if name == "neo":
            found = read_vendor(source, options, None if format in (None, "neo") else format)
        else:
            found = _READERS[name](source, options)
        if isinstance(found, Recording):
            result = assemble_events(found, options)
        elif isinstance(found, Matrix):
            result = assemble_matrix(found, options)
        elif isinstance(found, xr.DataTree):
            # Not in the declared type, or every caller would have to rule a tree out.
            result = cast(xr.Dataset, found.map_over_datasets(select, options))
        else:
            result = select(found, options)
        options.refuse_unused(f"the {kind_of(result) or 'data'} in this {name} file")
    if name not in ("netcdf", "zarr"):
        warn_of_kept_noise(result, options)
        result.attrs.update(source_format=name, source=Path(os.path.abspath(path)).name)
    if path.is_dir() and name in ("kilosort", "alf"):
        result.attrs["source_folder"] = source.relative_to(path).as_posix()
        warn_of_other_sortings(path, source)
    return result


@overload
def read_intervals(path: str | os.PathLike[str], name: None = None) -> Any: ...
@overload
def read_intervals(path: str | os.PathLike[str], name: str) -> pd.DataFrame: ...
def read_intervals(
    path: str | os.PathLike[str], name: str | None = None
) -> dict[str, pd.DataFrame] | pd.DataFrame:
    """Read a text table of intervals, or those of an NWB file: trials, epochs and any others.

    Parameters
    ----------
    path : path
        An NWB file, or a text table with the columns start and stop, and perhaps condition. Its
        times are seconds, unless it states a unit as in ``Start (ms)``.
    name : str, optional
        The table of an NWB file to return; by default all, in a dict by name.

    Returns
    -------
    pandas.DataFrame, or a dict of them
        The columns `start_time` and `stop_time` in seconds, and the table's others. `restrict`
        and `trials` take a table, or any selection of its rows.

    Examples
    --------
    >>> import binstat as bs, pathlib, tempfile
    >>> file = pathlib.Path(tempfile.mkdtemp(), "trials.csv")
    >>> _ = file.write_text("Start (ms);Stop (ms)\\n0;2000\\n5000;7000")
    >>> table = bs.read_intervals(file)
    >>> spikes = bs.from_spike_times([[1.0, 3.0, 6.0]], stop=8.0)
    >>> bs.restrict(spikes, table).spike_time.values
    array([1., 6.])
    """
    path = _existing(path)
    with naming(path):
        if name is None and path.is_file() and not h5py.is_hdf5(path):
            return read_interval_table(path)
        if detect(path)[0] != "nwb":
            raise ValueError(
                f"only NWB files hold tables of intervals by name, such as {name or 'trials'!r}. "
                "Give a text file with the columns start and stop instead."
            )
        tables = interval_tables(path)
        if name is not None and name not in tables:
            raise ValueError(f"it has no interval table {name!r}, but {listing(tables) or 'none'}.")
    return tables if name is None else tables[name]


def _existing(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must name a file or folder, not be a {type(path).__name__}. For objects in "
            "memory use from_spike_times, from_neo, from_pynapple or from_spikeinterface."
        )
    if "://" in str(path):
        raise ValueError(f"{path}: only local files can be read. Download it first.")
    local = Path(path).expanduser()
    if not local.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(local))
    return local


def _format_named(format: str) -> str:
    name = _ALIASES.get(str(format).lower(), str(format).lower())
    if name in _READERS:
        return name
    if str(format).endswith("IO"):
        return "neo"
    raise ValueError(
        f"format={format!r} is unknown. Use one of {listing(_READERS, 20)}, or a Neo reader's name."
    )
