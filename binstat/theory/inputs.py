"""The distribution of one unit's summed input."""

from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from ..model.labels import per_unit, square_matrix
from ..model.metadata import Meaning, describe
from ..model.moments import checked_moments
from ..model.network import VARIABLES as NETWORK
from ..model.network import checked_network
from .cumulants import InputCumulants
from .gains import threshold_derivatives
from .parameters import activities, parameters_of, positions_of
from .prediction import VARIABLES as PREDICTED
from .prediction import predict

VARIABLES = {
    "h": Meaning("summed input"),
    "independent": Meaning("probability density of the input, exact for independent sources"),
    "gaussian": Meaning("probability density of the input, Gaussian"),
    "third_order": Meaning("probability density of the input, with the third cumulant"),
    "theta": NETWORK["theta"],
    **{name: PREDICTED[name] for name in ("mu", "sigma", "kappa3")},
}
_REACH = 8.0  # standard deviations shown to either side
_BINS_PER_SIGMA = 10
_MOST_BINS = 20_000
_CELLS_PER_BIN = 64
_NEGLIGIBLE = 1e-20


def input_distribution(
    network: xr.Dataset,
    unit: Any,
    *,
    m: Any = None,
    moments: xr.Dataset | None = None,
    step: float | None = None,
) -> xr.Dataset:
    """The distribution of one unit's input ``h = J n + noise``, three ways.

    It shows whether the closures of `predict` suit a network: they replace the true distribution
    by ``N(mu, sigma²)`` or by ``(1 + kappa3 / 6 · ∂³/∂mu³) N(mu, sigma²)``.

    Parameters
    ----------
    network : Dataset
    unit : label
        Whose input.
    m : number or one for each unit, optional
        Take the sources to be independent, with these mean activities.
    moments : Dataset, optional
        Take ``m`` and ``C`` from these moments, predicted or measured. If neither this nor `m` is
        given, they come from ``predict(network)``.
    step : float, optional
        The width of the bins. By default the common divisor of the weights if there is one and no
        noise, so that each bin holds one possible value; otherwise a tenth of the spread.

    Returns
    -------
    Dataset
        Densities along ``h``: ``independent`` (each bin's exact probability for independent
        sources, over its width), ``gaussian`` and ``third_order``. The last two rest on ``mu``,
        ``sigma`` and ``kappa3``, which include the sources' covariances; ``third_order`` can be
        negative in a tail. ``theta`` is the unit's threshold.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, "Third order cumulants" and figure 3.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 1, 1], [0, 0, 0], [0, 0, 0]], theta=0.5, tau=0.01)
    >>> bs.input_distribution(net, 0, m=0.2).independent.sel(h=[0, 1, 2]).values.round(2)
    array([0.64, 0.32, 0.04])
    """
    network = checked_network(network, "input_distribution")
    row = positions_of(unit, network)
    if row.size != 1:
        raise ValueError("input_distribution takes one unit. Call it once for each.")
    net = parameters_of(network, row)
    sources = np.flatnonzero(net.J[0])
    J, noise = net.J[:, sources], float(net.noise[0])
    means, C = _source_moments(network, sources, m, moments)
    cumulants = InputCumulants(J, J * J, means, C)
    mu, kappa3 = cumulants.kappa1()[0], cumulants.kappa3()[0]
    sigma = net.sigma(cumulants.kappa2())[0]
    if not sigma > 0:
        raise ValueError(
            f"The input of unit {unit} has no variance: it is always {mu:g}, and has no density. "
            "Give the unit noise or sources that vary."
        )

    spread = max(sigma, np.sqrt(J[0] ** 2 @ (means * (1 - means)) + noise**2))
    reach = _REACH * spread + np.abs(J).max(initial=0.0)
    step = _default_step(J[0], noise, spread, reach) if step is None else step
    if not 2 * reach / _MOST_BINS <= step < np.inf:
        raise ValueError(
            f"step must be finite and at least {2 * reach / _MOST_BINS:.2g} here, not {step!r}."
        )
    h = np.arange(np.floor((mu - reach) / step), np.ceil((mu + reach) / step) + 1) * step
    values, probabilities = _independent_sum(J[0], means, min(step, spread) / _CELLS_PER_BIN)
    L = threshold_derivatives(mu - h, np.full(h.size, sigma), 4)
    variables = {
        "independent": ("h", _binned(values, probabilities, noise, h, step) / step),
        "gaussian": ("h", L[1]),
        "third_order": ("h", L[1] + kappa3 / 6 * L[4]),
        "mu": mu,
        "sigma": sigma,
        "kappa3": kappa3,
        "theta": net.theta[0],
    }
    coords = {"h": h, "unit": network["unit"].values[row[0]]}
    return describe(xr.Dataset(variables, coords), VARIABLES, step=float(step))


def _source_moments(
    network: xr.Dataset, sources: np.ndarray, m: Any, moments: xr.Dataset | None
) -> tuple[np.ndarray, np.ndarray]:
    labels = network["unit"].values
    if m is not None:
        if moments is not None:
            raise ValueError("Give either m or moments, but not both.")
        means = activities(m, "m", labels)
        return means[sources], np.diag((means * (1 - means))[sources])
    given = checked_moments(predict(network) if moments is None else moments, "input_distribution")
    C = square_matrix(given["C"].compute(), "C", labels)[0]
    return per_unit(given["m"], "m", labels)[sources], C[np.ix_(sources, sources)]


def _default_step(weights: np.ndarray, noise: float, spread: float, reach: float) -> float:
    """The lattice on which all sums of the weights lie, unless it is too fine to show."""
    finest = 2 * reach / _MOST_BINS
    if noise == 0:
        sizes = np.unique(np.abs(weights))
        divisor = lcm(*(Fraction(x).limit_denominator(100).denominator for x in sizes / sizes[0]))
        if divisor <= sizes[0] / max(spread / 100, finest):
            multiples = sizes / sizes[0] * divisor
            if np.allclose(multiples, np.rint(multiples), rtol=0, atol=1e-6):
                return float(sizes[0] / divisor)
    return max(spread / _BINS_PER_SIGMA, finest)


def _independent_sum(
    weights: np.ndarray, m: np.ndarray, cell: float
) -> tuple[np.ndarray, np.ndarray]:
    """The values of Σ weights_i n_i and their probabilities, adding one source at a time.

    Unequal weights double the values with each source, so those within one narrow cell are merged
    at their centre of mass.
    """
    values, p = np.zeros(1), np.ones(1)
    for weight, active in zip(weights, m, strict=True):
        values, p = np.r_[values, values + weight], np.r_[p * (1 - active), p * active]
        cells = np.rint(values / cell).astype(np.int64)
        cells -= cells.min()
        moment, p = np.bincount(cells, p * values), np.bincount(cells, p).astype(float)
        kept = p > _NEGLIGIBLE
        values, p = moment[kept] / p[kept], p[kept]
    return values, p


def _binned(
    values: np.ndarray, p: np.ndarray, noise: float, h: np.ndarray, step: float
) -> np.ndarray:
    """The probability of each bin, with Gaussian noise added to the values."""
    edges = np.r_[h - step / 2, h[-1] + step / 2]
    if noise == 0:
        return np.histogram(values, edges, weights=p)[0]
    return np.diff([ndtr((edge - values) / noise) @ p for edge in edges])
