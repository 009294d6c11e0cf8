"""`read`: one entry for every format."""

import errno
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from ..model.errors import listing
from ..model.metadata import kind_of
from ..model.time_units import Time
from .arrays.matlab import read_matlab
from .arrays.numpy_files import read_numpy
from .assembly.objects import assemble_events, assemble_matrix
from .assembly.selection import select
from .detection import detect
from .failures import naming
from .formats.kilosort import read_kilosort
from .formats.nest import read_nest
from .formats.neuroscope import read_neuroscope
from .formats.nwb import interval_tables, read_nwb
from .formats.vendors import read_vendor
from .options import Options
from .recording import Matrix, Recording
from .tables.files import read_tables


def _read_netcdf(path: Path, options: Options) -> Any:
    from .netcdf import open_netcdf

    return open_netcdf(path, chunks=options["chunks"], variable=options["variable"])


_READERS = {
    "nwb": read_nwb,
    "kilosort": read_kilosort,
    "neuroscope": read_neuroscope,
    "matlab": read_matlab,
    "nest": read_nest,
    "numpy": read_numpy,
    "table": read_tables,
    "netcdf": _read_netcdf,
    "neo": read_vendor,
}
_ALIASES = {
    "phy": "kilosort",
    "mat": "matlab",
    "nc": "netcdf",
    **dict.fromkeys(("npy", "npz"), "numpy"),
    **dict.fromkeys(("csv", "tsv", "txt"), "table"),
}
_LAZY = ("nwb", "kilosort", "netcdf")


def read(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    units: Iterable[int | str] | None = None,
    quality: str | Sequence[str] | None = None,
    chunks: int | Literal["auto"] | None = None,
    format: str | None = None,
    variable: str | None = None,
    time_column: str | int | None = None,
    unit_column: str | int | Sequence[str | int] | None = None,
    layout: Literal["long", "columns", "rows"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a recording in any known format, or anything that `save` wrote.

    The format is recognised from the content: NWB, a Kilosort or Phy folder, Neuroscope, MATLAB,
    NEST, NumPy, text tables, netCDF, and with Neo installed the vendors' formats. No code from
    the file is run. A keyword that has no meaning for the file is an error.

    Parameters
    ----------
    path : path
        A file or folder.
    time_unit : {"s", "ms", "us", "ns", "min", "h"}, optional
        The unit of the file's times. Where neither the file nor you give one, times are read as
        seconds with a warning, or refused if seconds are implausible.
    sample_rate : float, optional
        In Hz, if the times are sample numbers, or if the file is a matrix of 0 and 1.
    start, stop : time, optional
        The range to keep, half-open and in seconds whatever the file's unit. If the file does
        not say when it was observed, this is also the time observed.
    units : list of labels, optional
        The units to keep, in this order. They are chosen before the units' observed intervals
        are intersected.
    quality : str or list of str, optional
        The quality labels to keep, such as "good", or "all". By default Kilosort's and
        Blackrock's "noise", and Neuroscope's "noise" and "mua", are left out with a warning.
    chunks : "auto" or int, optional
        Open NWB, Kilosort or netCDF lazily, with about this many spikes in a Dask chunk.
    format : str, optional
        Overrides the recognition: "nwb", "kilosort", "neuroscope", "matlab", "nest", "numpy",
        "table", "netcdf", "neo", or the name of a Neo reader such as "PlexonIO".
    variable : str, optional
        Which of several candidates holds the spikes: a MATLAB or .npz variable such as
        ``"data{2}.spikes"``, the path of an NWB units table, or a NEST recorder.
    time_column, unit_column : str or int, optional
        The columns of a table, by name or by position from 0. Several unit columns, such as
        ``["channel", "unit"]``, name a unit together.
    layout : {"long", "columns", "rows"}, optional
        Whether a table has a row for each spike, a column for each unit or a row for each unit.
    decimal, encoding : str, optional
        The decimal mark and the encoding of a text table, where the file leaves them open.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Spikes, with the units' metadata as coordinates; transitions from a spin_detector; a
        raster from a matrix of 0 and 1; a network from an .npz file with `J`, `theta` and `tau`;
        or the object that was saved.

    Examples
    --------
    >>> import binstat as bs
    >>> file = getfixture("tmp_path") / "spikes.csv"
    >>> _ = file.write_text("Neuron;Time (ms)\\na;12,5\\nb;40\\na;77\\n")
    >>> spikes = bs.read(file, stop=0.1)
    >>> spikes.unit.values.tolist(), spikes.spike_time.values.tolist()
    (['a', 'b'], [0.0125, 0.04, 0.077])
    """
    path = _existing(path)
    options = Options(
        time_unit=time_unit,
        sample_rate=sample_rate,
        start=start,
        stop=stop,
        units=units,
        quality=quality,
        chunks=chunks,
        variable=variable,
        time_column=time_column,
        unit_column=unit_column,
        layout=layout,
        decimal=decimal,
        encoding=encoding,
    )
    with naming(path):
        name, source = detect(path) if format is None else (_format_named(format), path)
        if chunks is not None and name not in _LAZY:
            raise ValueError(
                f"the {name} format cannot be opened lazily. Leave out chunks; after save, the "
                "netCDF file can be."
            )
        if name == "neo":
            found = read_vendor(source, options, None if format in (None, "neo") else format)
        else:
            found = _READERS[name](source, options)
        if isinstance(found, Recording):
            result = assemble_events(found, options)
        elif isinstance(found, Matrix):
            result = assemble_matrix(found, options)
        else:
            result = select(found, options)
        options.refuse_unused(f"the {kind_of(result) or 'data'} in this {name} file")
    if name != "netcdf":
        result.attrs.update(source_format=name, source=Path(os.path.abspath(path)).name)
    return result


@overload
def read_intervals(path: str | os.PathLike[str], name: None = None) -> dict[str, pd.DataFrame]: ...
@overload
def read_intervals(path: str | os.PathLike[str], name: str) -> pd.DataFrame: ...
def read_intervals(
    path: str | os.PathLike[str], name: str | None = None
) -> dict[str, pd.DataFrame] | pd.DataFrame:
    """Read the interval tables of an NWB file: trials, epochs, invalid times and any others.

    Parameters
    ----------
    path : path
        An NWB file.
    name : str, optional
        The table to return; by default all, in a dict by name.

    Returns
    -------
    pandas.DataFrame, or a dict of them
        The columns `start_time` and `stop_time` in seconds, and the table's others. `restrict`
        and `trials` take a table, or any selection of its rows.

    Examples
    --------
    >>> import binstat as bs
    >>> table = bs.read_intervals("session.nwb", "trials")  # doctest: +SKIP
    >>> bs.read("session.nwb").binstat.restrict(table[table.correct])  # doctest: +SKIP
    """
    path = _existing(path)
    with naming(path):
        if detect(path)[0] != "nwb":
            raise ValueError(
                "only NWB files have interval tables. Read others with pandas: restrict takes "
                "any table with the columns start and stop."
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
        f"format={format!r} is unknown. Use one of {listing(_READERS)}, or a Neo reader's name."
    )
