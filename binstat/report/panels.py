"""The report's pictures, as SVG that a page can embed."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..model.metadata import kind_of
from ..plot import timeline
from ..plot.canvas import BARS, INK, SIGN_COLOURS, open_frame
from ..plot.correlogram import Correlogram
from ..plot.rates import Rates
from ..plot.variables import different_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["Liberation Sans", "Arial", "Helvetica", "DejaVu Sans"],
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.edgecolor": SIGN_COLOURS[0],
    "xtick.color": SIGN_COLOURS[0],
    "ytick.color": SIGN_COLOURS[0],
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    # The browser sets the text, and so has a glyph for any script that units are named in.
    "svg.fonttype": "none",
    "svg.hashsalt": "binstat",
}
#: The page's width in inches, and the events of the mean unit that the close-up spans.
_WIDTH, _CLOSE_UP = 10, 40
#: The spikes behind each value of the mean rate, which leave a counting noise of 5%.
_SPIKES_PER_MEAN = 400
#: The most cells in the picture of the rates. More would only make the page slow to open.
_CELLS = 150_000


@contextmanager
def style() -> Iterator[None]:
    """The report's own look, whatever style the user has set, for the time of the block."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def rates_over_time(found: Rates, activity: xr.Dataset | xr.DataArray) -> str:
    """The mean over units, above the rate of each."""
    spikes = kind_of(activity) == "spikes"
    figure = _figure(_WIDTH, 1.2 + _height(found), found.labels)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, _height(found) - 0.4])
    timeline.draw_rates(below, found.coarser(max(_CELLS / len(found.labels), 100)), spikes)
    coarse = found.coarser(max(found.amount.sum() / _SPIKES_PER_MEAN, 20)) if spikes else found
    mean = coarse.mean.mean(axis=0)
    above.stairs(mean, coarse.edges, baseline=None, color=INK, linewidth=0.9)
    above.set(ylabel="mean (Hz)" if spikes else "mean", ylim=(0, 1.15 * np.nanmax(mean) or 1))
    open_frame(above)
    # The colour bar has narrowed the axes below.
    left, bottom, _, height = above.get_position().bounds
    above.set_position((left, bottom, below.get_position().width, height))
    if "trial" in activity.dims:
        below.set_xlabel("time in the trial (s)")
    return _embedded(figure)


def close_up(activity: xr.Dataset | xr.DataArray, found: Rates, events: float) -> str | None:
    """The middle of the longest epoch, short enough to show single events; None if all is.

    `events` is their number in the mean unit.
    """
    if "trial" in activity.dims or not events > 2 * _CLOSE_UP:
        return None
    length = float(f"{found.observed.sum() * _CLOSE_UP / events:.1g}")
    first, last = found.epochs[np.argmax(np.diff(found.epochs))]
    start = max(first, (first + last) / 2 // length * length)
    figure = _figure(_WIDTH, _height(found), found.labels)
    timeline.activity(activity, start=start, stop=start + length, ax=figure.subplots())
    return _embedded(figure)


def card(curves: xr.Dataset | Correlogram, sign: int) -> dict[str, Any]:
    """One pair for the template, as lines (points, colour, is filled) in a square of side 100."""
    if isinstance(curves, Correlogram):
        lags, lines = curves.lags, [(curves.covariance, INK, False)]
    else:
        lags, colour = curves["lag"].values, SIGN_COLOURS[sign] if sign else "#e08a00"
        styles = {"counts": (BARS, True), "fit": (colour, False), "background": (INK, False)}
        lines = [(curves[name].values, *style) for name, style in styles.items()]
    values = np.nan_to_num([line[0] for line in lines])
    low, high = values.min(initial=0), values.max(initial=0)
    across, up = np.linspace(0, 100, len(lags)), 100 * (high - values) / (high - low or 1)
    points = (" ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, y, strict=True)) for y in up)
    drawn = [(text, *line[1:]) for text, line in zip(points, lines, strict=True)]
    return {"lines": drawn, "low": low, "high": high, "reach": lags[-1]}


def agreement(result: xr.Dataset, halves: xr.Dataset) -> str:
    """Each pair's score in the second half against that in the first."""
    figure = _figure(3.9, 3.9, ["-100"], right=0.1)
    ax = figure.subplots()
    different = different_units(result["W"])
    (x, y), sign = halves["score"].values[:, different], result["sign"].values[different]
    scores = np.r_[x, y]
    scores = scores[np.isfinite(scores)]
    limits = (1.3 * scores.min(initial=-4), 1.3 * scores.max(initial=4))
    marks: dict[str, Any] = {"markeredgewidth": 0, "rasterized": len(x) > 2000, "alpha": 0.75}
    for value, name in ((0, "not called"), (1, "excitatory"), (-1, "inhibitory")):
        if n := np.count_nonzero(chosen := sign == value):
            size = float(np.clip(60 / n**0.5, 1.8, 5))
            colour = SIGN_COLOURS[value]
            ax.plot(x[chosen], y[chosen], "o", ms=size, color=colour, label=name, **marks)
    ax.plot(limits, limits, color=SIGN_COLOURS[0], linewidth=0.6, zorder=0)
    # Linear where chance puts the scores, and logarithmic beyond.
    ax.set_xscale("asinh", linear_width=4)
    ax.set_yscale("asinh", linear_width=4)
    ticks = np.outer([-1, 1], [0, 3, 10, 30, 100, 300, 1000])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.unique(ticks), [f"{t}".replace("-", "−") for t in np.unique(ticks)])
    ax.minorticks_off()
    ax.set(xlim=limits, ylim=limits, box_aspect=1)
    ax.set(xlabel="score in the first half", ylabel="score in the second half")
    open_frame(ax)
    if len(x):
        legend = ax.legend(loc="upper left", frameon=False, handletextpad=0)
        for handle in legend.get_lines():
            handle.set_markersize(5)
    return _embedded(figure)


def _height(found: Rates) -> float:
    return float(np.clip(0.6 + 0.115 * len(found.labels), 1.8, 4.7))


def _figure(width: float, height: float, labels: Iterable[object], right: float = 1.0) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and is never shown.

    Its margins, in inches, leave room for these tick labels. Fitting them would draw it twice.
    """
    from matplotlib.figure import Figure

    left = 0.5 + 0.08 * min(max(len(str(label)) for label in labels), 30)
    figure = Figure((width, height))
    figure.subplots_adjust(left / width, 0.5 / height, 1 - right / width, 1 - 0.1 / height, 0, 0.08)
    return figure


def _embedded(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
