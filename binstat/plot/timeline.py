"""Activity over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..model.events import Events
from ..model.metadata import require
from ..model.time_units import Time, seconds
from ..runtime.tasks import computed
from .canvas import INK, MISSING, axes, colour_bar, name_ticks, size_in_points
from .rates import COLUMNS, Rates, rates, windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more spikes than this, in the mean row or in all, single ticks run into each other.
_TICKS_PER_ROW, _TICKS = 250, 60_000
#: Rates are shown in columns wide enough for the mean unit to fire this often.
_SPIKES_PER_COLUMN = 12


def activity(
    activity: xr.Dataset | xr.DataArray,
    *,
    start: Time | None = None,
    stop: Time | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw activity over time, with one row for each unit.

    Spikes are ticks while they can be told apart, and beyond that rates in Hz: spikes over the
    time observed, in columns of time. Transitions and rasters show their mean in each column, and
    so the states themselves when the stretch is short. Trials are averaged, except that those of
    a single unit become the rows. Time that was not observed is grey.

    Parameters
    ----------
    activity : spikes, transitions or raster
        If it is backed by Dask, the stretch that is shown is read chunk by chunk.
    start, stop : time, optional
        The stretch to show; by default all.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"a": [0.1, 0.4], "b": [0.2, 2.5]}, stop=3.0)
    >>> bs.plot.activity(spikes, stop=1.0).get_xlabel()
    'time (s)'
    """
    kind = require(activity, "plot.activity", "spikes", "transitions", "raster")
    found = rates(
        activity,
        -np.inf if start is None else seconds(start, "start"),
        np.inf if stop is None else seconds(stop, "stop"),
    )
    ax = axes(ax, (9, 4))
    few = found.amount.sum() <= min(_TICKS_PER_ROW * len(found.labels), _TICKS)
    if isinstance(activity, xr.Dataset) and kind == "spikes" and few:
        _ticks(ax, Events(activity), found)
    else:
        draw_rates(ax, found, kind == "spikes")
    if "trial" in activity.dims:
        ax.set_xlabel("time in the trial (s)")
    return ax


def draw_rates(ax: Axes, found: Rates, spikes: bool) -> None:
    """Rates or mean activities as an image."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize, PowerNorm

    if spikes:
        found = _legible(found)
    values = found.mean
    known = values[np.isfinite(values)]
    binary = not spikes and np.mean(np.isclose(known, 0) | np.isclose(known, 1)) > 0.7
    binary = binary and known.min() > -1e-6 and known.max() < 1 + 1e-6
    nonzero = np.abs(known[known != 0])
    top = float(np.quantile(nonzero, 0.995)) if nonzero.size and not binary else 1.0
    signed = bool(np.any(known < -1e-6 * top))
    # Rates differ a hundredfold between neurons: a square root keeps the quiet ones visible.
    norm = PowerNorm(0.5, 0, top) if spikes else Normalize(-top if signed else 0, top)
    colours = colormaps["RdBu_r" if signed else "Greys" if binary else "YlGnBu"]
    # Cells smaller than a pixel are smoothed, so that none is skipped. Repeating them along
    # the other axis keeps their edges sharp there.
    room = np.floor_divide(size_in_points(ax)[::-1], 1.2 * np.array(values.shape)).astype(int)
    repeats = (1, 1) if room.all() else 2 * room + 1
    image = ax.imshow(
        values.repeat(repeats[0], axis=0).repeat(repeats[1], axis=1),
        cmap=colours.with_extremes(bad=MISSING),
        norm=norm,
        aspect="auto",
        origin="upper",
        interpolation="nearest" if room.all() else "hanning",
        extent=(found.edges[0], found.edges[-1], len(values) - 0.5, -0.5),
    )
    if not binary:
        bar = colour_bar(ax, image, "rate (Hz)" if spikes else "mean activity", known.round(9))
        if spikes:
            ticks = np.outer(10 ** (np.floor(np.log10(top)) - [2, 1, 0]), [1, 2, 5]).ravel()
            ticks = np.r_[0, ticks[(ticks > top / 25) & (ticks <= top)]]
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:g}" for tick in ticks])
    _frame(ax, found)


def _legible(found: Rates) -> Rates:
    """Spike counts in columns so wide that a rate stands out from its counting noise."""
    share_observed = np.mean(found.observed > 0)
    per_row = found.amount.sum() / len(found.labels)
    return found.coarser(max(per_row / _SPIKES_PER_COLUMN, 20) / share_observed)


def _ticks(ax: Axes, events: Events, found: Rates) -> None:
    parts = computed(events.lazy, *windows(events, found.epochs))
    times = np.concatenate([part.times for part in parts])
    rows = np.concatenate([part.units for part in parts])
    half = max(0.4, 0.5 * len(found.labels) / size_in_points(ax)[1])
    # One line with breaks is drawn many times faster than a collection of lines.
    ax.plot(
        np.repeat(times, 3),
        (rows[:, None] + [-half, half, np.nan]).ravel(),
        color=INK,
        linewidth=0.7,
        solid_capstyle="butt",
        rasterized=len(times) > 5000,
    )
    _frame(ax, found)


def _frame(ax: Axes, found: Rates) -> None:
    """Name the axes, and grey out the gaps that are wide enough to be seen."""
    gaps, narrowest = found.epochs.ravel()[1:-1].reshape(-1, 2), np.ptp(found.edges) / COLUMNS
    spans = [(start, stop - start) for start, stop in gaps if stop - start > narrowest]
    ax.broken_barh(spans, (-0.5, len(found.labels)), color=MISSING, linewidth=0)
    ax.set(xlim=found.edges[[0, -1]], ylim=(len(found.labels) - 0.5, -0.5))
    ax.set(xlabel="time (s)", ylabel=found.rows)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.grid(False)
    name_ticks(ax.yaxis, found.labels, size_in_points(ax)[1])
