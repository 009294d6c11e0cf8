"""A spiking network fitted to a recording: W = Q C⁻¹ with delays and hidden drive."""

from typing import Literal

import numpy as np
import xarray as xr

from ...correlograms.counting import Counting
from ...model.dims import over_dims
from ...model.labels import pair_coords, with_unit_dim
from ...model.metadata import PAIR, carried, describe, require
from ...model.spiking import VARIABLES, Floats
from ...model.time_units import Time, positive_seconds
from ...runtime.limits import require_memory
from ...runtime.tasks import arrays, task
from ...simulation.arguments import whole_number
from .counts import count_halves
from .fitting import UNITS_PER_COMPONENT, Layout, fit

#: The step of the kernel's lags, in seconds.
_STEP = 0.001
#: The drive reaches so many seconds back, which shows rhythms well; half as far with many units.
_DRIVE_REACH, _MANY_UNITS = 0.4, 150
#: The last step of lag in each of the first boxes. Each further box ends so many times as late.
_FIRST_BOXES, _GROWTH = (0, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20), 1.33
_FINER_BOXES = (5, 7)
#: No box is wider than so many steps, or than this share of the reach.
_WIDEST, _WIDEST_SHARE = 25, 1 / 16


@over_dims
def fit_network(
    spikes: xr.Dataset | xr.DataArray,
    *,
    max_lag: Time = 0.05,
    hidden: int | Literal["auto"] = "auto",
) -> xr.Dataset:
    """Fit a network in which each spike changes the rates of the other units after a delay.

    This is the inversion ``W = Q C⁻¹`` with each unit's recent spikes as its state, which
    discounts bursts, chains and recorded common input in one solve. The solution is then split
    into synapses, which are sparse and start abruptly, and hidden drive. The result is a twin of
    the recording: `simulate`, `surrogate_data`, `predict`, `modes` and `response` take it.

    Parameters
    ----------
    spikes : spikes, or a raster of spikes
        Epochs and trials are pooled. If it is backed by Dask, so is the result.
    max_lag : time
        How long a spike acts. Synapses may start up to half as late.
    hidden : int or "auto"
        The number of components of the hidden drive. "auto" fits half of the time, and takes the
        number that best predicts the correlograms of the other half.

    Returns
    -------
    Dataset
        A spiking network:

        - ``kernel(target, source, lag)``, the target's extra rate in 1/s after one spike of the
          source; ``W``, its integral, in spikes a spike; and the standard error ``W_se``;
        - ``rate``, ``baseline`` and ``refractory`` for each unit;
        - ``drive(target, source, drive_lag)``, the hidden drive that a spike reveals;
        - ``explained``, the share of the cross-correlograms' structure that was predicted in
          held-out time (NaN if they have none), and the ``hidden`` and ``shrinkage`` chosen by it.

    Warns
    -----
    DataWarning
        If units are silent, have fewer than 20 spikes or duplicate another, so that their ``W`` is
        NaN; if the times are too coarse for synapses; or if the fit had to be damped.

    References
    ----------
    Hawkes (1971), Biometrika 58:83. Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024.

    Examples
    --------
    >>> import binstat as bs, numpy as np
    >>> a, own = np.random.default_rng(0).uniform(0, 999, (2, 5000))
    >>> spikes = bs.from_spike_times({"a": a, "b": np.r_[own, a[:1000] + 0.003]}, stop=1000)
    >>> net = bs.fit_network(spikes)
    >>> round(float(net.W.sel(source="a", target="b")), 2)
    0.2
    >>> float(net.kernel.sel(source="a", target="b").idxmax())
    0.003
    """
    longest = positive_seconds(max_lag, "max_lag")
    if not 2 * _STEP <= longest <= 2:
        raise ValueError(f"max_lag must be from {2 * _STEP:g} to 2 seconds, not {longest:g}.")
    require(spikes, "fit_network", "spikes", "raster")
    n = with_unit_dim(spikes).sizes["unit"]
    counted = max(longest, _DRIVE_REACH / (2 if n > _MANY_UNITS else 1))
    counting = Counting(spikes, _STEP, longest, lambda step: round(counted / step))
    stream = counting.stream
    number = None if hidden == "auto" else whole_number(hidden, "hidden", 0)
    if number and number > n // UNITS_PER_COMPONENT:
        raise ValueError(
            f"hidden={number} needs at least {UNITS_PER_COMPONENT * number} units, and there are "
            f"{n}. Give fewer components, or 'auto'."
        )
    # Lags that few pairs of spikes could show are left out of the drive.
    reach = min(counted, stream.lengths.max() / 2, stream.lengths.sum() / 8)
    if reach < longest:
        raise ValueError(
            f"The epochs or trials are too short for max_lag={longest:g} s. Give at most {reach:g}."
        )
    layout = _layout(longest, reach, n)
    boxes = len(layout.drive) - 1
    require_memory(
        n**2 * (8 * boxes**2 + 1000 + 12 * counted / _STEP),
        f"A spiking network of {n:,} units",
        "Fit fewer units, as in spikes.sel(unit=...), or give a shorter max_lag.",
    )

    fitted = task(fit, count_halves(stream, counting.lags), stream.labels, layout, number)
    coords = {
        **pair_coords(stream.labelled),
        "lag": np.arange(1, len(layout.kernel)) * _STEP,
        "drive_lag": layout.drive[1:],
    }
    dims = {
        "kernel": (*PAIR, "lag"),
        **dict.fromkeys(("W", "W_se"), PAIR),
        **dict.fromkeys(("baseline", "rate", "refractory"), ("unit",)),
        "drive": (*PAIR, "drive_lag"),
        **dict.fromkeys(("hidden", "shrinkage", "explained"), ()),
    }
    types = {"kernel": np.float32, "drive": np.float32, "hidden": np.int64}
    shapes = {name: tuple(len(coords[dim]) for dim in dims[name]) for name in dims}
    values = arrays(fitted, {k: (shapes[k], types.get(k, np.float64)) for k in dims}, stream.lazy)
    net = xr.Dataset({name: (dims[name], values[name]) for name in dims}, coords)
    duration = float(stream.lengths.sum())
    return describe(net, VARIABLES, max_lag=longest, duration=duration, **carried(stream.labelled))


def _layout(max_lag: float, reach: float, n_units: int) -> Layout:
    """Steps of lag for the kernel, and boxes that widen with the lag for the drive."""
    last, furthest = (int(lag / _STEP + 1e-6) for lag in (max_lag, reach))
    ends, widest = [*_FIRST_BOXES], max(_WIDEST, int(_WIDEST_SHARE * furthest))
    while ends[-1] < furthest:
        ends.append(min(round(ends[-1] * _GROWTH), ends[-1] + widest))
    near = min(0.13 * last, widest / 2)
    clear = [
        end
        for end in ends
        if end < furthest - min(0.13 * furthest, widest / 2) and abs(end - last) > near
    ]
    finer = [end for end in _FINER_BOXES if end < furthest and n_units <= _MANY_UNITS]
    boxes: Floats = np.union1d(clear, [last, furthest, *finer])
    return Layout((np.arange(last + 1) + 0.5) * _STEP, np.r_[0, boxes + 0.5] * _STEP)
