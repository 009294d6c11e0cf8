"""Random networks of excitatory and inhibitory units."""

from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.sparse
import xarray as xr

from ..model.metadata import Meaning, describe
from ..model.network import network
from ..model.time_units import Time
from ..runtime.limits import require_memory
from .arguments import Seed, seed_attribute, seed_number, whole_number

RULES = ("fixed_indegree", "erdos_renyi")
VARIABLES = {"population": Meaning("excitatory or inhibitory")}
#: By default, networks of more units get a sparse J.
_MOST_DENSE_UNITS = 2000


def random_network(
    *,
    n_excitatory: int = 500,
    n_inhibitory: int = 125,
    density: float = 0.2,
    rule: Literal["fixed_indegree", "erdos_renyi"] = "fixed_indegree",
    excitatory_weight: float = 1.0,
    inhibitory_weight: float = -6.0,
    theta: Any = -5.5,
    tau: Time = 0.01,
    noise: Any = 0.0,
    gain: Literal["threshold", "erfc", "tanh"] = "threshold",
    width: Any = None,
    sparse: bool | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Draw a network of excitatory and inhibitory binary units, none connected to itself.

    The defaults give the network of the paper cited below: 625 units, each with 100
    excitatory and 25 inhibitory inputs, and active 27% of the time.

    Parameters
    ----------
    n_excitatory, n_inhibitory : int
        The sizes of the populations. The excitatory units come first.
    density : float
        The share of each population from which a unit receives input.
    rule : "fixed_indegree" or "erdos_renyi"
        Either every unit has ``round(density * size)`` inputs from each population, or each
        connection exists independently with the probability `density`.
    excitatory_weight, inhibitory_weight : float
        The couplings from the two populations; the second is negative.
    theta, tau, noise, gain, width
        As in `network`.
    sparse : bool, optional
        Whether `J` is a sparse array; by default above 2,000 units. The draw is the same.
    seed : int, optional
        The attribute ``seed`` of the result holds the one used.

    Returns
    -------
    Dataset
        A network, with the coordinate `population` along `unit`.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024. They give no tau; 10 ms is our choice.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.random_network(seed=1)
    >>> int((net.J.sel(target=0) > 0).sum()), int((net.J.sel(target=0) < 0).sum())
    (100, 25)
    """
    sizes = (
        whole_number(n_excitatory, "n_excitatory", 0),
        whole_number(n_inhibitory, "n_inhibitory", 0),
    )
    N = whole_number(sum(sizes), "n_excitatory + n_inhibitory", 1)
    _check_range(density, "density", 0, 1, "a probability between 0 and 1")
    _check_range(excitatory_weight, "excitatory_weight", 0, np.inf, "finite and not negative")
    _check_range(inhibitory_weight, "inhibitory_weight", -np.inf, 0, "finite and negative or 0")
    if rule not in RULES:
        raise ValueError(f"rule={rule!r} is unknown. Use one of {RULES}.")
    if rule == "fixed_indegree" and any(size * density and size * density < 0.5 for size in sizes):
        raise ValueError(
            f"With density={density:g} and populations of {sizes[0]} and {sizes[1]} units, an "
            "in-degree rounds to 0. Raise the density, or use rule='erdos_renyi'."
        )
    sparse = N > _MOST_DENSE_UNITS if sparse is None else sparse
    require_memory(
        N * N * (80 * density + (0 if sparse else 24)),
        f"A network of {N:,} units",
        "Lower the density" + ("." if sparse else ", or use sparse=True."),
    )
    seed = seed_number(seed)
    rng = np.random.default_rng(seed)

    populations = range(sizes[0]), range(sizes[0], N)
    rows = [
        np.concatenate([_sources(k, members, density, rule, rng) for members in populations])
        for k in range(N)
    ]
    sources = np.concatenate(rows)
    weights = np.where(sources < sizes[0], float(excitatory_weight), float(inhibitory_weight))
    J = scipy.sparse.csr_array((weights, sources, np.cumsum([0, *map(len, rows)])), shape=(N, N))
    J.eliminate_zeros()
    net = network(J if sparse else J.toarray(), theta, tau=tau, noise=noise, gain=gain, width=width)
    net.coords["population"] = ("unit", np.repeat(["excitatory", "inhibitory"], sizes))
    return describe(net, VARIABLES, rule=rule, density=float(density), seed=seed_attribute(seed))


def _sources(
    target: int, members: range, density: float, rule: str, rng: np.random.Generator
) -> np.ndarray:
    """The members of one population that send to `target`, in order."""
    candidates = len(members) - (target in members)
    if rule == "erdos_renyi":
        degree = rng.binomial(candidates, density)
    else:
        degree = min(int(density * len(members) + 0.5), candidates)
    chosen = members.start + np.sort(rng.choice(candidates, degree, replace=False, shuffle=False))
    return chosen + (chosen >= target) if target in members else chosen


def _check_range(value: Any, name: str, low: float, high: float, wanted: str) -> None:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be one number, not {value!r}.")
    if not (np.isfinite(float(value)) and low <= float(value) <= high):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
