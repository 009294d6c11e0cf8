"""Tables in text files, and folders with one file for each unit."""

from pathlib import Path

import numpy as np

from ...model.errors import warn
from ..failures import naming
from ..recording import Matrix, Options, Recording, from_trains
from ..unit_metadata import add_wells
from .dialect import read_text
from .layouts import read_table
from .long import read_long
from .table import TextTable, natural_order, typed_labels
from .trains import set_markers_aside

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".spk")


def read_tables(path: Path, options: Options) -> Recording | Matrix:
    """The activity in a text table, or in a folder of spike trains."""
    if path.is_dir():
        return _read_folder(path, options)
    table = TextTable(path, options)
    found = read_table(table, options, path.stem)
    if isinstance(found, Recording):
        add_wells(found, table.plate)
    return found


def table_files(folder: Path) -> list[Path]:
    """The visible files of a folder that look like tables, with 2 before 10."""
    files = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    return sorted(files, key=lambda file: natural_order(file.name))


def _read_folder(folder: Path, options: Options) -> Recording:
    trains: dict[str, np.ndarray] = {}
    stated: dict[str | None, str] = {}
    notes = []
    for file in table_files(folder):
        with naming(file):
            if file.stem in trains:
                raise ValueError("another file has this name too. Keep one file for each unit.")
            if file.stem.lower() in ("readme", "notes", "license", "licence"):
                notes.append(file.name)
            elif _has_no_rows(file, options):
                trains[file.stem] = np.empty(0)
            else:
                trains[file.stem], unit = _read_train(file, options)
                stated[unit] = file.name
    if not stated:
        raise ValueError("the folder has no table with spike times.")
    if len(stated) > 1:
        found = ", ".join(f"{name}: {unit or 'none'}" for unit, name in stated.items())
        raise ValueError(f"the files state different time units ({found}). Use one.")
    if notes:
        warn(f"{', '.join(notes)} was not read as a unit.")
    labels = typed_labels(np.array(list(trains)))
    recording = from_trains(list(trains.values()), labels, time_unit=next(iter(stated)))
    add_wells(recording, {})
    return set_markers_aside(recording)


def _has_no_rows(file: Path, options: Options) -> bool:
    """Whether a file is empty or only a header, as that of a silent unit is."""
    if file.stat().st_size > 200:
        return False
    return not any(character.isdigit() for character in read_text(file, options["encoding"]))


def _read_train(file: Path, options: Options) -> tuple[np.ndarray, str | None]:
    table = TextTable(file, options)
    if len(table) == 1 and not any(table.names):
        return np.concatenate([table.numbers(i) for i in range(len(table.names))]), None
    if len(table.names) == 1 and "time_column" not in options:
        found: Recording | Matrix = read_long(table, Options(time_column=0), file.stem)
    else:
        found = read_table(table, options, file.stem)
    if not isinstance(found, Recording) or len(found.labels) != 1 or found.segments is not None:
        raise ValueError(
            "this is not the spike train of one unit, as each file of a folder must be. "
            "Read the files one at a time or, if NEST's threads wrote them, pass format='nest'."
        )
    return found.load()[0], found.time_unit
