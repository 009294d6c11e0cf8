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

#: A forward difference over this share of a decay time makes the decay rate 13% too low.
_COARSE_STEP = 0.25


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
    #: The scale of external input: "J" as in the network; "sigma", each unit's own; or "signal",
    #: that of a continuous signal.
    input_scale: str
    #: The step of the forward difference that W rests on; 0 if it rests on an exact slope.
    step: float

    def doubts_about_time(self) -> list[str]:
        """A sentence, if the step is too long for W to tell how fast the activity changes."""
        if -np.median(self.A.diagonal()) * self.step / self.tau < _COARSE_STEP:
            return []
        return [
            f"W rests on steps of {self.step:g} s, within which the activity loses much of its "
            "memory, so the time scales here reflect that step and come out too slow. Invert with "
            "sampling='log' or a shorter step; hold spikes first."
        ]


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
    S, input_scale = _susceptibility(system) if inferred else (system["S"].values, "J")
    exact = not inferred or system.attrs.get("sampling") == "log"
    return LinearSystem(
        A=W - np.eye(len(W)),
        S=S,
        C=system["C"].values,
        tau=positive_seconds(system["tau"].values, "tau"),
        coords=unit_coords(system),
        all_labels=labels,
        kept=np.isin(labels, system["unit"].values),
        input_scale=input_scale,
        step=0.0 if exact else float(system.attrs.get("dt", 0.0)),
    )


def _susceptibility(connectivity: xr.Dataset) -> tuple[np.ndarray, str]:
    """S, and the scale of the input that it takes.

    Activity does not reveal σ, but only S σ = exp(−y²) / √(2π), with y = −erfcinv(2m). A continuous
    signal has no gain, so input adds to it directly.
    """
    m = connectivity["m"].values
    if not connectivity.attrs.get("binary", True):
        return np.ones_like(m), "signal"
    return np.exp(-(erfcinv(2 * m) ** 2)) / np.sqrt(2 * np.pi), "sigma"


def _with_known_couplings(connectivity: xr.Dataset) -> xr.Dataset:
    """Without the units that have NaN couplings, and with 0 between groups that were kept apart."""
    known = np.isfinite(connectivity["W"].values)
    if known.all():
        return connectivity
    kept = known.any(axis=0) & known.any(axis=1)
    among = known[np.ix_(kept, kept)]
    if not kept.any() or not _are_groups(among):
        raise ValueError(
            "W has gaps that are not whole units or groups, or no finite entry. If couplings were "
            "masked, set them to zero with .fillna(0)."
        )
    if not kept.all():
        warn(
            f"The units {listing(connectivity['unit'].values[~kept])} have no couplings (NaN in W) "
            "and are left out."
        )
    rest = connectivity.isel(unit=kept, target=kept, source=kept)
    return rest.assign({name: rest[name].where(among, 0) for name in ("W", "C")})


def _are_groups(related: np.ndarray) -> bool:
    """Whether each unit is related to all of its own group, and to no other unit."""
    group = related.argmax(axis=1)
    return np.array_equal(related, group[:, None] == group)
