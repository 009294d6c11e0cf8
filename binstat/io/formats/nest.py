"""The text files of NEST's spike_recorder and spin_detector."""

import re
from pathlib import Path

import numpy as np

from ...model.errors import counted, listing, warn
from ...model.time_units import per_second
from ..failures import naming
from ..recording import Options, Recording, from_events, is_whole
from ..tables.numbers import read_number_lines

_TIMES = (["sender", "time_ms"], ["sender", "time_step", "time_offset"])
# The recorder's label, its id, and the number of the thread.
_THREAD = re.compile(r"[^.].*-\d+-\d+")


def is_nest(file: Path) -> bool:
    """Whether a file is NEST 2's .gdf, or starts like a file of NEST 3."""
    if file.name.startswith(".") or not file.is_file():
        return False
    with file.open("rb") as stream:
        return file.suffix.lower() == ".gdf" or stream.read(14) == b"# NEST version"


def nest_files(folder: Path) -> list[Path]:
    """The files of all recorders in a folder, with any extension. A copy counts once."""
    usual_first = sorted(folder.iterdir(), key=lambda f: (f.suffix not in (".dat", ".gdf"), f))
    by_thread: dict[str, Path] = {}
    for file in usual_first:
        named = _THREAD.fullmatch(file.stem) or file.suffix.lower() in (".dat", ".gdf")
        if named and is_nest(file):
            by_thread.setdefault(file.stem, file)
    return sorted(by_thread.values())


def read_nest(path: Path, options: Options) -> Recording:
    """The events in one file, or in the files of all threads and recorders in a folder."""
    headers = _chosen_files(path, options)
    names = next(iter(headers.values()))[0]
    tables: dict[str, list[np.ndarray]] = {}
    for file, (_, skip) in headers.items():
        with naming(file):
            _check_complete(file)
            table = read_number_lines(file, len(names), skip)
            if not is_whole(table[:, 0]):
                raise ValueError("its first column does not hold the ids of neurons.")
        tables.setdefault(_recorder(file), []).append(table)
    rows = _join({name: np.concatenate(parts) for name, parts in tables.items()})
    recording = from_events(rows[:, 1], rows[:, 0], time_unit="ms")
    if "time_step" in names:
        if "sample_rate" not in options:
            raise ValueError(
                "its times are steps, and NEST does not write down the resolution. Pass "
                "sample_rate= with the steps in a second: 10000 for a resolution of 0.1 ms."
            )
        steps = rows[:, 1] - rows[:, 2] * per_second(None, options["sample_rate"]) / 1e3
        recording = from_events(steps, rows[:, 0], time_unit="samples")
    if "state" in names:
        if not np.isin(rows[:, -1], (0, 1)).all():
            raise ValueError("the column state holds other values than 0 and 1.")
        recording.states = rows[:, -1]
    return recording


def _recorder(file: Path) -> str:
    """A file's name without the number of its thread."""
    return re.sub(r"-\d+$", "", file.stem)


def _header(file: Path) -> tuple[list[str], int]:
    """The names of the columns, and the number of lines up to the data."""
    with file.open(encoding="latin-1") as lines:
        for number, line in enumerate(lines, 1):
            if not line.startswith("#"):
                return (line.split(), number) if line.startswith("sender") else (_TIMES[0], 0)
    return _TIMES[0], 0


def _chosen_files(path: Path, options: Options) -> dict[Path, tuple[list[str], int]]:
    files = [path]
    if path.is_dir():
        # Without a header, as from NEST 2, only format= tells that the files are NEST's.
        files = nest_files(path) or sorted(f for f in path.iterdir() if _THREAD.fullmatch(f.stem))
        recorders = listing(dict.fromkeys(map(_recorder, files)))
        if (name := options["variable"]) is not None:
            files = [file for file in files if file.name.startswith(f"{name}-")]
            if not files:
                raise ValueError(f"variable={name!r} is none of its recorders: {recorders}.")
    elif threads := [f for f in nest_files(path.parent) if _recorder(f) == _recorder(path)][1:]:
        warn(
            f"The recorder wrote {counted(len(threads), 'more file')}, one for each thread, with "
            "other neurons. Read the folder to get them all."
        )
    headers = {file: _header(file) for file in files}
    events = {
        file: header
        for file, header in headers.items()
        if any(header[0] in (names, [*names, "state"]) for names in _TIMES)
    }
    if not events:
        raise ValueError("this is not the output of a NEST spike_recorder or spin_detector.")
    if len({tuple(names) for names, _ in events.values()}) > 1:
        recorders = listing(dict.fromkeys(map(_recorder, events)))
        raise ValueError(f"its recorders differ in kind: {recorders}. Name one with variable=.")
    if others := dict.fromkeys(_recorder(file) for file in headers if file not in events):
        warn(f"Left out {listing(others)}, which recorded neither spikes nor states.")
    return events


def _check_complete(file: Path) -> None:
    """NEST ends every line, so a file without a last line feed may end inside a number."""
    if size := file.stat().st_size:
        with file.open("rb") as stream:
            stream.seek(size - 1)
            if stream.read(1) not in b"\n\r\t":
                stream.seek(0)
                raise ValueError(
                    f"line {sum(1 for _ in stream)} is cut off, as when a simulation is still "
                    "running or was killed. Remove that line."
                )


def _join(tables: dict[str, np.ndarray]) -> np.ndarray:
    """The rows of all recorders, each of which must have neurons of its own."""
    senders = np.concatenate([np.unique(table[:, 0]) for table in tables.values()])
    if not len(senders):
        raise ValueError("no event was recorded: the files are empty but for their headers.")
    ids, recorders = np.unique(senders.astype(np.int64), return_counts=True)
    if np.any(recorders > 1):
        raise ValueError(
            f"the neurons {listing(ids[recorders > 1])} are in several of the recorders "
            f"{listing(tables)}. Name one with variable=."
        )
    if empty := [name for name, table in tables.items() if not len(table)]:
        warn(f"The recorders {listing(empty)} hold no events, so their neurons are missing.")
    return np.concatenate(list(tables.values()))
