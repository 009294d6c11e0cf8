"""Moments: means, covariances, their slopes, and how much data they rest on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import listing
from .labels import per_unit, square, square_matrix, unique_labels
from .metadata import PAIR, Meaning, describe, require
from .time_units import Time, positive_seconds

VARIABLES = {
    "m": Meaning("mean activity"),
    "C": Meaning("covariance at zero lag"),
    "slope": Meaning("slope of the covariance function at lag 0+", "1/s"),
    "drift": Meaning("mean change of the activity, which exact pooling needs", "1/s"),
    "duration": Meaning("time observed", "s"),
    "n_bins": Meaning("number of bins; 0 without a grid"),
    "n_pairs": Meaning("number of pairs of neighbouring bins; 0 without a grid"),
    "covariance": Meaning("covariance function"),
    "window": Meaning("number of the time window"),
}
DIMS = {"m": ("unit",), "C": PAIR, "slope": PAIR, "drift": ("unit",)}
#: Typed-in numbers are rounded: they may miss a bound by this share of the variances involved.
_ROUNDING = 1e-6


def from_moments(
    m: Any,
    C: Any,
    slope: Any = None,
    *,
    units: Any = None,
    tau: Time | None = None,
    dt: Time | None = None,
) -> xr.Dataset:
    """Make moments from numbers, for instance as the target of a surrogate network.

    Parameters
    ----------
    m : array (unit)
        Mean activities, between 0 and 1.
    C : array (target, source)
        Covariances, with ``m (1 - m)`` on the diagonal.
    slope : array (target, source), optional
        Slopes of the covariance functions at lag 0+, in 1/s.
    units : list of int or str, optional
        The labels; by default those of `C`, or 0, 1, 2...
    tau : time, optional
        The time constant of the dynamics, if it is known.
    dt : time, optional
        The bin width, if the numbers describe binned activity.

    Returns
    -------
    xarray.Dataset
        Moments with `m`, `C` and, if it was given, `slope`.

    Raises
    ------
    ValueError
        If binary units cannot have these moments. The message names the units.

    Examples
    --------
    >>> import binstat as bs
    >>> bs.from_moments([0.5, 0.5], [[0.25, 0.1], [0.1, 0.25]]).C.dims
    ('target', 'source')
    """
    if units is None and isinstance(m, xr.DataArray) and "unit" in m.coords:
        units = m["unit"].values
    C, labels = square_matrix(C, "C", None if units is None else unique_labels(units))
    values = {"m": per_unit(m, "m", labels), "C": C}
    if slope is not None:
        if np.shape(slope) != C.shape:
            raise ValueError(f"slope must have the shape of C, {C.shape}, not {np.shape(slope)}.")
        values["slope"] = square_matrix(slope, "slope", labels)[0]
        _refuse_pairs(~np.isfinite(values["slope"]), labels, "slope is not finite")
    check_attainable(values["m"], C, labels)
    if tau is not None:
        values["tau"] = positive_seconds(tau, "tau")
    coords = dict.fromkeys(("unit", *PAIR), labels)
    return assemble_moments(values, coords, dt=0.0 if dt is None else positive_seconds(dt, "dt"))


def assemble_moments(
    values: Mapping[str, Any],
    coords: Mapping[str, Any],
    *,
    along: str | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """Moments from arrays, with no checks. Names that are not in DIMS are scalars.

    With `along`, every array has that dim in front.
    """
    lead = (along,) if along else ()
    variables = {name: ((*lead, *DIMS.get(name, ())), value) for name, value in values.items()}
    return describe(xr.Dataset(variables, coords), VARIABLES, **parameters)


def checked_moments(moments: xr.Dataset, action: str) -> xr.Dataset:
    """The moments with matching labels, their dims ending in (unit) or (target, source)."""
    require(moments, action, "moments")
    moments = square(moments)
    for name, own in DIMS.items():
        dims = moments[name].dims if name in moments.variables else ()
        if surplus := [dim for dim in dims if dim in ("unit", *PAIR) and dim not in own]:
            raise ValueError(
                f"{name} has gained the dim {surplus[0]!r}, as happens after .where or xr.concat "
                "along the units. Choose units with .sel(unit=...)."
            )
    return moments


def check_step(duration: Any, n_bins: Any, dt: float) -> None:
    """Raise unless moments that rest on so much data all have bins of `dt`, or none if it is 0.

    xr.concat gives all of its parts the attributes of the first.
    """
    steps = np.ravel(np.where(n_bins > 0, duration / np.maximum(n_bins, 1), 0.0))
    if (odd := ~np.isclose(steps, dt, rtol=1e-6, atol=0)).any():
        raise ValueError(
            f"Some of these moments have bins of {steps[odd][0]:g} s, but the attribute dt is "
            f"{dt:g} s, as happens after xr.concat. Compute them all with one dt."
        )


def check_attainable(m: NDArray[np.float64], C: NDArray[np.float64], labels: NDArray[Any]) -> None:
    """Raise, naming the units, if binary variables cannot have these means and covariances."""
    if (outside := ~((m >= 0) & (m <= 1))).any():
        raise ValueError(
            f"m must lie between 0 and 1, but does not for the units {listing(labels[outside])}. "
            "It is the share of time that a unit is active, not a rate."
        )
    _refuse_pairs(~np.isfinite(C), labels, "C is not finite")
    variance = m * (1 - m)
    allowed = _ROUNDING * np.sqrt(np.outer(variance, variance)) + 1e-15
    if (wrong := np.abs(np.diag(C) - variance) > np.diag(allowed)).any():
        raise ValueError(
            f"The diagonal of C must be m (1 - m), but is not for the units "
            f"{listing(labels[wrong])}. Set it with np.fill_diagonal(C, m * (1 - m))."
        )
    _refuse_pairs(np.triu(np.abs(C - C.T) > allowed), labels, "C is not symmetric")
    both = C + np.outer(m, m)
    lowest, highest = np.maximum(np.add.outer(m, m) - 1, 0), np.minimum.outer(m, m)
    _refuse_pairs(
        np.triu((both < lowest - allowed) | (both > highest + allowed), 1),
        labels,
        "C is outside the bounds for binary variables, which are "
        "max(0, m_k + m_l - 1) <= C_kl + m_k m_l <= min(m_k, m_l),",
    )
    varying = np.flatnonzero(variance > 0)
    scale = np.sqrt(variance[varying])
    values, vectors = np.linalg.eigh(C[np.ix_(varying, varying)] / np.outer(scale, scale))
    if len(values) and values[0] < -_ROUNDING * len(values):
        weight = np.abs(vectors[:, 0])
        order = np.argsort(-weight, kind="stable")
        culprits = varying[order[weight[order] > 0.3 * weight.max()]]
        raise ValueError(
            f"C is not positive semi-definite (its correlation matrix has the eigenvalue "
            f"{values[0]:.3g}), mainly because of the units {listing(labels[culprits])}. "
            "Weaken the covariances among them."
        )


def _refuse_pairs(bad: NDArray[np.bool_], labels: NDArray[Any], problem: str) -> None:
    if bad.any():
        pairs = (f"({labels[k]}, {labels[l]})" for k, l in np.argwhere(bad))
        raise ValueError(f"{problem} for the pairs of units {listing(pairs)}. Correct them.")
