"""``binstat info``"""

import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import binstat as bs

from ..model.errors import counted, listing, warn
from ..model.events import Events, Window
from ..model.labels import with_unit_dim
from ..model.metadata import Kind, kind_of
from ..model.raster import checked_raster
from ..runtime.tasks import arrays, task, total
from . import options
from .inputs import ACTIVITY, named, open_input
from .printing import print_facts, print_table, print_warnings
from .session import Session, running
from .summaries import (
    Facts,
    activity_facts,
    call_facts,
    moment_facts,
    network_facts,
    print_findings,
    print_strongest,
    spread,
)
from .surrogate import spiking_facts

_LABELS_SHOWN = 12


@click.command(cls=options.Command, short_help="Show what a file holds.")
@click.option("--list-units", is_flag=True, help="Add a line for each unit, with its metadata.")
@click.option(
    "--no-check", is_flag=True, help="Skip the search for artefacts, which takes longest."
)
@options.input_file
@options.resources
def info(
    file: Path,
    list_units: bool,
    no_check: bool,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Show what binstat understands of FILE: its format, units, time span, rates and artefacts.

    FILE is a recording, a sorter's folder, or anything that binstat wrote.
    """
    with running(threads, scheduler) as session:
        obj = open_input(session, file, **reading)
        kind = kind_of(obj) if "unit" in {*obj.dims, *obj.coords} else None
        obj = with_unit_dim(obj) if kind in ACTIVITY else obj
        facts: Facts = {"File": file, "Format": _format(obj, file), "Holds": named(kind)}
        if obj.attrs.get("source_folder", ".") != ".":
            facts["Folder"] = obj.attrs["source_folder"]
        columns = _unit_columns(obj)
        metadata = [name for name in columns if name != "unit"]
        if kind in ACTIVITY:
            with session.stage("counting"):
                columns |= _unit_rates(obj)
            facts |= activity_facts(obj) | _rate_facts(columns)
        else:
            facts |= _result_facts(obj, kind)
        if columns:
            facts["Labels"] = listing(columns["unit"], _LABELS_SHOWN)
            facts["Metadata"] = listing(metadata, 30) or None
        if "quality" in columns:
            facts["Quality"] = _tally(pd.Series(columns["quality"]).value_counts().to_dict())
        if facts["Format"] == "nwb":
            tables = bs.read_intervals(file)
            facts["Intervals"] = _tally({name: len(rows) for name, rows in tables.items()})
        print_facts(facts | {"Made by": obj.attrs.get("command")})
        if "Connections" in facts:
            print_strongest(obj)
        if list_units and columns:
            print_table("Units", {name: list(map(_cell, cells)) for name, cells in columns.items()})
        if kind in ACTIVITY and not no_check:
            _print_check(session, obj)
        print_warnings(str(obj.attrs.get("warnings", "")).splitlines(), "Warnings when it was made")


def _print_check(session: Session, activity: Any) -> None:
    """What a file holds is worth showing even if it cannot be checked."""
    try:
        with session.stage("checking"):
            findings = bs.check(activity)
    except (ValueError, MemoryError) as error:
        session.keep_warning(f"It could not be checked for artefacts. {error}")
    else:
        print_findings(findings, every=False)


def _format(obj: Any, file: Path) -> str:
    """The attributes of a netCDF file tell of the recording that it was made from."""
    source, form = obj.attrs.get("source"), obj.attrs.get("source_format")
    if form and source == os.path.basename(os.path.abspath(file)):
        return str(form)
    stored = "zarr" if file.is_dir() else "netcdf"
    return stored + (f", made from {source}" if source and form else "")


def _unit_columns(obj: Any) -> dict[str, np.ndarray]:
    from ..io.unit_metadata import metadata_of

    return {"unit": obj["unit"].values, **metadata_of(obj)} if "unit" in obj.dims else {}


def _rate_facts(columns: dict[str, np.ndarray]) -> Facts:
    if "active share" in columns:
        title, values, unit = "Mean activity", columns["active share"], ""
    else:
        title = "Rates" if "spikes" in columns else "Activations"
        values, unit = columns["rate (Hz)"], " Hz"
    silent = listing(columns["unit"][values == 0])
    return {title: spread(values, unit), "Silent": silent or None}


def _result_facts(obj: Any, kind: Kind | None) -> Facts:
    if kind == "network":
        return network_facts(obj)
    if kind == "spiking network":
        return spiking_facts(obj)
    if kind is None:
        names = obj.data_vars if hasattr(obj, "data_vars") else [obj.name]
        return {"Variables": listing(names, 30), "Sizes": _tally(obj.sizes)}
    facts = moment_facts(obj) | {"Mean activity": spread(obj["m"].values)}
    if further := {dim: size for dim, size in obj["m"].sizes.items() if dim != "unit"}:
        return facts | {"Along": _tally(further)}
    return facts | (call_facts(obj) if {"sign", "p_value", "score", "W"} <= set(obj) else {})


def _tally(counts: Any) -> str | None:
    return listing(f"{name or 'none'} ({count:,})" for name, count in counts.items()) or None


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def _unit_rates(activity: Any) -> dict[str, np.ndarray]:
    """Columns for a table of the units: events and their rate, or a raster's share of ones."""
    if isinstance(activity, xr.DataArray):
        return {"active share": _mean_activity(checked_raster(activity))}
    events = Events(activity)
    n, start, stop = len(events.labels), events.epochs[0, 0], events.epochs[-1, 1]
    borders = np.unique(np.r_[start, events.cuts(start, stop, 1), stop])
    counts = total(task(_count, events.between(*span), n) for span in pairwise(borders))
    found = arrays(task(dict, [("n", counts)]), {"n": ((n,), np.int64)}, events.lazy)
    number = np.asarray(found["n"])
    return {
        "activations" if events.flips else "spikes": number,
        "rate (Hz)": number / np.diff(events.epochs).sum(),
    }


def _count(window: Window, n_units: int) -> np.ndarray:
    """Of transitions, those to the active state count."""
    units = window.units[window.states == 1] if len(window.states) else window.units
    return np.bincount(units, minlength=n_units)


def _mean_activity(raster: xr.DataArray) -> np.ndarray:
    values, over = raster.variable, [dim for dim in raster.dims if dim != "unit"]
    sums = xr.Dataset({"ones": (values == 1).sum(over), "set": (values != 0).sum(over)}).compute()
    if others := int((sums["set"] - sums["ones"]).sum()):
        warn(f"The raster has {counted(others, 'value')} other than 0 and 1, so infer refuses it.")
    return sums["ones"].values / (raster.size // raster.sizes["unit"])
