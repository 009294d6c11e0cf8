"""Networks of binary units: couplings, thresholds, noise and gain."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from .errors import listing
from .labels import per_unit, square, square_matrix, unique_labels
from .metadata import PAIR, Meaning, describe, require
from .time_units import Time, positive_seconds

VARIABLES = {
    "J": Meaning("coupling from source to target"),
    "theta": Meaning("threshold"),
    "noise": Meaning("standard deviation of the private Gaussian input"),
    "width": Meaning("width of the smooth gain; 0 for a hard threshold"),
}
GAINS = ("threshold", "erfc", "tanh")


def network(
    J: Any,
    theta: Any,
    *,
    tau: Time,
    noise: Any = 0.0,
    gain: Literal["threshold", "erfc", "tanh"] = "threshold",
    width: Any = None,
    units: Any = None,
) -> xr.Dataset:
    """Make a network of binary units.

    Each unit is updated at random times, on average once in `tau`. With the input
    ``h = J n + noise * ξ`` (ξ standard normal, drawn anew at each update) it then becomes active
    with a probability set by `gain`:

    - "threshold": 1 if ``h >= theta``, else 0;
    - "erfc": ``erfc((theta - h) / (√2 width)) / 2``;
    - "tanh": ``(1 + tanh((h - theta) / width)) / 2``.

    Parameters
    ----------
    J : square matrix [target, source]
        Dense, SciPy-sparse (it stays sparse) or a labelled DataArray.
    theta, noise, width : number or one for each unit
        Thresholds, standard deviations of the private noise, and widths of a smooth gain.
    tau : time
        The mean time between two updates of a unit, in seconds.
    units : list of int or str, optional
        The labels; by default those of `J`, or 0, 1, 2...

    Returns
    -------
    xarray.Dataset
        A network with `J` (target, source), `theta` and `noise` for each unit, and `tau`. It can
        be passed to `simulate` and `predict`.

    References
    ----------
    Dahmen, Bos and Helias, "Correlated fluctuations in strongly coupled binary networks beyond
    equilibrium", Phys. Rev. X 6, 031024 (2016).

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [1.5, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> float(net.J.sel(target=1, source=0))
    1.5
    """
    J, labels = square_matrix(J, "J", None if units is None else unique_labels(units))
    if hasattr(J, "nnz"):
        import sparse

        if J.dtype.kind not in "biuf":
            raise TypeError(f"J must hold real numbers, not {J.dtype}.")
        J = sparse.as_coo(J if isinstance(J, sparse.SparseArray) else J.tocsr()).astype(np.float64)
    if width is None and gain in GAINS[1:]:
        raise ValueError(f"gain={gain!r} needs its width, in the units of J and theta.")
    per_units = {"theta": theta, "noise": noise, "width": 0.0 if width is None else width}
    result = xr.Dataset(
        {
            "J": (PAIR, J),
            **{name: ("unit", per_unit(value, name, labels)) for name, value in per_units.items()},
            "tau": positive_seconds(tau, "tau"),
        },
        dict.fromkeys(("unit", *PAIR), labels),
    )
    return checked_network(describe(result, VARIABLES, gain=gain), "network")


def checked_network(net: xr.Dataset, action: str) -> xr.Dataset:
    """The network with matching labels and valid values, whatever the user has done to it."""
    require(net, action, "network")
    net = square(net).compute()
    labels = net["unit"].values
    if "tau" not in net.variables:
        raise ValueError("The network has no tau. Add it with .assign(tau=0.01).")
    positive_seconds(net["tau"].values, "tau")
    J = net["J"].data
    finite = np.isfinite(J.data if hasattr(J, "nnz") else J)
    if not finite.all():
        k, l = J.coords[:, np.argmin(finite)] if hasattr(J, "nnz") else np.argwhere(~finite)[0]
        raise ValueError(
            f"J is not finite at target {labels[k]}, source {labels[l]}. Use 0 for no connection."
        )
    per_units = {}
    for name in ("theta", "noise", "width"):
        values = per_unit(net.get(name, 0.0), name, labels)
        if name != "theta" and (values < 0).any():
            raise ValueError(f"{name} is negative for the units {listing(labels[values < 0])}.")
        per_units[name] = ("unit", values, VARIABLES[name]._asdict())
    net = net.assign(per_units)
    gain = net.attrs.setdefault("gain", "threshold")
    if gain not in GAINS:
        raise ValueError(f"gain={gain!r} is unknown. Use one of {GAINS}.")
    if gain == "threshold" and net["width"].values.any():
        raise ValueError("A hard threshold has no width. Set gain to 'erfc' or 'tanh'.")
    return net
