"""The linear system about a stationary state, from a network, a prediction or a connectivity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import erfcinv

from ..model.connectivity import require_single
from ..model.errors import listing, warn
from ..model.labels import square, unit_coords
from ..model.metadata import kind_of, require
from ..model.time_units import positive_seconds
from .prediction import predict


@dataclass(frozen=True)
class LinearSystem:
    """τ dδm/dt = A δm + S h_ext, with A = W − 1, and the covariances C of its state."""

    A: np.ndarray
    S: np.ndarray
    C: np.ndarray
    tau: float
    coords: dict[str, Any]
    #: The labels before units without couplings were left out, and which of them remain.
    all_labels: np.ndarray
    kept: np.ndarray
    #: The scale of external input: "J" as in the network, or "sigma", each unit's own.
    input_scale: str


def linearize(system: xr.Dataset, action: str) -> LinearSystem:
    """The linear system. A network is solved with the Gaussian closure."""
    if kind_of(system) == "network":
        system = predict(system)
    elif not (kind_of(system) == "moments" and {"W", "S"} <= set(system.variables)):
        require(system, action, "network", "connectivity")
    inferred = kind_of(system) == "connectivity"
    if "tau" not in system.variables:
        raise ValueError(f"{action} needs tau. Add it with .assign(tau=...), in seconds.")
    needed = ["W", "C", "tau", "m" if inferred else "S"]
    system = square(system)[needed].compute()
    require_single(system, action)
    labels = system["unit"].values
    if inferred:
        system = _with_known_couplings(system)
    elif system.attrs.get("network_size", labels.size) != labels.size:
        raise ValueError(
            f"{action} needs the whole network, but this prediction holds {labels.size} of its "
            f"{system.attrs['network_size']} units. Select units from the result instead."
        )
    W = system["W"].values
    return LinearSystem(
        A=W - np.eye(len(W)),
        S=_susceptibility_times_sigma(system["m"].values) if inferred else system["S"].values,
        C=system["C"].values,
        tau=positive_seconds(system["tau"].values, "tau"),
        coords=unit_coords(system),
        all_labels=labels,
        kept=np.isin(labels, system["unit"].values),
        input_scale="sigma" if inferred else "J",
    )


def _susceptibility_times_sigma(m: np.ndarray) -> np.ndarray:
    """S σ = exp(−y²) / √(2π), with y = −erfcinv(2m): activity does not reveal σ itself."""
    return np.exp(-(erfcinv(2 * m) ** 2)) / np.sqrt(2 * np.pi)


def _with_known_couplings(connectivity: xr.Dataset) -> xr.Dataset:
    """Without the units that have NaN couplings, such as the silent ones."""
    unknown = ~np.isfinite(connectivity["W"].values)
    if not unknown.any():
        return connectivity
    kept = ~(unknown.all(axis=0) | unknown.all(axis=1))
    if not kept.any() or unknown[np.ix_(kept, kept)].any():
        raise ValueError(
            "W has gaps that are not whole units, or no finite entry. If couplings were masked, "
            "set them to zero with .fillna(0)."
        )
    warn(
        f"The units {listing(connectivity['unit'].values[~kept])} have no couplings (NaN in W) "
        "and are left out."
    )
    return connectivity.isel(unit=kept, target=kept, source=kept)
