"""Connectivity: the moments, the couplings that explain them, and a test of each coupling."""

import xarray as xr

from . import decisions, moments
from .metadata import PAIR, Meaning, require
from .selection import selected

VARIABLES = {
    **moments.VARIABLES,
    "Q": Meaning("covariance of the target's gain with the source"),
    "W": Meaning("effective connectivity"),
    "J_over_sigma": Meaning("coupling over the standard deviation of the target's input"),
    "J_over_sigma_finite": Meaning("J_over_sigma, without taking the gain as linear"),
    "W_se": Meaning("standard error of W"),
    "J_over_sigma_se": Meaning("standard error of J_over_sigma"),
    "J_over_sigma_finite_se": Meaning("standard error of J_over_sigma_finite"),
    "partial_correlation": Meaning("correlation at lag 0 that the other units do not explain"),
    "probability": Meaning("probability that the pair is connected"),
    "detectable_inhibition": Meaning(
        "efficacy of a typical inhibitory synapse called 4 times in 5"
    ),
    "condition_number": Meaning("condition number of the correlation matrix"),
    "variance_inflation": Meaning("variance over the part that the other units do not explain"),
    "score": Meaning("signed z-value of the connection"),
    "p_value": Meaning("two-sided p-value of the connection"),
    "sign": Meaning("call at the false discovery rate: -1 inhibitory, 0 none, +1 excitatory"),
    "doubt": Meaning("artefact that explains the pair, for which it is withheld from the calls"),
    "fingerprint": Meaning("times of a few spikes, by which the recording is recognised", "s"),
    "findings": Meaning("what infer found wrong with the recording, and warned of, as JSON"),
}
#: What a test with delays gives for every pair.
DELAYED_TEST = {
    "score": VARIABLES["score"],
    "p_value": VARIABLES["p_value"],
    "delay": Meaning("lag at which the source's effect is largest", "s"),
    "efficacy": Meaning("extra spikes of the target for each spike of the source"),
    "efficacy_se": Meaning("standard error of the efficacy"),
    "detectable": Meaning("efficacy of a typical excitatory synapse called four times in five"),
    "window_start": Meaning("start of the lags over which the efficacy is summed", "s"),
    "window_stop": Meaning("end of the lags over which the efficacy is summed", "s"),
}
#: What the lagged test gives for every pair.
LAGGED_TEST = DELAYED_TEST | {
    name: VARIABLES[name] for name in ("probability", "detectable_inhibition")
}
_MATRICES = {
    *("C", "slope", "Q", "W", "J_over_sigma", "J_over_sigma_moments"),
    *("W_se", "J_over_sigma_se", "J_over_sigma_finite", "J_over_sigma_finite_se"),
    "partial_correlation",
    *("sign", "doubt", *LAGGED_TEST, *decisions.VARIABLES),
}


def checked_connectivity(
    connectivity: xr.Dataset, action: str, *, tested: bool = False
) -> xr.Dataset:
    """The connectivity with its dims ending in (target, source). `tested` asks for the calls.

    Targets and sources may be different selections of the units, and obey that along `unit`.
    """
    require(connectivity, action, "connectivity")
    if tested and not {"score", "p_value", "sign"} <= set(connectivity.variables):
        raise ValueError(
            f"{action} needs score, p_value and sign. Moments are not enough for a test, so "
            "invert does not give them: call infer on the activity."
        )
    for dim in PAIR:
        if dim not in connectivity.coords:
            raise ValueError(f"The coordinate {dim!r} is missing: do not drop it.")
        if dim not in connectivity.dims:
            pairs = [name for name, values in connectivity.items() if _is_pairwise(name, values)]
            connectivity = connectivity.assign(connectivity[pairs].expand_dims(dim))
    return selected(connectivity).transpose(..., *PAIR)


def _is_pairwise(name: object, values: xr.DataArray) -> bool:
    """After the selection of one pair no dim is left to tell, but only the name."""
    return name in _MATRICES or any(dim in values.dims for dim in PAIR)


def require_single(connectivity: xr.Dataset, action: str) -> None:
    """Refuse a stack of matrices, such as one for each window of time."""
    if "unit" in connectivity["W"].dims:
        raise ValueError(
            "The matrices have gained the dim 'unit', as happens after .where. Choose units with "
            ".sel instead, as in result.sel(unit=result.area == 'CA1')."
        )
    if extra := [dim for dim in connectivity["W"].dims if dim not in PAIR]:
        raise ValueError(
            f"{action} takes one matrix, but this result has one for each {extra[0]!r}. "
            f"Choose with .isel({extra[0]}=0)."
        )
