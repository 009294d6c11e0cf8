"""The covariance function of one pair of units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import listing
from ..model.labels import with_unit_dim
from ..model.metadata import kind_of, require
from ..model.time_index import grid_of
from ..model.time_units import Time, positive_seconds
from ..runtime.tasks import is_lazy
from ..statistics.covariance import DEFAULT_STEP, covariance
from ..statistics.moments import moments
from .canvas import INK, SIGN_COLOURS, axes, open_frame, unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Unless the data or the result suggest otherwise, so many steps are shown to each side.
_STEPS = 30


class Correlogram(NamedTuple):
    """What is drawn of one pair. Times are in seconds."""

    lags: np.ndarray
    covariance: np.ndarray
    slope: float
    #: The call, and the lags in which the lagged method found it; NaN without.
    sign: int
    window: tuple[float, float]
    #: For spikes, ``rate + gain * covariance`` is the target's rate around a spike of the source.
    rate: float
    gain: float
    spikes: bool


def pair(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset | None = None,
    *,
    source: int | str,
    target: int | str,
    max_lag: Time | None = None,
    dt: Time | None = None,
    tangent: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``cov(n_target(t + lag), n_source(t))`` with its tangent at lag 0+.

    The target is the later one on the right, so that is where a connection from the source shows.
    The tangent has the `slope` of `moments`: exact for transitions, and over the first step on a
    grid. For spikes a second scale gives the target's rate around a spike of the source,
    ``(m_target + covariance / m_source) / dt``.

    Parameters
    ----------
    activity : spikes, transitions or raster
    connectivity : Dataset, optional
        From `infer`. If it calls the pair, the window that the lagged method detected is shaded,
        red for excitation and blue for inhibition. If it removed the trial mean, so does this.
    source, target : int or str
        The labels of the two units.
    max_lag, dt : time, optional
        How far to look to each side, and in which steps. The defaults follow the time scale of
        the activity and the settings of `connectivity`; for spikes they are 30 ms and 1 ms.
    tangent : bool
        False leaves out the tangent, which says little where a synapse has a delay.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"A": [0.010], "B": [0.013]}, stop=0.1)
    >>> bs.plot.pair(spikes, source="A", target="B").get_title()
    'A → B'
    """
    require(activity, "plot.pair", "spikes", "transitions", "raster")
    (found,) = correlograms(activity, connectivity, [(source, target)], max_lag, dt)
    ax = axes(ax, (6, 3.6))
    draw_correlogram(ax, found, as_rate=False, tangent=tangent)
    if found.spikes and np.isfinite(found.gain):
        scales = (lambda c: found.rate + found.gain * c, lambda r: (r - found.rate) / found.gain)
        ax.secondary_yaxis("right", scales).set_ylabel("rate of the target (Hz)")
    ax.set_title(f"{unit_name(source)} → {unit_name(target)}")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", frameon=False, fontsize="small")
    return ax


def correlograms(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset | None,
    pairs: Sequence[tuple[Any, Any]],
    max_lag: Time | None = None,
    dt: Time | None = None,
) -> list[Correlogram]:
    """The Correlogram of each (source, target), counted together."""
    activity, kind = with_unit_dim(activity), kind_of(activity)
    units = list(dict.fromkeys(unit for both in pairs for unit in both))
    _require_units(units, activity["unit"].values, "activity")
    activity = activity.isel(unit=activity.get_index("unit").get_indexer(units))
    settings: dict[str, Any] = {}
    if connectivity is not None:
        connectivity = checked_connectivity(connectivity, "plot.pair")
        require_single(connectivity, "plot.pair")
        settings = connectivity.attrs
    options = {
        "remove_trial_mean": bool(settings.get("remove_trial_mean")),
        "binary": kind != "raster" or (activity.dtype.kind != "f"),
    }
    exact = moments(activity).compute() if kind == "transitions" else None
    dt, max_lag = _lags(activity, exact, settings, dt, max_lag)
    functions = covariance(activity, max_lag, dt, **options)
    if functions.sizes["lag"] < 3:
        raise ValueError(f"max_lag must be at least one step, {dt:g} s.")
    both = (exact or moments(activity, dt, **options)).assign(covariance=functions)
    both = both.compute() if is_lazy(both) else both

    found = []
    for source, target in pairs:
        one = both.sel(source=source, target=target)
        m_source, m_target = (float(both["m"].sel(unit=unit)) for unit in (source, target))
        found.append(
            Correlogram(
                one["lag"].values,
                one["covariance"].values,
                float(one["slope"]),
                *_call(connectivity, source, target),
                rate=m_target / dt,
                gain=1 / (m_source * dt) if m_source else np.nan,
                spikes=kind == "spikes",
            )
        )
    return found


def draw_correlogram(ax: Axes, found: Correlogram, *, as_rate: bool, tangent: bool) -> None:
    """Bars for spikes, else a line. `as_rate` puts the target's rate in place of the covariance."""
    per_second, unit = (1e3, "ms") if found.lags[-1] < 2 else (1, "s")
    lags, step = found.lags * per_second, (found.lags[1] - found.lags[0]) * per_second
    chance, gain = (found.rate, found.gain) if as_rate else (0.0, 1.0)
    values, colour = chance + gain * found.covariance, SIGN_COLOURS[found.sign]
    if found.spikes:
        # The bars stand on the covariance that no coincidence at all would give.
        floor = np.nan_to_num(chance - gain * found.rate / found.gain)
        edges = np.r_[lags, lags[-1] + step] - step / 2
        ax.stairs(values, edges, baseline=floor, fill=True, color="#97a0ab", linewidth=0)
        ax.set_ylim(bottom=floor if found.rate * found.gain > 0 else None)
    else:
        ax.plot(lags, values, color=INK, linewidth=1.3, marker="." if len(lags) < 25 else "")
        ax.set_ymargin(0.15)
    ax.axhline(chance, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
    ax.axvline(0, color=SIGN_COLOURS[0], linewidth=0.8, zorder=0.5)
    if found.sign and np.isfinite(found.window).all():
        window = np.multiply(found.window, per_second)
        ax.axvspan(*window, color=colour, alpha=0.15, linewidth=0, label="detected window")
        if found.spikes:
            inside = np.where((window[0] < lags) & (lags < window[1]), values, floor)
            ax.stairs(inside, edges, baseline=floor, fill=True, color=colour, linewidth=0)
    ax.set(xlim=(lags[0] - step / 2, lags[-1] + step / 2), ylim=ax.get_ylim())
    if tangent:
        reach = np.array([0, max(lags[-1] / 5, step)])
        line = values[len(lags) // 2] + gain * found.slope * reach / per_second
        ax.plot(reach, line, "o-", color="#e08a00", markevery=[0], ms=4, label="tangent at lag 0+")
    ax.set(xlabel=f"lag of the target ({unit})")
    ax.set(ylabel="rate (Hz)" if as_rate else "covariance")
    open_frame(ax)


def _require_units(units: Sequence[Any], labels: np.ndarray, where: str) -> None:
    known = set(labels.tolist())
    if absent := [unit for unit in units if unit not in known]:
        raise ValueError(
            f"The {where} has no unit {absent[0]!r}. Its labels are "
            f"{listing(map(repr, labels.tolist()))}."
        )


def _lags(
    activity: xr.Dataset | xr.DataArray,
    exact: xr.Dataset | None,
    settings: dict[str, Any],
    dt: Time | None,
    max_lag: Time | None,
) -> tuple[float, float]:
    """The step and the largest lag: those given, or some that suit the data and the result."""
    if isinstance(activity, xr.DataArray):
        grid = grid_of(activity)
        usual, longest = grid.dt, grid.sizes.max() * grid.dt
    else:
        usual, longest = DEFAULT_STEP, float((activity["stop"] - activity["start"]).max())
        if settings.get("method") == "slope" and settings.get("dt") and exact is None:
            usual = settings["dt"]
        elif exact is not None and (fall := -np.trace(exact["slope"].values)) > 0:
            usual = float(f"{np.trace(exact['C'].values) / fall / 6:.1g}")
    step = usual if dt is None else positive_seconds(dt, "dt")
    if max_lag is not None:
        return step, positive_seconds(max_lag, "max_lag")
    reach = max(_STEPS * usual, 1.2 * settings.get("max_delay", 0), 5 * step)
    return step, min(reach, max(longest / 2, step))


def _call(
    connectivity: xr.Dataset | None, source: Any, target: Any
) -> tuple[int, tuple[float, float]]:
    if connectivity is None:
        return 0, (np.nan, np.nan)
    for dim, unit in (("source", source), ("target", target)):
        _require_units([unit], connectivity[dim].values, "connectivity")
    names = ("sign", "window_start", "window_stop")
    one = connectivity.sel(source=source, target=target)
    one = one[[name for name in names if name in one]].compute()
    sign, start, stop = (float(one.get(name, np.nan)) for name in names)
    return int(np.nan_to_num(sign)), (start, stop)
