"""What is wrong with a recording, as a table."""

from functools import partial

import pandas as pd
import xarray as xr

from ..activity.overlap import without_overlap
from ..correlograms.clock import COARSEST
from ..correlograms.counting import Counting
from ..correlograms.pair_counts import Lags
from ..correlograms.stream import SpikeStream
from ..model.metadata import require
from ..runtime.tasks import computed, is_lazy
from ..statistics.moments import moments
from . import inspection
from .coarse_times import coarse_times
from .findings import Finding, Verdict
from .imaging import in_wide_bins
from .recording import Placement

#: The bins of the correlograms, and their longest lag, in seconds.
_STEP, _MAX_LAG = 0.0005, 0.05


def check(activity: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Look for the faults of recording and sorting that can pass for connections.

    `infer` runs the same detectors, warns of what they find, and withholds the pairs that it
    explains. The manual's page on artefacts shows each kind.

    Parameters
    ----------
    activity : spikes, raster or transitions
        If it is backed by Dask, it is streamed. Transitions, and rasters with bins of more than
        1 ms, are checked for duplicated units only.

    Returns
    -------
    DataFrame
        A row for each finding, and none for a clean recording. `kind` is "coarse times",
        "unobserved silence", "split cell", "outside clock", "clock offset" or "blind spot".
        `units` lists the labels concerned, `finding` says what was seen, and `advice` what to do.

    Examples
    --------
    >>> import binstat as bs, numpy as np
    >>> a, b = np.sort(np.random.default_rng(1).uniform(0, 600, (2, 3000)))
    >>> copied = np.sort(np.r_[b, a[::5] + 0.0008])
    >>> bs.check(bs.from_spike_times({"a": a, "b": copied}))[["kind", "units"]]
             kind   units
    0  split cell  [a, b]
    """
    table = pd.DataFrame(findings_of(activity), columns=list(Finding._fields))
    return table.drop(columns="pairs")


def findings_of(activity: xr.Dataset | xr.DataArray) -> list[Finding]:
    """The rows of `check`."""
    kind = require(activity, "check", "spikes", "transitions", "raster")
    activity = without_overlap(activity) if isinstance(activity, xr.DataArray) else activity
    if kind == "transitions" or SpikeStream.tick_of(activity) > inspection.FINE_BINS:
        measured = moments(activity).compute()
        values = {name: measured[name].values for name in ("C", "slope", "duration")}
        verdicts = [in_wide_bins(values, measured.attrs.get("dt", 0.0), Placement.of(measured))]
    else:
        verdicts = _with_correlograms(activity, kind == "spikes")
    return list(Verdict.joined(verdicts).findings)


def _with_correlograms(activity: xr.Dataset | xr.DataArray, is_spikes: bool) -> list[Verdict]:
    counting = Counting(activity, _STEP, _MAX_LAG, partial(Lags.reach_for, _MAX_LAG))
    labels, verdicts = counting.stream.labels, []
    if is_spikes:
        grid, time = computed(is_lazy(activity), counting.grid, inspection.of_time(counting.stream))
        verdicts = [coarse_times(grid, labels), time]
        if grid.tick > 1.01 * COARSEST:
            return verdicts
    of_pairs = inspection.of_pairs(counting, counting.parts())
    return [*verdicts, *computed(is_lazy(activity), of_pairs)]
