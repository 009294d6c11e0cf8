"""From what a reader found to spikes, transitions or a raster."""

from typing import Any

import numpy as np
import xarray as xr

from ...activity.restriction import restrict
from ...model.epochs import epochs_of
from ...model.errors import listing, warn
from ...model.events import index_chunks
from ...model.raster import from_raster
from ...model.spike_checks import warn_of_dropped, warn_of_impossible_rates
from ...model.spikes import assemble_spikes, build_spikes
from ...model.time_index import grid_of, time_coords
from ...model.transitions import from_transitions
from ...runtime.limits import require_memory
from ..recording import LoadedEvents, Matrix, Options, Recording
from ..unit_metadata import clean_metadata, distinct_labels, metadata_coords, position_coords
from .selection import chosen_units, select_time
from .streaming import SpikeLoader, Tally, chunk_size, lazy_columns, survey_blocks
from .time import (
    check_clock,
    explain_invalid_times,
    join_trials,
    recording_epochs,
    ticks_per_second,
    warn_of_assumed_seconds,
    warn_of_unobserved_gaps,
)

# At the peak of sorting: times and keys before and after, and their order.
_BYTES_A_SPIKE = 36
#: Two spikes this close, in seconds, may be one.
_SAME_SPIKE = 0.25e-3
_STRETCHES, _STRETCH = 8, 2**15
_NEIGHBOURS = 3


def assemble_events(recording: Recording, options: Options) -> xr.Dataset:
    """Spikes or transitions of the chosen units, in seconds."""
    if not len(recording.labels):
        raise ValueError("there are no units in it.")
    labels, chosen, coords = _units(recording, options)
    divisor = (
        ticks_per_second(recording.time_unit, recording.sample_rate, options, recording.rate_hint)
        or 1.0
    )
    keys = np.full(len(recording.labels), -1, np.int32)
    keys[chosen] = np.arange(len(chosen))
    loader = SpikeLoader(recording.events, recording.events.runs(keys >= 0), keys, divisor)
    assemble = _loaded if options["chunks"] is None else _lazy
    events = assemble(recording, loader, labels, options)
    if recording.lone_train:
        warn(
            "The file does not say whose spikes these are, so all were read as one unit. For "
            "several, add a column of units, or read a folder with one file for each."
        )
    if recording.may_double_count:
        _warn_of_double_counts(loader, labels)
    explain_invalid_times(recording, labels, chosen)
    if recording.trials is not None:
        warn_of_unobserved_gaps(recording.trials, epochs_of(events), loader.sample())
    return events.assign_coords(coords).assign_attrs(recording.attrs)


def assemble_matrix(matrix: Matrix, options: Options) -> xr.DataArray:
    """A raster of the chosen units, whose step comes from its times or from the sample rate."""
    labels, chosen, coords = _units(matrix, options)
    everyone = np.array_equal(chosen, np.arange(len(matrix.labels)))
    raster = _raster(matrix, matrix.values if everyone else matrix.values[chosen], labels, options)
    if matrix.observed is not None and not matrix.observed.all():
        grid, changes = grid_of(raster), np.flatnonzero(np.diff(np.r_[0, matrix.observed, 0]))
        raster = restrict(raster, grid.times(0) + grid.dt * changes.reshape(-1, 2))
    return select_time(raster, options).assign_coords(coords).assign_attrs(matrix.attrs)


def _units(
    found: Recording | Matrix, options: Options
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The labels of the chosen units, their positions in the file, and their coordinates."""
    labels, metadata = distinct_labels(found.labels), clean_metadata(found.metadata)
    not_units = found.not_units if isinstance(found, Recording) else None
    chosen = chosen_units(labels, metadata, options, found.unwanted_quality, not_units)
    coords = metadata_coords(metadata) | position_coords(found.metadata, found.position_unit)
    kept = {name: (dim, values[chosen], attrs) for name, (dim, values, attrs) in coords.items()}
    return labels[chosen], chosen, kept


def _raster(
    matrix: Matrix, values: np.ndarray, labels: np.ndarray, options: Options
) -> xr.DataArray:
    if matrix.times is None:
        if "sample_rate" not in options and matrix.sample_rate is None:
            raise ValueError(
                "this is a matrix of activity without times. Pass sample_rate= with the number of "
                "bins or frames in a second."
            )
        rate = ticks_per_second("samples", matrix.sample_rate, options, "")
        return from_raster(values, 1 / (rate or 1.0), units=labels)
    divisor = ticks_per_second(matrix.time_unit, None, options, "the file gives no sample rate")
    if divisor is None:
        if np.all(np.diff(matrix.times) >= 1):
            raise ValueError(
                "no time unit is stated, and steps of a second or more are unlikely. Pass "
                "time_unit=, or sample_rate= if the times number the bins."
            )
        warn_of_assumed_seconds(np.ptp(matrix.times))
    raster = from_raster(values, 1.0, units=labels)
    attributes = raster["time"].attrs
    raster = raster.drop_vars("time").assign_coords(time=matrix.times / (divisor or 1.0))
    raster = raster.assign_coords(time_coords(grid_of(raster)))
    raster["time"].attrs.update(attributes)
    return raster


def _loaded(
    recording: Recording, loader: SpikeLoader, labels: np.ndarray, options: Options
) -> xr.Dataset:
    if not isinstance(recording.events, LoadedEvents):
        n_spikes = sum(high - low for low, high in loader.runs)
        remedy = "Open the file lazily, with chunks='auto'."
        require_memory(_BYTES_A_SPIKE * n_spikes, f"loading {n_spikes:,} spikes", remedy)
    stored, index = recording.events.load(loader.runs)
    times, keys = loader.convert(stored, index)
    survey = Tally(np.zeros(len(labels), np.int64))
    keep = survey.add(times, keys, count=recording.time_unit is None or recording.usual_unit)
    extent = survey.finish()
    check_clock(recording, options, stored, survey.counts, extent[1] - extent[0])
    times, keys = times[keep], keys[keep]
    if recording.states is not None:
        if recording.segments is not None:
            raise ValueError("transitions in several trials cannot be read. Use a file for each.")
        start, stop = options["start"] or 0.0, options["stop"]
        stop = np.nextafter(extent[1], np.inf) if stop is None else stop
        flips, at_rest = (times, labels[keys], recording.states[keep]), dict.fromkeys(labels, 0)
        return from_transitions(*flips, start=start, stop=stop, initial_state=at_rest)
    if recording.segments is not None:
        inside, times, epochs = join_trials(times, recording.segments[keep], options)
        keys, open_end = keys[inside], False
    else:
        epochs, open_end = recording_epochs(recording, loader, labels, options, extent)
    narrow = stored.dtype == np.float32
    spikes = build_spikes(times, keys, labels, intervals=epochs, float32=narrow)
    if open_end:
        spikes["stop"].attrs["inferred"] = epochs[-1, 1]
    return spikes


def _lazy(
    recording: Recording, loader: SpikeLoader, labels: np.ndarray, options: Options
) -> xr.Dataset:
    size = chunk_size(options["chunks"], len(labels))
    survey, stored, cuts = survey_blocks(loader, labels, size)
    extent = survey.finish()
    check_clock(recording, options, stored, survey.counts, extent[1] - extent[0])
    epochs, open_end = recording_epochs(recording, loader, labels, options, extent)
    times, keys, starts = lazy_columns(loader, cuts, epochs)
    n_spikes = int(survey.counts.sum())
    warn_of_dropped(n_spikes - len(times), n_spikes, epochs)
    observed = survey.counts * len(times) / max(n_spikes, 1)
    duration = min(extent[1] - extent[0], np.diff(epochs).sum())
    warn_of_impossible_rates(observed, duration, labels)
    spikes = assemble_spikes(times, keys, labels, epochs, open_end)
    if stored.dtype == np.float32:
        spacing = np.spacing(np.float32(max(abs(extent[0]), abs(extent[1]))))
        spikes["spike_time"].attrs["resolution"] = float(spacing)
    index_chunks(spikes, starts)
    return spikes


def _warn_of_double_counts(loader: SpikeLoader, labels: np.ndarray) -> None:
    """Warn of pairs that share a tenth of one unit's spikes, and ten times what chance gives.

    A long recording is judged by some stretches spread over it.
    """
    size, n_units = loader.runs[-1][1], len(labels)
    n_stretches, length = (1, size) if size < _STRETCHES * _STRETCH else (_STRETCHES, _STRETCH)
    counts, pairs, duration = np.zeros(n_units), [np.empty(0, np.int64)], 0.0
    for low in (i * size // n_stretches for i in range(n_stretches)):
        times, keys = loader.spikes([(low, low + length)])
        if len(times) < 2:
            continue
        order = np.argsort(times, kind="stable")
        times, keys = times[order], keys[order].astype(np.int64)
        counts += np.bincount(keys, minlength=n_units)
        duration += times[-1] - times[0]
        for step in range(1, _NEIGHBOURS + 1):
            close = (times[step:] - times[:-step] <= _SAME_SPIKE) & (keys[step:] != keys[:-step])
            a, b = keys[step:][close], keys[:-step][close]
            pairs.append(np.minimum(a, b) * n_units + np.maximum(a, b))
    codes, shared = np.unique(np.concatenate(pairs), return_counts=True)
    a, b = np.divmod(codes, n_units)
    chance = counts[a] * counts[b] * 2 * _SAME_SPIKE / max(duration, _SAME_SPIKE)
    share = shared / np.minimum(counts[a], counts[b])
    found = np.flatnonzero((shared >= 10) & (share > 0.1) & (shared > 10 * chance))
    if len(found):
        found = found[np.argsort(-share[found], kind="stable")]
        named = (f"{labels[a[i]]} and {labels[b[i]]} ({min(share[i], 1):.0%})" for i in found)
        warn(
            f"These clusters share many spikes to within {_SAME_SPIKE * 1e3:g} ms: "
            f"{listing(named)}. Spikes counted twice give a false peak at zero lag. Merge the "
            "clusters, or leave one of each pair out."
        )
