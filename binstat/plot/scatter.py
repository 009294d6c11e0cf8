"""One set of moments against another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..model.errors import counted, listing, warn
from ..model.metadata import kind_of
from .canvas import SIGN_COLOURS, axes, literal, open_frame, quantity
from .variables import different_units, labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More points than this hide each other, and are shown as a density.
_MOST_POINTS = 5000
_IDENTITY = "identity"


def compare(
    x: Any,
    y: Any,
    variable: str | None = None,
    *,
    labels: tuple[str, str] = ("first", "second"),
    ax: Axes | None = None,
) -> Axes:
    """Draw a variable of `y` against the same of `x`, with the line on which they are equal.

    There is a point for each unit, or for each pair of different units, matched by label. Where
    both matrices are symmetric a pair counts once. Thousands of points become a density on a
    logarithmic scale. The legend gives Pearson's r and the least-squares slope,
    ``cov(x, y) / var(x)``. Drawing on the same Axes again adds a cloud.

    Parameters
    ----------
    x, y : moments, connectivities or networks; or the values by themselves
    variable : str, optional
        Which variable of a Dataset, such as "m", "slope" or "rate". By default "C", or "W" if
        either is a spiking network.
    labels : (str, str)
        What to call the two, such as ``("simulation", "theory")``.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Warns
    -----
    DataWarning
        If units that only one of the two has, or values that are NaN in only one, are left out.

    Examples
    --------
    >>> import binstat as bs
    >>> ax = bs.plot.compare([0.1, 0.2, 0.3], [0.2, 0.4, 0.6], labels=("data", "model"))
    >>> ax.get_legend().get_texts()[0].get_text()
    'model: r = 1.000, slope 2.00'
    """
    from matplotlib.colors import LinearSegmentedColormap, to_rgba

    if isinstance(labels, str) or len(labels) != 2:
        raise ValueError(f"labels must be two names, such as ('data', 'model'), not {labels!r}.")
    variable = variable or ("W" if "spiking network" in (kind_of(x), kind_of(y)) else "C")
    first, second = (labelled(data, variable, "plot.compare") for data in (x, y))
    a, b = _matched(first, second)
    ax = axes(ax, (4.8, 4.6))
    again = any(line.get_gid() == _IDENTITY for line in ax.lines)
    names = [literal(label) for label in labels]
    # The legend's entry, which also takes the next colour in turn.
    (key,) = ax.plot([], [], "o", markersize=5, label=names[1] + _agreement(a, b))
    low, high = min(a.min(), b.min()), max(a.max(), b.max())
    margin = 0.05 * (high - low or abs(high) or 1.0)
    low, high = low - margin, high + margin
    if len(a) <= _MOST_POINTS:
        size = float(np.clip(4000 / len(a), 4, 22))
        ax.scatter(a, b, size, color=key.get_color(), alpha=0.65, linewidths=0)
    else:
        shades = [to_rgba(key.get_color(), alpha) for alpha in (0.2, 1.0)]
        cells: dict[str, Any] = {"gridsize": 90, "bins": "log", "mincnt": 1, "linewidths": 0}
        colours = LinearSegmentedColormap.from_list("density", shades)
        ax.hexbin(a, b, extent=(low, high, low, high), cmap=colours, rasterized=True, **cells)
    if again:
        low, high = min(low, ax.get_xlim()[0]), max(high, ax.get_xlim()[1])
    else:
        ax.axline((low, low), (high, high), color=SIGN_COLOURS[0], linewidth=0.8, gid=_IDENTITY)
    what = [quantity(str(array.name or ""), array.attrs) for array in (first, second)]
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    ax.set_xlabel(", ".join(filter(None, (what[0], names[0]))))
    ax.set_ylabel(", ".join(filter(None, (what[1], "" if again else names[1]))))
    ax.locator_params(nbins=5)
    open_frame(ax)
    ax.legend(loc="upper left", frameon=False, fontsize="small", handletextpad=0.1)
    return ax


def _matched(x: xr.DataArray, y: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The values that both have, as two flat arrays."""
    by_label = all(dim in array.indexes for array in (x, y) for dim in array.dims)
    if x.dims != y.dims or (not by_label and x.shape != y.shape):
        raise ValueError(
            f"The values do not correspond: {dict(x.sizes)} and {dict(y.sizes)}. "
            "Give the same variable of the same units."
        )
    left_out = []
    if by_label:
        odd = {u for d in x.dims for u in set(x[d].values.tolist()) ^ set(y[d].values.tolist())}
        if not all(x.get_index(dim).isin(y.get_index(dim)).any() for dim in x.dims):
            raise ValueError("The two have no unit label in common. Pass .values to go by order.")
        x, y = xr.align(x, y, join="inner")
        if odd:
            left_out.append(f"the units {listing(sorted(odd, key=str))}, which only one has")
    a, b = x.values, y.values
    chosen = np.ones(a.shape, bool) if x.ndim == 1 else different_units(x)
    if x.ndim == 2 and np.array_equal(x["target"], x["source"]) and _mirrored(a, b):
        chosen = np.triu(chosen)
    a, b = a[chosen], b[chosen]
    known = np.isfinite(a) & np.isfinite(b)
    if not known.any():
        raise ValueError("There is nothing to compare: no unit or pair has a value in both.")
    if missing := int(np.sum(np.isfinite(a) != np.isfinite(b))):
        left_out.append(f"{counted(missing, 'point')} without a finite value in one of the two")
    if left_out:
        warn(f"Left out {', and '.join(left_out)}.")
    return a[known], b[known]


def _mirrored(*matrices: np.ndarray) -> bool:
    return all(np.allclose(m, m.T, rtol=1e-6, atol=0, equal_nan=True) for m in matrices)


def _agreement(a: np.ndarray, b: np.ndarray) -> str:
    if not all(np.ptp(values) > 1e-12 * np.abs(values).max() for values in (a, b)):
        return ""
    (var_a, both), (_, var_b) = np.cov(a, b)
    return f": r = {both / np.sqrt(var_a * var_b):.3f}, slope {both / var_a:.2f}"
