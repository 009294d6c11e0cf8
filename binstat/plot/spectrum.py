"""The cloud of eigenvalues."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..model.metadata import kind_of
from .canvas import SIGN_COLOURS, axes, literal, open_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BORDER = "border of stability"


def eigenvalues(system: xr.Dataset, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the eigenvalues λ of ``W - 1`` in the complex plane.

    A mode evolves as ``exp(λ t / tau)``: uncoupled units lie at -1, slow modes near the dashed
    line at 0, and modes to the right of it grow. Drawing on the same Axes again adds a cloud.

    Parameters
    ----------
    system : Dataset
        The result of `modes`, or anything that it takes: a network, a prediction, a connectivity.
        The modes of a spiking network are drawn as rates of growth and frequencies.
    label : str, optional
        The cloud's name in the legend.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, -1], [1, 0]], theta=[-0.5, 0.5], tau=0.01, noise=1.0)
    >>> bs.plot.eigenvalues(net).collections[0].get_offsets().data.round(2)
    array([[-1.  ,  0.36],
           [-1.  , -0.36]])
    """
    if kind_of(system) == "spiking network":
        from ..theory.eigenmodes import modes

        system = modes(system)
    in_seconds = isinstance(system, xr.Dataset) and "participation" in system
    if in_seconds:
        values = (1j * system["frequency"] - system["decay_rate"]).values.ravel()
    elif isinstance(system, xr.Dataset) and "eigenvalue" in system:
        values = system["eigenvalue"].values.ravel()
    else:
        from ..theory.linearization import linearize

        values = np.linalg.eigvals(linearize(system, "plot.eigenvalues").A)
    ax = axes(ax, (5.2, 4.6))
    size = float(np.clip(4000 / max(len(values), 1), 3, 25))
    areas = size + 300 * np.clip(system["share"].values.ravel(), 0, 1) if in_seconds else size
    name = None if label is None else literal(label)
    ax.scatter(values.real, values.imag, areas, alpha=0.75, linewidths=0, label=name)
    if not any(line.get_gid() == _BORDER for line in ax.lines):
        ax.axvline(0, color=SIGN_COLOURS[0], linewidth=1, linestyle="--", gid=_BORDER)
        ax.axhline(0, color=SIGN_COLOURS[0], linewidth=0.5, zorder=0.5)
    if in_seconds:
        ax.set(xlabel="rate of growth (1/s); the area shows the share", ylabel="frequency (Hz)")
    else:
        ax.set_aspect("equal", adjustable="datalim")
        ax.set(xlabel="Re λ  (eigenvalues of W − 1)", ylabel="Im λ")
    open_frame(ax)
    if label is not None:
        ax.legend(loc="upper left", frameon=False, markerscale=5 / size**0.5, handletextpad=0.2)
    return ax
