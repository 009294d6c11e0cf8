"""What `predict`, `modes` and `response` give for a spiking network."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import eig, svd

from ..model.errors import listing, warn
from ..model.metadata import PAIR, Meaning, describe
from ..model.spiking import VARIABLES as NETWORK
from ..model.spiking import Floats, SpikingNetwork
from ..model.stimulus import Stimulus
from .hawkes import SLOWEST, covariances, evoked, mean_rates

VARIABLES = {
    "rate": NETWORK["rate"],
    "covariance": Meaning("density of pairs of spikes at this lag, less that of chance", "1/s²"),
    "response": Meaning("change of the mean rate", "1/s"),
    "mode": Meaning("number of the mode, from the slowest on"),
    "eigenvalue": Meaning("exponent of the mode's course in time", "1/s"),
    "decay_rate": Meaning("rate at which the mode decays", "1/s"),
    "frequency": Meaning("frequency at which the mode oscillates", "Hz"),
    "right": Meaning("the mode's pattern of rates, with each unit's phase"),
    "participation": Meaning("the unit's share of the mode"),
    "share": Meaning("the mode's share of the structure in the covariance functions"),
}
#: Modes are sought among so many patterns of units, in covariances at twice so many lags.
_PATTERNS, _LAGS = 8, 50
#: The most exponentials that are fitted, and the least weight of one beside the strongest.
_MOST_MODES, _LEAST_WEIGHT = 32, 0.005
#: Modes with a smaller share are not returned.
_LEAST_SHARE = 0.0005


def prediction(
    net: SpikingNetwork, chosen: NDArray[np.intp], lag: Floats | None, width: float
) -> xr.Dataset:
    """The chosen units' rates, and their covariance densities in bins of this width."""
    result = xr.Dataset({"rate": ("unit", mean_rates(net))}, net.coords).isel(unit=chosen)
    result = result.assign_coords(dict.fromkeys(PAIR, result["unit"].values))
    if lag is not None:
        values = covariances(net, np.eye(len(net.baseline))[chosen], lag, width)
        result["covariance"] = (*PAIR, "lag"), values.transpose(1, 2, 0)
        result = result.assign_coords(lag=lag)
    return describe(result, VARIABLES)


def rate_response(net: SpikingNetwork, stimulus: Stimulus, times: Floats) -> xr.DataArray:
    """The solution of δr = stimulus + kernel ∗ δr at these times."""
    order = np.argsort(times)
    ordered, change = times[order], np.zeros((len(times), len(net.baseline)))
    first, held = len(times), change[0]
    for start, recurrent, _ in evoked(net, stimulus, times.max(), net.step):
        following = int(np.searchsorted(ordered, start - 1e-6 * net.step))
        change[order[first:following]] = held
        first, held = following, recurrent
    change[order[first:]] = held
    at = np.searchsorted(stimulus.times, times, side="right") - 1
    change += stimulus.per_unit()[at] * (at >= 0)[:, None]

    if (below := (change < -1.001 * mean_rates(net) - 1e-9).any(axis=0)).any():
        warn(
            f"The linear response takes the rates of the units "
            f"{listing(net.coords['unit'].values[below])} below 0. Use a weaker stimulus, or "
            "simulate it."
        )
    coords = {**net.coords, "time": times}
    return describe(xr.DataArray(change.T, coords, ("unit", "time"), name="response"), VARIABLES)


def collective_modes(net: SpikingNetwork, duration: float) -> xr.Dataset:
    """The damped oscillations Re(u exp(λ t)) that make up the network's covariance functions.

    A network with delays has infinitely many modes. Those that matter are the poles of a balanced
    realisation of the covariances (Kung 1978, 12th Asilomar Conference, 705). Those that noise
    would make in a recording of this `duration` are left out.
    """
    both, rate = net.kernel.plus(net.drive), mean_rates(net)
    root = np.sqrt(rate)
    inverse_root = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    # The patterns in which units have most to do with each other, by the pairs of spikes involved.
    scaled = both.values * np.sqrt(np.diff(both.edges))[:, None, None] * rate
    scaled *= ~np.eye(len(rate), dtype=bool)
    involved = sum(x @ x.T + x.T @ x for x in scaled)
    patterns = np.linalg.eigh(involved)[1][:, -_PATTERNS:]

    step, lags = max(4 * net.step, both.edges[-1] / (2 * _LAGS)), np.arange(2 * _LAGS - 1)
    c = covariances(net, patterns.T * inverse_root, (lags + 1) * step, step)
    factor, shape, start = _exponentials(c, noise=(duration * step) ** -0.5)
    parts = np.einsum("tm,pm,tpq,mq->m", factor ** lags[:, None], shape, c, start, optimize=True)
    # One entry stands for a conjugate pair.
    share = parts.real * np.where(factor.imag > 0, 2, 1) / (np.sum(c**2) or 1)
    exponent = np.log(factor) / step
    exponent.real = np.minimum(exponent.real, -SLOWEST)
    kept = np.flatnonzero((factor.imag >= 0) & (np.abs(share) > _LEAST_SHARE))
    kept = kept[np.argsort(-exponent.real[kept])]

    weights = patterns @ shape[:, kept]
    right = (weights * root[:, None]).astype(complex)
    right /= np.linalg.norm(right, axis=0)
    right *= np.exp(-1j * np.angle(right[np.abs(right).argmax(axis=0), np.arange(len(kept))]))
    variables = {
        "eigenvalue": ("mode", exponent[kept]),
        "decay_rate": ("mode", -exponent[kept].real),
        "frequency": ("mode", np.abs(exponent[kept].imag) / (2 * np.pi)),
        "share": ("mode", share[kept]),
        "right": (("unit", "mode"), right),
        "participation": (("unit", "mode"), np.abs(weights / np.linalg.norm(weights, axis=0)) ** 2),
    }
    return describe(xr.Dataset(variables, {**net.coords, "mode": np.arange(len(kept))}), VARIABLES)


def _exponentials(c: Floats, noise: float) -> tuple[NDArray[np.complexfloating], ...]:
    """Factors z, and vectors u and v, such that c[t] ≈ Σ_m u[:, m] z[m]^t v[m, :]."""
    size, lags = c.shape[1], np.arange(_LAGS)
    hankel = c[lags[:, None] + lags].transpose(0, 2, 1, 3).reshape(_LAGS * size, -1)
    left, weight, right = svd(hankel)
    least = max(_LEAST_WEIGHT * weight[0], 1.5 * noise * np.sqrt(len(hankel)), 1e-6)
    order = min(np.sum(weight > least), _MOST_MODES)
    if not order:
        return np.zeros(0, complex), np.zeros((size, 0), complex), np.zeros((0, size), complex)
    observed = left[:, :order]
    factor, basis = eig(np.linalg.lstsq(observed[:-size], observed[size:], rcond=None)[0])
    start = np.linalg.solve(basis, weight[:order, None] * right[:order, :size])
    return factor, observed[:size] @ basis, start
