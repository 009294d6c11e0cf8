"""From a network Dataset to the arrays that the equations use."""

import numpy as np
import xarray as xr

from ..model.errors import listing
from ..model.labels import as_labels, per_unit
from .closures import Parameters


def parameters_of(network: xr.Dataset, rows: np.ndarray | slice = slice(None)) -> Parameters:
    """The parameters of a checked network, for the targets at the positions ``rows``."""
    J = network["J"].data[rows]
    J = np.ascontiguousarray(J.todense() if hasattr(J, "nnz") else J, dtype=float)
    theta, noise, width = (network[name].values[rows] for name in ("theta", "noise", "width"))
    if network.attrs["gain"] == "tanh":
        return Parameters(J, theta, noise, width)
    return Parameters(J, theta, np.hypot(noise, width), np.zeros_like(width))


def positions_of(units: object, network: xr.Dataset) -> np.ndarray:
    """Where one label, or each of a list of labels, stands among the network's units."""
    labels = as_labels([units] if np.isscalar(units) or getattr(units, "ndim", 1) == 0 else units)
    positions = network.get_index("unit").get_indexer(labels)
    if not labels.size or (positions < 0).any():
        problem = f"The network has no unit {listing(labels[positions < 0])}"
        raise ValueError(
            f"{problem if labels.size else 'No unit was named'}. "
            f"Choose among {listing(network['unit'].values)}."
        )
    return positions


def activities(values: object, name: str, labels: np.ndarray) -> np.ndarray:
    """A mean activity for each unit, from one number or one for each."""
    m = per_unit(values, name, labels)
    if (outside := (m < 0) | (m > 1)).any():
        raise ValueError(
            f"{name} holds mean activities, between 0 and 1, but is outside that range for the "
            f"units {listing(labels[outside])}."
        )
    return m


def without_constant_units(net: Parameters) -> tuple[Parameters, np.ndarray]:
    """Cut off the units whose input never varies. Returns their states too, NaN for the others.

    Such a unit has no noise, and inputs only from others of its kind. Its output moves into its
    targets' thresholds. Left to the iteration, it would only approach its state, and a target whose
    input lies exactly at threshold would come out wrong.
    """
    state = np.full(net.theta.size, np.nan)
    noiseless = (net.noise == 0) & (net.tanh_width == 0)
    varying_inputs = np.count_nonzero(net.J, axis=1)
    while (found := noiseless & np.isnan(state) & (varying_inputs == 0)).any():
        state[found] = net.J[found] @ np.nan_to_num(state) >= net.theta[found]
        varying_inputs -= np.count_nonzero(net.J[:, found], axis=1)
    varying = np.isnan(state)
    if varying.all():
        return net, state
    theta = np.where(varying, net.theta - net.J @ np.nan_to_num(state), 0.5 - state)
    return Parameters(net.J * varying, theta, net.noise, net.tanh_width), state
