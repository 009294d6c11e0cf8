"""How often the units of one group connect to those of another."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.dims import over_dims
from ..model.errors import listing, warn
from ..model.metadata import PAIR, Meaning, describe
from ..model.selection import unit_table
from .cells import rates
from .edges import Pairs

Floats = NDArray[np.float64]

VARIABLES = {
    "tested": Meaning("number of ordered pairs that were tested and are not in doubt"),
    "called": Meaning("number of those pairs that were called"),
    "probability": Meaning("share of the tested pairs that were called"),
    "probability_low": Meaning("lower end of the 95% interval of probability"),
    "probability_high": Meaning("upper end of the 95% interval of probability"),
    "power": Meaning("share of the connections that the test is expected to find"),
    "corrected": Meaning("share of the pairs that are connected, allowing for those missed"),
    "min_efficacy": Meaning("magnitude of efficacy below which corrected counts no connection"),
    "corrected_low": Meaning("lower end of the 95% interval of corrected"),
    "corrected_high": Meaning("upper end of the 95% interval of corrected"),
}
#: `detectable` lies about so many standard errors from 0, and so many above the threshold.
_Z_DETECTABLE, _Z_FOUR_IN_FIVE = 5.0, 0.8416
_SIZES, _ROUNDS = 24, 200


class _Found(NamedTuple):
    """For each pair of groups: the true calls that count, and the sum of its pairs' power. Then the
    smallest efficacy that is counted."""

    calls: Floats
    power: Floats
    smallest: float


@over_dims
def connection_probability(
    connectivity: xr.Dataset,
    by: str,
    *,
    sign: Literal[1, -1] | None = None,
    fdr: float | None = None,
) -> xr.Dataset:
    """The share of the pairs that are connected, from each group of units to each.

    A connection between quiet units is harder to find, so the share that is called understates
    theirs most. `corrected` allows for this. It takes the sizes of the connections to have one
    distribution in all groups, and asks how many of them each pair could have shown, given its
    `detectable`. It counts the connections from `min_efficacy` on, which a middling pair of
    groups finds about half the time. Compare sessions or conditions only where that is alike, or
    far below the calls.

    Parameters
    ----------
    connectivity : Dataset
        From `infer` or `curate`. Any further dim is kept, and a DataTree gives the dim `session`.
    by : str
        A coordinate along `unit`, such as "area".
    sign : {1, -1}, optional
        Count only excitation, or only inhibition.
    fdr : float, optional
        As in `edges`.

    Returns
    -------
    Dataset
        Along (source_<by>, target_<by>): the numbers of pairs `tested` and `called`, and their
        ratio `probability`, between `probability_low` and `probability_high` (95%; Clopper and
        Pearson 1934, Biometrika 26:404). Methods with delays add `corrected`, `corrected_low`,
        `corrected_high`, the `power` that the correction rests on, and `min_efficacy` (that of
        excitation, unless `sign` is -1). Pairs in doubt are left
        out. The intervals take the pairs to be independent.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> result = bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001)
    >>> found = bs.connection_probability(result.assign_coords(area=("unit", ["A", "B"])), "area")
    >>> float(found.probability.sel(source_area="A", target_area="B"))
    1.0
    """
    if sign not in (None, 1, -1):
        raise ValueError(f"sign must be 1 for excitation, -1 for inhibition or None, not {sign!r}.")
    pairs = Pairs(connectivity, "connection_probability", fdr)
    group, names = _groups(pairs.result, by)
    group[~pairs.tested] = -1
    signs, shape = (1, -1) if sign is None else (sign,), (len(names), len(names))

    tested = np.bincount(group[group >= 0], minlength=len(names) ** 2)
    is_called = (group >= 0) & np.isin(pairs.values["sign"], signs)
    called = np.bincount(group[is_called], minlength=len(tested))
    values = {"tested": tested, "called": called} | _share("probability", called, tested)
    if "detectable" in pairs.values:
        found = [_of_sign(pairs, group, len(tested), one) for one in signs]
        with np.errstate(invalid="ignore", divide="ignore"):
            calls = np.sum([f.calls for f in found], axis=0)
            connections = sum(f.calls / f.power for f in found if f.calls.any())
            # The number of pairs that would give as many calls if none were missed.
            effective = np.where(
                calls > 0, calls / connections, np.fmax.reduce([f.power for f in found])
            )
            values |= _share("corrected", calls, effective) | {"power": effective / tested}
    dims = (f"source_{by}", f"target_{by}")
    variables: dict[str, Any] = {
        name: (dims, value.reshape(shape)) for name, value in values.items()
    }
    if "corrected" in values:
        variables["min_efficacy"] = found[0].smallest
    meanings = {dim: Meaning(f"{by} of the {dim[:6]}") for dim in dims}
    result = xr.Dataset(variables, dict.fromkeys(dims, names))
    return describe(result, VARIABLES | meanings, fdr=pairs.fdr, sign=sign)


def _groups(result: xr.Dataset, by: str) -> tuple[NDArray[np.int32], np.ndarray]:
    """A number (target, source) for each pair of groups, -1 without one; and the groups' names."""
    table = unit_table(result)
    if by not in table:
        raise ValueError(
            f"by={by!r} is no coordinate of the units. They have: {listing(table) or 'none'}. "
            f"Add it with .assign_coords({by}=('unit', values))."
        )
    numbers, names = pd.factorize(table[by].mask(table[by].astype(object) == ""), sort=True)
    if (numbers < 0).any():
        warn(f"Left out the units {listing(table.index[numbers < 0])}, which have no {by}.")
    target, source = (
        numbers[table.index.get_indexer(result.get_index(dim))].astype(np.int32) for dim in PAIR
    )
    known = np.minimum(target[:, None], source) >= 0
    return np.where(known, source * len(names) + target[:, None], -1), np.array(names.tolist())


def _share(name: str, hits: np.ndarray, trials: np.ndarray) -> dict[str, Floats]:
    """A binomial share with its Clopper-Pearson interval; NaN without trials."""
    from scipy.special import betaincinv

    trials = np.where(trials > 0, trials, np.nan)
    hits = np.minimum(hits, trials)
    return {
        name: hits / trials,
        f"{name}_low": np.where(hits == 0, 0, betaincinv(hits, trials - hits + 1, 0.025)),
        f"{name}_high": np.where(hits == trials, 1, betaincinv(hits + 1, trials - hits, 0.975)),
    }


def _of_sign(pairs: Pairs, group: NDArray[np.int32], n_groups: int, sign: int) -> _Found:
    """Fit the distribution of the sizes to the calls of one sign, allowing for those missed.

    In a pair of groups with the connection probability π, calls of size k are expected to number
    ``π f_k P_k``, where f is the distribution and P_k the sum of the pairs' power at that size. π
    and f are found by expectation maximisation, as for truncated data (Turnbull 1976, J R Stat Soc
    B 38:290). Inhibition removes a share of the target's spikes, so its size is taken relative to
    the target's rate.
    """
    from scipy.special import ndtr, softmax

    values, rate = pairs.values, rates(pairs.result)
    of_target, of_source = (rate[pairs.result.get_index(dim)].to_numpy() for dim in PAIR)
    least = np.abs(values.get("detectable_inhibition" if sign < 0 else "", values["detectable"]))
    k, l = np.nonzero(
        (group >= 0) & (least > 0) & np.isfinite(least) & (np.outer(of_target, of_source) > 0)
    )
    least, own, scale = least[k, l], group[k, l], of_target[k] if sign < 0 else np.ones(len(k))
    spikes = of_source[l] * float(pairs.result["duration"])
    if not (called := values["sign"][k, l] == sign).any():
        # Nothing tells the sizes, so neither can it be told what was missed.
        return _Found(np.zeros(n_groups), np.full(n_groups, np.nan), np.nan)

    def error(efficacy: Floats) -> Floats:
        """That of the background, and for excitation that of the extra spikes."""
        return np.sqrt((least / _Z_DETECTABLE) ** 2 + (sign > 0) * efficacy / spikes)

    # The sizes begin where the best placed pair of groups finds about half.
    threshold = least - _Z_FOUR_IN_FIVE * error(least)
    size = np.abs(values["efficacy"][k, l])
    limits = pd.Series(np.maximum(threshold, least / 2) / scale).groupby(own).median()
    smallest = limits.min()
    sizes = np.geomspace(smallest, np.max(size / scale, where=called, initial=2 * smallest), _SIZES)
    power, likelihood = np.empty((n_groups, _SIZES)), np.empty((called.sum(), _SIZES))
    for j, expected in enumerate(sizes):
        spread = error(expected * scale)
        power[:, j] = np.bincount(own, ndtr((expected * scale - threshold) / spread), n_groups)
        likelihood[:, j] = (-(((size - expected * scale) / spread) ** 2) / 2 - np.log(spread))[
            called
        ]

    is_true = values["probability"] if "probability" in values else 1 - values["q_value"]
    accepted = values.get("decision", np.zeros(group.shape))[k, l][called] != 0
    weight = np.where(accepted, 1.0, is_true[k, l][called])
    calls, f = np.bincount(own[called], weight, n_groups), np.full(_SIZES, 1 / _SIZES)
    for _ in range(_ROUNDS):
        probability = calls / np.maximum(power @ f, 1e-12)
        shares = softmax(likelihood + np.log(f), axis=1)
        f = weight @ shares / (probability @ power + 1e-12)
        f = np.maximum(f / f.sum(), 1e-12)

    # Below what the middle pair of groups can show, the correction would be a guess.
    counted = sizes >= min(limits.median(), sizes[-1]) * (1 - 1e-9)
    return _Found(
        np.bincount(own[called], weight * shares[:, counted].sum(axis=1), n_groups).astype(float),
        power[:, counted] @ f[counted] / f[counted].sum(),
        sizes[counted][0] * np.median(scale),
    )
