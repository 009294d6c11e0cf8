"""Opening a command's input: whole if it is small, and as a stream if not."""

import warnings
from pathlib import Path
from typing import Any, Literal

import binstat as bs

from ..model.errors import listing
from ..model.events import CHUNK_EVENTS, index_chunks
from ..model.metadata import Kind, kind_of
from ..runtime.tasks import is_lazy
from .session import Session

ACTIVITY: tuple[Kind, ...] = ("spikes", "transitions", "raster")
#: Inputs with more bytes are streamed, if their format allows it.
MOST_BYTES_LOADED = 2**28


def open_input(
    session: Session,
    file: Path,
    *,
    chunks: int | Literal["auto"] | None = None,
    intervals: str | None = None,
    exclude: str | None = None,
    **keywords: Any,
) -> Any:
    """Read `file` with the keywords of `read`. On a cluster, activity is always Dask-backed."""
    import xarray as xr

    from ..io.assembly.time import UNOBSERVED_GAPS

    on_cluster = session.cluster is not None
    with session.stage(f"reading {file.name}"):
        kept, left_out = (_interval_table(name, file) for name in (intervals, exclude))
        size = _streamable_bytes(file, keywords)
        stream = size is not None and (on_cluster or size > MOST_BYTES_LOADED)
        with warnings.catch_warnings():
            if intervals == "trials":  # that warning only advises what is done below
                warnings.filterwarnings("ignore", UNOBSERVED_GAPS)
            obj: Any = bs.read(file, chunks=chunks or ("auto" if stream else None), **keywords)
        if isinstance(obj, xr.DataTree):
            raise ValueError(
                f"{file}: it holds a tree of sessions, and the command line takes one recording. "
                "Read it in Python, or save a session to a file of its own."
            )
        if kept is not None:
            obj = bs.restrict(obj, kept)
        if left_out is not None:
            obj = bs.restrict(obj, left_out, exclude=True)
    return _chunked(obj) if on_cluster and kind_of(obj) in ACTIVITY and not is_lazy(obj) else obj


def open_activity(session: Session, file: Path, **reading: Any) -> Any:
    """As `open_input`, for the commands that take nothing but activity."""
    activity = open_input(session, file, **reading)
    require_kind(activity, file, "spikes, transitions or a raster", *ACTIVITY)
    return activity


def read_conditions(path: Path) -> dict[str, Any]:
    """The intervals of each condition in a text table, in the order of the table."""
    table = bs.read_intervals(path)
    if "condition" not in table or (table["condition"] == "").any():
        raise ValueError(
            f"{path}: each row needs a name in the column condition. The columns are "
            f"{listing(table)}."
        )
    return dict(list(table.groupby("condition", sort=False)))


def require_kind(obj: Any, file: Path, wanted: str, *kinds: Kind) -> Kind:
    """The kind of what `file` held, if the command can take it."""
    kind = kind_of(obj)
    if kind is None or kind not in kinds:
        raise ValueError(f"{file}: it holds {named(kind)}, but this command takes {wanted}.")
    return kind


def named(kind: Kind | None) -> str:
    """A kind as it stands in a sentence."""
    if kind is None:
        return "other results"
    return f"a {kind}" if kind.endswith(("raster", "network")) else kind


def _interval_table(name: str | None, recording: Path) -> Any:
    """The intervals in the file of this name, or else in such a table of the recording."""
    if name is None:
        return None
    return bs.read_intervals(name) if names_a_file(name) else bs.read_intervals(recording, name)


def names_a_file(name: str) -> bool:
    """Whether an option's value is a path, and not the name of something in the recording."""
    path = Path(name).expanduser()
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") or path.is_file()


def _streamable_bytes(file: Path, keywords: dict[str, Any]) -> int | None:
    """The size of an input that can be opened lazily; None for the other formats."""
    from ..io.detection import detect
    from ..io.failures import naming
    from ..io.netcdf import open_netcdf

    file = file.expanduser()
    try:
        with naming(file):
            name, source = detect(file)
    except (ValueError, OSError):  # read will say what is wrong, or knows better from --format
        return None
    if (keywords.get("format") or name).lower() not in (name, "phy", "nc"):
        return None
    if name == "netcdf":  # it is compressed, so the size of the file says little
        return int(open_netcdf(file, chunks="auto", variable=keywords.get("variable")).nbytes)
    if name == "alf":
        folder = source if source.is_dir() else source.parent
        return max((file.stat().st_size for file in folder.rglob("*spikes.times.*")), default=0)
    if name in ("nwb", "kilosort"):
        return (source if name == "nwb" else source / "spike_times.npy").stat().st_size
    return None


def _chunked(activity: Any) -> Any:
    if kind_of(activity) == "raster":
        return activity.chunk(time="auto")
    if kind_of(activity) == "transitions":
        return activity.chunk()
    lazy = activity.assign({name: activity[name].chunk(spike=CHUNK_EVENTS) for name in activity})
    if activity.sizes["spike"]:
        index_chunks(lazy, activity["spike_time"].values[::CHUNK_EVENTS])
    return lazy
