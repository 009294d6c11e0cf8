"""The counts of one pair with the background and the fit that the test saw."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .canvas import BARS, INK, SIGN_COLOURS, open_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
