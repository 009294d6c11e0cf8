"""One pair of units: its correlogram or covariance function, and that of each with itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ..inference import review
from ..inference.explanation import explain
from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import listing
from ..model.labels import with_unit_dim
from ..model.metadata import PAIR, kind_of, require
from ..model.time_index import grid_of
from ..model.time_units import Time, positive_seconds
from ..runtime.tasks import is_lazy
from ..statistics.covariance import DEFAULT_STEP, covariance
from ..statistics.moments import moments
from .canvas import BARS, INK, SIGN_COLOURS, axes, open_frame, unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Unless the data or the result suggest otherwise, so many steps are shown to each side.
_STEPS = 30
#: The share of the height of given Axes that is left below the autocorrelograms.
_BELOW_PANELS = 0.64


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
    tangent: bool | None = None,
    autocorrelograms: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the correlogram of a pair, below the autocorrelograms of its two units.

    The target is the later one on the right, so that is where a connection from the source shows.

    With a result of a method that has delays, it shows the counts that were tested, with the
    fitted background and effect from `explain`. Otherwise, or if `dt`, `tangent` or a longer
    `max_lag` than the test's is asked for, it shows ``cov(n_target(t + lag), n_source(t))`` with
    its tangent at lag 0+. That has the `slope` of `moments`: exact for transitions, and over the
    first step on a grid. For spikes a second scale then gives the target's rate around a spike of
    the source, ``(m_target + covariance / m_source) / dt``.

    Parameters
    ----------
    activity : spikes, transitions or raster
        With `connectivity`, what `infer` was given.
    connectivity : Dataset, optional
        From `infer`. If it calls the pair, the window that the lagged method detected is shaded,
        red for excitation and blue for inhibition. If it removed the trial mean, so does this.
    source, target : int or str
        The labels of the two units.
    max_lag, dt : time, optional
        How far to look to each side, and in which steps. The defaults follow the time scale of
        the activity and the settings of `connectivity`; for spikes they are 30 ms and 1 ms.
    tangent : bool, optional
        False leaves out the tangent, which says little where a synapse has a delay.
    autocorrelograms : bool
        False leaves out the two small panels above. On a given `ax` they take its top third.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        That of the pair. The small panels are its last two `child_axes`.

    Examples
    --------
    >>> import binstat as bs
    >>> spikes = bs.from_spike_times({"A": [0.010], "B": [0.013]}, stop=0.1)
    >>> bs.plot.pair(spikes, source="A", target="B").get_title()
    'A → B'
    """
    require(activity, "plot.pair", "spikes", "transitions", "raster")
    activity = with_unit_dim(activity)
    _require_units([source, target], activity["unit"].values, "activity")
    result = None if connectivity is None else checked_connectivity(connectivity, "plot.pair")
    if result is not None:
        require_single(result, "plot.pair")
    ((sign, window),) = _calls(result, [(source, target)], strict=True)
    curves = None
    if connectivity is not None and dt is None and not tangent:
        curves = _tested_counts(
            activity, review.unselected(connectivity, activity), source, target, max_lag
        )

    own: Any
    within = ax is not None and autocorrelograms
    if curves is not None:
        ax = axes(ax, (6, 4.4))
        draw_counts(ax, curves, sign, window)
        lags = curves["lag"].values
    else:
        pairs = [(source, target), (source, source), (target, target)]
        found, *own = correlograms(activity, connectivity, pairs, max_lag, dt)
        ax, lags = axes(ax, (6, 4.4)), found.lags
        draw_correlogram(ax, found, tangent=tangent is not False)
        if found.spikes and np.isfinite(found.gain):
            rate, gain = found.rate, found.gain
            scales = (lambda c: rate + gain * c, lambda r: (r - rate) / gain)
            ax.secondary_yaxis("right", functions=scales).set_ylabel("rate of the target (Hz)")
    ax.set_title(f"{unit_name(source)} → {unit_name(target)}", y=1.0)
    if ax.get_legend_handles_labels()[0]:
        room = (0, 0, 1, _BELOW_PANELS if within else 1)
        ax.legend(loc="best", bbox_to_anchor=room, frameon=False, fontsize="small")
    if within:
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / _BELOW_PANELS)

    if autocorrelograms:
        counted = curves is not None or found.spikes
        if counted:
            own = review.autocorrelograms(activity, [source, target], lags)
        for left, unit, values in zip((0.0, 0.58), (source, target), own, strict=True):
            panel = (
                ax.inset_axes((0.12 + 0.85 * left, 0.73, 0.34, 0.18))
                if within
                else _panel_above(ax, left)
            )
            if counted:
                draw_bars(panel, lags, values)
            else:
                draw_correlogram(panel, values, tangent=False)
            panel.set(xlabel="", ylabel="")
            panel.set_title(f"{unit_name(unit)} with itself", fontsize="small", pad=2)
            panel.tick_params(labelsize="x-small", length=2, pad=1)
    return ax


def _panel_above(ax: Axes, left: float) -> Axes:
    """Its height is in inches, so that a layout can make room for it by shrinking `ax`."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches_above = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # type: ignore[arg-type]
    transform = blended_transform_factory(ax.transAxes, inches_above)
    return ax.inset_axes((left, 0.48, 0.42, 0.55), transform=transform)


def _tested_counts(
    activity: Any, connectivity: xr.Dataset, source: Any, target: Any, max_lag: Time | None
) -> xr.Dataset | None:
    """The curves of `explain`, if the test saw this pair as far out as `max_lag`."""
    if not review.has_delays(connectivity) or kind_of(activity) == "transitions":
        return None
    if np.isnan(connectivity["score"].sel(source=source, target=target)):
        return None
    curves = explain(activity, connectivity, [(source, target)]).isel(connection=0)
    lags = curves["lag"].values
    reach = 1.2 * connectivity.attrs.get("max_delay", 0.0)
    reach = min(max(reach, _STEPS * DEFAULT_STEP), lags[-1])
    reach = reach if max_lag is None else positive_seconds(max_lag, "max_lag")
    if not lags[-1] - lags[-2] <= reach <= lags[-1]:
        return None
    return curves.isel(lag=np.abs(lags) <= reach * (1 + 1e-9))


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

    sources, targets = (
        both.get_index("unit").get_indexer(ends) for ends in zip(*pairs, strict=True)
    )
    values = both["covariance"].transpose(*PAIR, "lag").values[targets, sources]
    slopes, m = both["slope"].transpose(*PAIR).values[targets, sources], both["m"].values
    gains = 1 / np.where(m[sources] > 0, m[sources] * dt, np.nan)
    lags, calls = both["lag"].values, _calls(connectivity, pairs)
    return [
        Correlogram(
            lags, values[i], slopes[i], *call, m[targets[i]] / dt, gains[i], kind == "spikes"
        )
        for i, call in enumerate(calls)
    ]


def draw_correlogram(ax: Axes, found: Correlogram, *, tangent: bool) -> None:
    """Bars for spikes, else a line."""
    per_second, unit = (1e3, "ms") if found.lags[-1] < 2 else (1, "s")
    lags, step = found.lags * per_second, (found.lags[1] - found.lags[0]) * per_second
    values, colour = found.covariance, SIGN_COLOURS[found.sign]
    if found.spikes:
        # The bars stand on the covariance that no coincidence at all would give.
        floor = np.nan_to_num(-found.rate / found.gain)
        edges = np.r_[lags, lags[-1] + step] - step / 2
        ax.stairs(values, edges, baseline=floor, fill=True, color=BARS, linewidth=0)
        ax.set_ylim(bottom=floor if found.rate * found.gain > 0 else None)
    else:
        ax.plot(lags, values, color=INK, linewidth=1.3, marker="." if len(lags) < 25 else "")
        ax.set_ymargin(0.15)
    ax.axhline(0, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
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
        line = values[len(lags) // 2] + found.slope * reach / per_second
        ax.plot(reach, line, "o-", color="#e08a00", markevery=[0], ms=4, label="tangent at lag 0+")
    ax.set(xlabel=f"lag of the target ({unit})", ylabel="covariance")
    open_frame(ax)


def draw_bars(ax: Axes, lags: np.ndarray, counts: np.ndarray) -> None:
    """Counts at these lags, which are seconds and are shown as milliseconds."""
    step = lags[1] - lags[0]
    edges = 1e3 * (np.r_[lags, lags[-1] + step] - step / 2)
    ax.stairs(counts, edges, fill=True, color=BARS, linewidth=0)
    ax.set_xlim(edges[0], edges[-1])
    open_frame(ax)


def draw_counts(ax: Axes, curves: xr.Dataset, sign: int, window: tuple[float, float]) -> None:
    """One connection of `explain`. The window of a call is shaded."""
    lags = curves["lag"].values
    draw_bars(ax, lags, curves["counts"].values)
    colour = SIGN_COLOURS[sign] if sign else "#e08a00"
    if sign and np.isfinite(window).all():
        shade = {"color": colour, "alpha": 0.12, "linewidth": 0, "label": "detected window"}
        ax.axvspan(1e3 * window[0], 1e3 * window[1], **shade)  # type: ignore[arg-type]
    ax.plot(1e3 * lags, curves["fit"].values, color=colour, linewidth=1.3, label="fit")
    ax.plot(1e3 * lags, curves["background"].values, color=INK, linewidth=1.1, label="background")
    ax.axvline(0, color=SIGN_COLOURS[0], linewidth=0.8, zorder=0.5)
    ax.set(xlabel="lag of the target (ms)", ylabel="pairs of spikes", ylim=(0, None))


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
        if "max_delay" not in settings and settings.get("dt") and exact is None:
            usual = settings["dt"]
        elif exact is not None and (fall := -np.trace(exact["slope"].values)) > 0:
            usual = float(f"{np.trace(exact['C'].values) / fall / 6:.1g}")
    step = usual if dt is None else positive_seconds(dt, "dt")
    if max_lag is not None:
        return step, positive_seconds(max_lag, "max_lag")
    reach = max(_STEPS * usual, 1.2 * settings.get("max_delay", 0), 5 * step)
    return step, min(reach, max(longest / 2, step))


def _calls(
    connectivity: xr.Dataset | None, pairs: Sequence[tuple[Any, Any]], *, strict: bool = False
) -> list[tuple[int, tuple[float, float]]]:
    """The sign and window of each (source, target). If `strict`, the result must hold them."""
    if connectivity is None:
        return [(0, (np.nan, np.nan))] * len(pairs)
    at = {}
    for dim, units in zip(("source", "target"), zip(*pairs, strict=True), strict=True):
        if strict:
            _require_units(units, connectivity[dim].values, "connectivity")
        at[dim] = connectivity.get_index(dim).get_indexer(units)
    known = np.minimum(at["source"], at["target"]) >= 0
    names = ("sign", "window_start", "window_stop")
    chosen = connectivity[[name for name in names if name in connectivity]].compute()
    signs, starts, stops = (
        np.where(
            known,
            chosen[name].values[at["target"], at["source"]] if name in chosen else np.nan,
            np.nan,
        )
        for name in names
    )
    return list(
        zip(np.nan_to_num(signs).astype(int).tolist(), zip(starts, stops, strict=True), strict=True)
    )
