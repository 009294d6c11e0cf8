"""A matrix of couplings or covariances."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..model.metadata import PAIR
from ..model.selection import selected
from .canvas import INK, MISSING, axes, colour_bar, name_ticks, quantity, size_in_points
from .variables import different_units, labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The variable that is drawn unless another is named: the first of these that is there.
_USUAL = ("efficacy", "W", "J", "C")
#: The smallest square, in points, whose colour can be seen; and the smallest that holds a dot.
_VISIBLE, _DOTTED = 1.8, 3.0
#: Larger matrices are averaged in blocks, as no screen has more pixels.
_MOST_CELLS = 1500


def matrix(
    data: Any,
    variable: str | None = None,
    *,
    called_only: bool = False,
    limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a matrix [target, source] on a scale centred on zero: red above it, blue below.

    NaN is grey. The connections that `infer` called carry a dot, if the cells have room for one.

    Parameters
    ----------
    data : connectivity, moments, network, or a matrix by itself
    variable : str, optional
        Which matrix of a Dataset. By default the first that it has of `efficacy`, `W`, `J`, `C`.
    called_only : bool
        Leave the pairs that `infer` did not call white, and give even the weakest call a colour.
    limit : float, optional
        The scale runs from ``-limit`` to ``limit``. By default it covers 99% of the magnitudes
        off the diagonal that are not zero. Arrows on the scale mark values beyond it.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, -2], [1, 0]], theta=0.0, tau=0.01)
    >>> bs.plot.matrix(net).images[0].get_clim()
    (-2.0, 2.0)
    """
    from matplotlib.colors import Normalize

    if isinstance(data, xr.Dataset):
        variable = variable or next((name for name in _USUAL if name in data), _USUAL[-1])
        if variable in data:
            data = selected(data)[list({variable, "sign"} & set(data))].compute()
    array = labelled(data, variable, "plot.matrix")
    if array.ndim != 2:
        raise ValueError(f"plot.matrix needs a matrix {PAIR}, but got one value for each unit.")
    values, called = array.values, None
    if isinstance(data, xr.Dataset) and "sign" in data:
        called = np.abs(labelled(data, "sign", "plot.matrix").values) > 0
    if called_only:
        if called is None:
            raise ValueError("called_only needs the Dataset that infer returns, with its `sign`.")
        values = np.where(called | np.isnan(values), values, 0.0)
    if limit is None:
        limit = _usual_limit(values[different_units(array)])
    elif not isinstance(limit, Real) or not 0 < limit < np.inf:
        raise ValueError(f"limit must be a positive number, not {limit!r}.")

    ax = axes(ax, (6, 5))
    cell = 0.9 * min(np.divide(size_in_points(ax), values.shape[::-1]))
    scale: dict[str, Any] = {"cmap": _colours(called_only), "norm": Normalize(-limit, limit)}
    image = ax.imshow(
        _averaged(values),
        **scale,
        origin="upper",
        interpolation="nearest" if cell > 1 else "hanning",
        extent=(-0.5, values.shape[1] - 0.5, values.shape[0] - 0.5, -0.5),
    )
    if cell < _VISIBLE:
        _enlarge_few(ax, values, cell, scale)
    elif cell >= _DOTTED and called is not None and not called_only:
        rows, columns = np.nonzero(called)
        dots = np.where(np.abs(values[called]) > 0.6 * limit, "white", INK)
        ax.scatter(columns, rows, min(0.3 * cell, 4) ** 2, list(dots), linewidths=0)
    colour_bar(ax, image, quantity(str(array.name or ""), array.attrs), values)
    ax.set(xlabel="source", ylabel="target", xlim=image.get_extent()[:2])
    ax.set(ylim=image.get_extent()[2:])
    ax.grid(False)
    for axis, dim in zip((ax.yaxis, ax.xaxis), PAIR, strict=True):
        name_ticks(axis, array[dim].values, cell * array.sizes[dim])
    return ax


def _usual_limit(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.99, method="higher")) if sizes.size else 1.0


def _colours(called_only: bool) -> Colormap:
    """Blue to red, and pure white at zero. For calls, the pale shades next to zero are skipped."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    # With an odd number of shades, zero has one of its own.
    away = np.linspace(0.17 if called_only else 0, 0.47, 2000)
    shades = colormaps["RdBu_r"](np.r_[0.5 - away[::-1], 0.5, 0.5 + away])
    shades = np.minimum(shades / 0.965, 1)
    shades[len(away)] = 1
    return ListedColormap(shades).with_extremes(bad=MISSING)


def _averaged(values: np.ndarray) -> np.ndarray:
    if max(values.shape) <= _MOST_CELLS:
        return values
    blocks = {dim: -(-size // _MOST_CELLS) for dim, size in zip(PAIR, values.shape, strict=True)}
    return xr.Variable(PAIR, values).coarsen(blocks, "mean", boundary="pad").values


def _enlarge_few(ax: Axes, values: np.ndarray, cell: float, scale: dict[str, Any]) -> None:
    """Draw the entries of a sparse matrix larger than life, unless they would then crowd it."""
    filled = np.abs(values) > 0
    crowding = filled.mean() * (_VISIBLE / cell) ** 2
    if crowding < 0.5:
        side = _DOTTED if crowding < 0.02 else _VISIBLE
        rows, columns = np.nonzero(filled)
        order = np.argsort(np.abs(values[filled]))
        marks: dict[str, Any] = {"marker": "s", "linewidths": 0, "rasterized": True}
        ax.scatter(columns[order], rows[order], side**2, values[filled][order], **marks, **scale)
