"""A matrix of couplings or covariances."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ..model.dims import extra_dims, sessions
from ..model.metadata import PAIR
from ..model.selection import selected
from .canvas import INK, MISSING, axes, colour_bar, literal, name_ticks, quantity, size_in_points
from .variables import different_units, labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.image import AxesImage

#: The variable that is drawn unless another is named: the first of these that is there.
_USUAL = ("efficacy", "W", "J", "C")
#: The smallest square, in points, whose colour can be seen; and the smallest that holds a dot.
_VISIBLE, _DOTTED = 1.8, 3.0
#: Larger matrices are averaged in blocks, as no screen has more pixels.
_MOST_CELLS = 1500
_MOST_PANELS, _PANELS_A_ROW = 36, 4


class _Panel(NamedTuple):
    """One matrix, and which of its pairs were called, if it was tested."""

    array: xr.DataArray
    called: np.ndarray | None


def matrix(
    data: Any,
    variable: str | None = None,
    *,
    called_only: bool = False,
    limit: float | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a matrix [target, source] on a scale centred on zero: red above it, blue below.

    NaN is grey. The connections that `infer` called carry a dot, if the cells have room for one.
    Further dims, and the sessions of a DataTree, give a panel each, all on one scale.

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

    Returns
    -------
    Axes
        For several panels, a 2-D array of them.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, -2], [1, 0]], theta=0.0, tau=0.01)
    >>> bs.plot.matrix(net).images[0].get_clim()
    (-2.0, 2.0)
    """
    slices, n_columns = _slices(data)
    if ax is not None and (titles := [title for title in slices if title]):
        raise ValueError(
            f"plot.matrix draws one matrix on `ax`, but got {len(titles)}, the first for "
            f"{titles[0]}. Choose one with .sel or .isel, or leave `ax` out."
        )
    panels = [_panel(part, variable, called_only) for part in slices.values()]
    if limit is None:
        limit = _usual_limit(
            np.concatenate([p.array.values[different_units(p.array)] for p in panels])
        )
    elif not isinstance(limit, Real) or not 0 < limit < np.inf:
        raise ValueError(f"limit must be a positive number, not {limit!r}.")

    drawn: Any
    if "" in slices:
        drawn = axes(ax, (6, 5))
    else:
        import matplotlib.pyplot as plt

        shape = -(-len(panels) // n_columns), n_columns
        size = 3.4 * shape[1] + 1, 3.4 * shape[0]
        drawn = plt.subplots(*shape, figsize=size, squeeze=False, layout="constrained")[1]
    for own in np.ravel(drawn)[len(panels) :]:
        own.set_axis_off()
    for own, title, panel in zip(np.ravel(drawn), slices, panels, strict=False):
        image = _draw(own, panel, float(limit), called_only)
        if title:
            own.set_title(literal(title), fontsize="medium")
    shown = np.concatenate([panel.array.values.ravel() for panel in panels])
    colour_bar(drawn, image, quantity(str(panel.array.name or ""), panel.array.attrs), shown)
    return drawn


def _slices(data: Any) -> tuple[dict[str, Any], int]:
    """Each matrix under its title, and the number of panels in a row."""
    found: dict[str, Any] = {}
    last = 1
    parts = (
        {f"session {k}": v for k, v in sessions(data).items()}
        if isinstance(data, xr.DataTree)
        else {"": data}
    )
    for name, part in parts.items():
        dims = extra_dims(
            part.to_dataset(name="W")
            if isinstance(part, xr.DataArray) and set(PAIR) <= set(part.dims)
            else part
        )
        shape = [part.sizes[dim] for dim in dims]
        if len(found) + np.prod(shape) > _MOST_PANELS:
            how = f".isel({dims[0]}=...)" if dims else "tree.match(...)"
            raise ValueError(
                f"plot.matrix draws at most {_MOST_PANELS} panels. Choose some with {how}."
            )
        for at in np.ndindex(*shape):
            chosen = dict(zip(dims, at, strict=True))
            labels = [name, *(f"{dim} {part.get_index(dim)[i]}" for dim, i in chosen.items())]
            title = ", ".join(filter(None, labels))
            found[f"{title} ({len(found)})" if title in found else title] = (
                part.isel(chosen) if dims else part
            )
        last = shape[-1] if dims else 1
    return found, last if 1 < last < len(found) else min(max(len(found), 1), _PANELS_A_ROW)


def _panel(data: Any, variable: str | None, called_only: bool) -> _Panel:
    if isinstance(data, xr.Dataset):
        variable = variable or next((name for name in _USUAL if name in data), _USUAL[-1])
        if variable in data:
            data = selected(data)[list({variable, "sign"} & set(data))].compute()
    array, called = labelled(data, variable, "plot.matrix"), None
    if array.ndim != 2:
        raise ValueError(f"plot.matrix needs a matrix {PAIR}, but got one value for each unit.")
    if isinstance(data, xr.Dataset) and "sign" in data:
        called = np.abs(labelled(data, "sign", "plot.matrix").values) > 0
    if not called_only:
        return _Panel(array, called)
    if called is None:
        raise ValueError("called_only needs the Dataset that infer returns, with its `sign`.")
    return _Panel(array.copy(data=np.where(called | np.isnan(array.values), array, 0.0)), called)


def _draw(ax: Axes, panel: _Panel, limit: float, called_only: bool) -> AxesImage:
    from matplotlib.colors import Normalize

    array, values, called = panel.array, panel.array.values, panel.called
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
    ax.set(xlabel="source", ylabel="target", xlim=image.get_extent()[:2])
    ax.set(ylim=image.get_extent()[2:])
    ax.grid(False)
    for axis, dim in zip((ax.yaxis, ax.xaxis), PAIR, strict=True):
        name_ticks(axis, array[dim].values, cell * array.sizes[dim])
    return image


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
