"""The connections as arrows between the units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model.errors import counted, listing
from ..model.selection import unit_table
from ..results.edges import Pairs
from .canvas import INK, SIGN_COLOURS, axes, literal, open_frame, unit_name
from .layout import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Up to so many units are named, and up to so many connections are curved arrows.
_NAMED, _ARROWS = 40, 300
#: Colours for groups of units, which keep clear of the red and blue of the connections.
_GROUP_COLOURS = ("#e69f00", "#009e73", "#7b52ab", "#8c6d31", "#56c4c9", "#e377c2", "#9aa832", INK)


def network(connectivity: xr.Dataset, *, hue: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the connections on the probe or array: red arrows excite, and blue ones inhibit.

    The units stand at their coordinates `x` and `y`, or at their `depth`, or else on a circle.
    Those that share a position form a small ring around it. The stronger a connection's weight,
    the wider its arrow. Above 300 connections, plain lines replace the arrows.

    Parameters
    ----------
    connectivity : Dataset
        From `infer` or `curate`, or a selection of its units.
    hue : str, optional
        A coordinate of the units, such as "area", whose values colour them.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> result = bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001)
    >>> result = result.assign_coords(x=("unit", [0, 30]), y=("unit", [0, 40]))
    >>> bs.plot.network(result).collections[0].get_offsets().tolist()
    [[0.0, 0.0], [30.0, 40.0]]
    """
    pairs = Pairs(connectivity, "plot.network")
    result, calls = pairs.result, pairs.table(pairs.called)
    table = unit_table(result)
    if hue is not None and hue not in table:
        known = listing(table.columns) or "none"
        raise ValueError(f"hue={hue!r} is no coordinate of the units. They have: {known}.")
    placed = layout(result)

    ax = axes(ax, (6, 6))
    size = float(np.clip(2500 / len(table), 6, 45))
    _draw_units(ax, placed.places, size, None if hue is None else table[hue])
    ends = [placed.places[table.index.get_indexer(calls[end])] for end in ("source", "target")]
    _draw_connections(ax, np.stack(ends, axis=1)[::-1], calls[::-1], size)
    if len(table) <= _NAMED:
        for label, place in zip(table.index, placed.places, strict=True):
            ax.annotate(unit_name(label), place, (4, 4), textcoords="offset points", size=8)

    ax.margins(0.08)
    if placed.to_scale:
        ax.set_aspect("equal", adjustable="datalim")
    if placed.axes is None:
        ax.set_axis_off()
    else:
        across, along = map(literal, placed.axes)
        if placed.unplaced:
            across += f"\n(bottom row: {counted(placed.unplaced, 'unit')} without a position)"
        ax.set(xlabel=across, ylabel=along)
        open_frame(ax)
    return ax


def _draw_units(ax: Axes, places: np.ndarray, size: float, hue: pd.Series | None) -> None:
    from matplotlib.lines import Line2D

    dots = ax.scatter(
        places[:, 0], places[:, 1], size, INK, edgecolors="white", linewidths=0.5, zorder=3
    )
    if hue is None:
        return
    if hue.dtype.kind in "iuf" and hue.nunique() > len(_GROUP_COLOURS):
        dots.set(facecolor=None, array=hue.to_numpy(float))
        dots.autoscale()
        ax.figure.colorbar(dots, ax=ax, label=literal(hue.name), fraction=0.045)
        return
    group, names = pd.factorize(hue, sort=True, use_na_sentinel=False)
    colours = np.resize(_GROUP_COLOURS, len(names))
    dots.set_facecolor(list(colours[group]))
    if len(names) <= len(_GROUP_COLOURS):
        marks = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours]
        titles = [unit_name(name) for name in names]
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(marks, titles, title=literal(hue.name), fontsize="small", **beside)


def _draw_connections(ax: Axes, ends: np.ndarray, calls: pd.DataFrame, size: float) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patches import FancyArrowPatch

    strength = np.nan_to_num(np.abs(calls["weight"].to_numpy()))
    widths = 0.4 + 1.8 * np.sqrt(strength / (strength.max(initial=0) or 1))
    colours = [SIGN_COLOURS[sign] for sign in calls["sign"]]
    if len(calls) > _ARROWS:
        ax.add_collection(
            LineCollection(list(ends), linewidths=widths / 2, colors=colours, alpha=0.5)
        )
        return
    gap = np.sqrt(size) / 2
    for (start, end), width, colour in zip(ends, widths, colours, strict=True):
        # The bend keeps the two directions of a pair apart.
        shape = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "mutation_scale": 8}
        arrow = FancyArrowPatch(tuple(start), tuple(end), shrinkA=gap, shrinkB=gap, **shape)  # type: ignore[arg-type]
        arrow.set(color=colour, linewidth=width, alpha=0.8)
        ax.add_artist(arrow)
