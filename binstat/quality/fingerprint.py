"""Telling whether a result, a recording and a file of decisions belong together.

A unit's fingerprint is the times of a few of its spikes: in each of 8 slots, the one whose time has
the least hash (one-permutation MinHash; Li, Owen and Zhang 2012, NIPS 25). So it does not depend on
chunks, on settings or on the other units, and its marks lie all over the recording.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..correlograms.stream import SpikeStream, Stretch
from ..model.epochs import merge
from ..model.errors import warn
from ..model.metadata import kind_of
from ..runtime.tasks import Task, task
from ..statistics.moments import moments

#: A unit's marks, and the seconds to which their times are cut.
_SLOTS, _TICK = 8, 1e-4
#: Text with room for the marks of any clock: a sign, 19 digits, a point and a space for each.
FINGERPRINT = np.dtype(f"U{22 * _SLOTS}")
#: Multiplying by this odd number scrambles the ticks, and multiplying by its inverse restores them.
_SCRAMBLE = 0x9E3779B97F4A7C15
_EMPTY = np.iinfo(np.uint64).max
#: A spike still answers to its mark when it is rounded by so many seconds.
_ROUNDING = 0.0007
#: Fewer marks within the observed time prove nothing.
_FEWEST = 3
#: Two results of one recording share at least this part of their marks, even if one rests on half
#: of it. Those of two recordings share about the firing rate times the tick of their clock.
_SHARED = 0.25


def has_clock(activity: xr.Dataset | xr.DataArray) -> bool:
    """Whether it holds spikes whose times on the recording's clock are known."""
    if isinstance(activity, xr.Dataset):
        return kind_of(activity) == "spikes"
    has_onsets = "trial" not in activity.dims or "onset" in activity.coords
    return activity.attrs.get("made_from") == "spikes" and has_onsets


class Clock:
    """The recording's own time, for a SpikeStream of reach 0."""

    def __init__(self, stream: SpikeStream) -> None:
        self.grid = grid = stream.grid
        if grid is None:
            self.step, self.observed = 0.0, stream.epochs
            return
        self.step, self.onsets = grid.dt, np.ravel(stream.labelled.coords.get("onset", 0.0))
        epochs = np.column_stack([grid.starts, grid.starts + grid.sizes * grid.dt])
        self.observed = merge((self.onsets[:, None, None] + epochs).reshape(-1, 2))

    def times(self, stretch: Stretch) -> NDArray[np.float64]:
        """When the spikes fell. Those of a raster lie in the middle of their bins."""
        if self.grid is None:
            return stretch.times
        trial, bins = np.divmod(np.rint(stretch.times / self.step).astype(int), self.grid.size)
        return self.onsets[trial] + self.grid.times(bins) + self.step / 2


class Marker:
    """Takes the fingerprints during a pass that is made for another purpose."""

    def __init__(self, clock: Clock, n_units: int) -> None:
        self._clock, self._least = clock, np.full((n_units, _SLOTS), _EMPTY, np.uint64)

    def passing(self, stretches: Iterable[Stretch]) -> Iterator[Stretch]:
        """The same stretches."""
        for stretch in stretches:
            # The odd constant keeps round times away from the edges of the ticks.
            ticks = np.floor(self._clock.times(stretch) / _TICK + 0.37).astype(np.int64)
            hashes = ticks.view(np.uint64) * np.uint64(_SCRAMBLE)
            slots = (hashes.view(np.int64) >> 32) & (_SLOTS - 1)
            np.minimum.at(self._least.ravel(), stretch.units * _SLOTS + slots, hashes)
            yield stretch

    def fingerprints(self) -> list[str]:
        """For each unit, the times in seconds between spaces."""
        ticks = (self._least * np.uint64(pow(_SCRAMBLE, -1, 2**64))).view(np.int64)
        own = (np.sort(row[kept]) for row, kept in zip(ticks, self._least != _EMPTY, strict=True))
        return [" ".join(f"{tick * _TICK:.4f}" for tick in row) for row in own]


def marks_of(result: xr.Dataset) -> dict[str, list[str]]:
    """What decisions know their recording by: for each label its fingerprint, and lastly its `m`.

    The mean serves the results that have no fingerprint: older ones, and those not of spikes.
    """
    known = result[[name for name in ("fingerprint", "m") if name in result]].compute()
    means = known["m"].values
    texts = (
        np.ravel(known["fingerprint"].fillna("")) if "fingerprint" in known else [""] * len(means)
    )
    rows = zip(known["unit"].values, texts, means, strict=True)
    return {str(unit): [*text.split(), f"m={m:.9g}"] for unit, text, m in rows if 0 < m < 1}


def changed_units(
    ours: Mapping[str, list[str]], theirs: Mapping[str, list[str]]
) -> set[str] | None:
    """For two `marks_of` one recording, the labels that name other cells; None for two recordings.

    The report's script has the same rule.
    """
    common = ours.keys() & theirs.keys()
    shared = {unit: len({*ours[unit]} & {*theirs[unit]}) for unit in common}
    most = {unit: min(len(ours[unit]), len(theirs[unit])) for unit in common}
    if sum(shared.values()) <= _SHARED * sum(most.values()):
        return None
    return {unit for unit in common if most[unit] > _SLOTS and not shared[unit]}


def mismatch(activity: xr.Dataset | xr.DataArray, result: xr.Dataset) -> Task:
    """A task for a message if the activity is of another recording than the result, or else "".

    Only the time that both cover can tell. Without fingerprints the means are compared, if both
    rest on equally much time.
    """
    known = result[[name for name in ("fingerprint", "m", "duration") if name in result]].compute()
    if "unit" not in known.dims:
        return task(str)
    positions = pd.Index(activity["unit"].values).get_indexer(known["unit"].values)
    known, positions = known.isel(unit=positions >= 0), positions[positions >= 0]
    if "fingerprint" in known and has_clock(activity):
        stream, marks = SpikeStream(activity, 0.0, "A check"), known["fingerprint"].fillna("")
        rows = marks.transpose("unit", ...).values  # A stack of results has several for a unit.
        texts = [" ".join(np.ravel(row)).split() for row in rows]
        times = np.array([time for text in texts for time in text], float)
        units, clock = np.repeat(positions, list(map(len, texts))), Clock(stream)
        slack = _ROUNDING + (clock.step + marks.attrs.get("step", 0.0)) / 2
        return stream.fold(_missing_spikes, clock, times, units, slack)
    step, is_raster = result.attrs.get("dt") or None, isinstance(activity, xr.DataArray)
    has_means = {"m", "duration"} <= set(known) and known["m"].ndim == 1
    if not has_means or (step is None and kind_of(activity) != "transitions"):
        return task(str)
    measured = moments(activity, None if is_raster else step)
    if not np.isclose(measured.attrs["dt"], step or 0.0):
        return task(str)
    ours = measured["m"].data[positions], measured["duration"].data
    return task(_other_means, *ours, known["m"].values, float(known["duration"]))


def checked(work: Task, activity: xr.Dataset | xr.DataArray, result: xr.Dataset) -> Task:
    """The task `work`, which now warns if the activity is of another recording than the result."""
    return task(_warning, mismatch(activity, result), work)


def _warning(message: str, value: Any) -> Any:
    if message:
        warn(message)
    return value


def _missing_spikes(
    stretches: Iterable[Stretch], clock: Clock, marks: NDArray[Any], units: Any, slack: float
) -> str:
    # With an odd number of the epochs' ends before it, a time is observed.
    before, after = (np.searchsorted(clock.observed.ravel(), marks + s) for s in (-slack, slack))
    observed = (before == after) & (before % 2 == 1)
    marks, units, found = marks[observed], units[observed], np.zeros(observed.sum(), bool)
    for stretch in stretches:
        times = clock.times(stretch)
        order = None if clock.grid is None else np.argsort(times, kind="stable")
        first, last = np.searchsorted(times, [marks - slack, marks + slack], sorter=order)
        firing = stretch.units if order is None else stretch.units[order]
        for i in np.flatnonzero(last > first):
            found[i] |= units[i] in firing[first[i] : last[i]]
    if len(found) < _FEWEST or found.mean() >= 0.5:
        return ""
    return (
        f"The result comes from another recording: of {len(found):,} spikes that it remembers in "
        f"the observed time, this one holds {found.sum():,}. Pass the recording that infer was "
        "given, or a part of it, with the same labels and on the same clock."
    )


def _other_means(ours: NDArray[Any], duration: float, theirs: NDArray[Any], used: float) -> str:
    differ = ~np.isclose(ours, theirs, rtol=1e-4, atol=0)
    if not np.isclose(duration, used, rtol=1e-3) or 2 * differ.sum() <= np.count_nonzero(theirs):
        return ""
    return (
        f"The result comes from another recording, or from another stretch of it: {differ.sum():,} "
        f"of {len(differ):,} units have other mean activities. Pass the recording that infer was "
        "given."
    )
