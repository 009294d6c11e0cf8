"""From activity to called connections in one call."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from ..activity.division import Per, divide
from ..activity.overlap import without_overlap
from ..correlograms.stream import SpikeStream
from ..model.connectivity import VARIABLES
from ..model.dims import over_dims
from ..model.errors import noting_warnings, warn
from ..model.labels import unit_positions
from ..model.metadata import describe, require
from ..model.moments import VARIABLES as MOMENT_VARIABLES
from ..model.time_units import Time, positive_seconds
from ..results.fdr import check_fdr
from ..runtime.progress import showing
from .calling import findings_of_times, with_calls
from .groups import group_numbers, groups_of, tested, tested_by_group, trial_conditions
from .inversion import Sampling, check_options, inverted
from .measurement import measure
from .methods import Method, choose
from .request import Request

#: The default step of the moments of spikes, in seconds; else `max_delay` holds so many steps.
_DT, _STEPS = 0.005, 5
#: Rasters of spikes with wider bins, in seconds, show no synaptic delay.
_WIDEST_BIN = 0.0126
#: No synapse between single cells is slower than this, in seconds.
_LONG_DELAY = 0.5


@over_dims
@noting_warnings()
def infer(
    activity: xr.Dataset | xr.DataArray,
    *,
    fdr: float = 0.05,
    method: str | None = None,
    dt: Time | None = None,
    tau: Time | None = None,
    min_delay: Time | None = None,
    max_delay: Time | None = None,
    sources: Any = None,
    targets: Any = None,
    by: str | None = None,
    per: Per | None = None,
    remove_trial_mean: bool | str = False,
    self_coupling: bool = True,
    sampling: Sampling = "difference",
    ridge: float = 0.0,
    progress: bool = False,
) -> xr.Dataset:
    """Find who drives whom: estimate every coupling, test it, and call the connections.

    Parameters
    ----------
    activity : spikes, raster or transitions
        If it is backed by Dask, so is the result, and the data is streamed when that is computed.
    fdr : float
        The false discovery rate of the calls, over the pairs that the result holds. For "lagged"
        it bounds the calls' mean probability of being unconnected (Newton et al. 2004,
        Biostatistics 5:155). The others follow Benjamini and Hochberg 1995, J R Stat Soc B 57:289.
    method : {"lagged", "convolution", "slope", "likelihood"}, optional
        The test. "lagged", the default for spikes and for rasters made from them, weighs the
        evidence for a peak or trough at a synaptic delay, and learns from all pairs how common
        synapses are. "convolution" is the field's standard test for such a peak. "slope", the
        default for other rasters and for transitions, tests ``W = Q C⁻¹`` against 0, and
        "likelihood" fits the model behind W to every flip.
    dt : time, optional
        The step of the moments, and so of W and the slope test. For spikes it is by default 5 ms,
        or a fifth of a given `max_delay`. A raster has its own, and transitions need none.
    tau, self_coupling, sampling, ridge
        As in `invert`. They shape `Q`, `W` and `J_over_sigma`, and do not change the test.
    min_delay, max_delay : time, optional
        The delays that are tested: by default 0.6 to 25 ms, and 0.8 to 4 ms for "convolution".
    sources, targets : labels, optional
        Call only the connections from these units, or to these. The result's matrices hold just
        those pairs. A test with delays still analyses all pairs (to save time, select units with
        ``.sel``), while its moments and W rest on the units in either list.
    by : str, optional
        A coordinate along `unit`, such as a well or a probe. Pairs across its groups get NaN, and
        W is found within each group. A test with delays still analyses all units together, since
        paths and artefacts cross groups; the others test each group alone.
    per : time, intervals, dict or str, optional
        Analyse windows or conditions each alone, along a new dim, as in `moments`. To test
        whether a connection differs between them, use `efficacy`.
    remove_trial_mean : bool or str
        For a raster with trials: subtract the mean over trials first, so that units are not
        called connected because they answer the same stimulus. The name of a coordinate along
        `trial` takes that mean within each of its conditions.
    progress : bool
        Show a bar with the time that remains. A result backed by Dask is then computed at once.

    Returns
    -------
    Dataset
        What `invert` returns, with the standard errors `W_se`, `J_over_sigma_se` and
        `J_over_sigma_finite_se`;
        and `score` (a signed z-value), `p_value`, `sign` (-1, 0 or +1) and
        `doubt` (the artefact for which a pair is withheld, or 0), as (target, source). Methods
        with delays add `delay`, `efficacy`, `efficacy_se`, the lags from `window_start` to
        `window_stop` over which that is summed, and the efficacy that is `detectable`; and each
        unit's `rate`. "lagged" adds the `probability` of a connection and `detectable_inhibition`.
        Two coordinates along `infer_record` hold text: `findings` keeps the artefacts and warnings
        for `report`, and by each unit's `fingerprint` other functions know the recording.

    Warns
    -----
    DataWarning
        Once for each artefact that `check` would list, but for the blind spot; for units that are
        silent or have too few spikes; and if the slope method's calls look like shared input.

    See Also
    --------
    edges : the calls as a table.
    explain : the curves behind a call.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [-2, 0]], theta=[0, -1], tau=0.01, noise=1.0)
    >>> bs.infer(bs.simulate(net, 50.0, seed=1), fdr=0.001).sign.values
    array([[ 0,  0],
           [-1,  0]], dtype=int8)
    """
    arguments = {name: value for name, value in locals().items() if name not in ("activity", "per")}
    kind = require(activity, "infer", "spikes", "transitions", "raster")
    check_fdr(fdr)
    check_options(self_coupling, sampling, ridge)
    dt = None if dt is None else positive_seconds(dt, "dt")
    tau = None if tau is None else positive_seconds(tau, "tau")
    chosen = choose(method, _holds_spikes(activity, kind, warn_if_coarse=method is None))
    delays = _delays(chosen, min_delay, max_delay)
    if kind == "spikes" and dt is None:
        dt = _DT if max_delay is None else delays[1] / _STEPS
    activity = without_overlap(activity) if isinstance(activity, xr.DataArray) else activity
    if per is not None:
        shortest = 2 * max(dt or SpikeStream.tick_of(activity), delays[1])
        return divide(activity, per, shortest=shortest).map(lambda part: infer(part, **arguments))
    request = Request(dt, delays, bool(remove_trial_mean), fdr=fdr)
    condition = remove_trial_mean if isinstance(remove_trial_mean, str) else None
    if condition is not None:
        request = request._replace(conditions=trial_conditions(activity, condition))
    if sources is not None or targets is not None:
        labels = activity["unit"].values
        request = request._replace(
            targets=unit_positions(labels, targets, "targets"),
            sources=unit_positions(labels, sources, "sources"),
        )

    with showing("inferring") if progress else nullcontext():
        result = _inferred(activity, chosen, request, by, (tau, self_coupling, sampling, ridge))
        result = result.compute() if progress else result
    settings = {"method": chosen.name, "fdr": float(fdr), "by": by, "condition": condition}
    settings["n_units"] = activity.sizes["unit"]
    for name, given in (("sources", sources), ("targets", targets)):
        settings[f"n_{name}"] = None if given is None else len(getattr(request, name))
    return describe(result, VARIABLES, **settings)


def _holds_spikes(activity: Any, kind: str, warn_if_coarse: bool) -> bool:
    if kind != "raster" or activity.attrs.get("made_from") != "spikes":
        return kind == "spikes"
    step = SpikeStream.tick_of(activity)
    if step > _WIDEST_BIN and warn_if_coarse:
        warn(
            f"Bins of {1e3 * step:.3g} ms are too wide to show synaptic delays, so the slope "
            "method is used. Use bins of 1 ms for the lagged method, or give method='slope'."
        )
    return step <= _WIDEST_BIN


def _delays(method: Method, shortest: Time | None, longest: Time | None) -> tuple[float, float]:
    if method.delays is None:
        if shortest is not None or longest is not None:
            raise ValueError(
                f"{'min_delay' if longest is None else 'max_delay'} belongs to method='lagged'; "
                f"the {method.name} method looks one step ahead. Leave it out, or choose that "
                "method."
            )
        return (0.0, 0.0)
    high = method.delays[1] if longest is None else positive_seconds(longest, "max_delay")
    low = min(method.delays[0], high)
    if shortest is not None:
        low = 0.0 if np.all(shortest == 0) else positive_seconds(shortest, "min_delay")
    if low > high:
        raise ValueError(
            f"min_delay={low:g} s is longer than max_delay={high:g} s. Both are seconds."
        )
    if high > _LONG_DELAY:
        warn(
            f"max_delay={high:g} is in seconds, and far longer than a synapse takes. "
            f"For {high:g} ms give max_delay={high / 1000:g}."
        )
    return low, high


def _inferred(
    activity: Any, method: Method, request: Request, by: str | None, inversion: tuple[Any, ...]
) -> xr.Dataset:
    groups, labels = groups_of(activity, by), activity["unit"].values
    if method.has_delays:  # Paths and artefacts pass through the other groups too.
        numbers = None if by is None else group_numbers(groups, request, len(labels))
        tests = tested(activity, method, request._replace(groups=numbers))
        of_times = findings_of_times(activity, method, request.dt)
    else:  # Times that are too coarse are refused before the work.
        of_times = findings_of_times(activity, method, request.dt)
        if by is None:
            tests = tested(activity, method, request)
        else:
            tests = tested_by_group(activity, groups, method, request)

    kept = request.involved(len(labels)) if method.has_delays else np.arange(len(labels))
    if len(kept) < len(labels):
        activity, tests = activity.isel(unit=kept), tests.isel(unit=kept, target=kept, source=kept)
    measured = tests if "m" in tests else measure(activity, request)
    result = inverted(measured, *inversion, groups=[labels[units] for units in groups])
    result = _with_tests(result, tests)
    if request.targets is None or request.sources is None:
        return with_calls(result, of_times, method, request.fdr, True)
    wanted = np.outer(np.isin(kept, request.targets), np.isin(kept, request.sources))
    return with_calls(result, of_times, method, request.fdr, wanted).sel(
        unit=labels[request.involved(len(labels))],
        target=labels[request.targets],
        source=labels[request.sources],
    )


def _with_tests(result: xr.Dataset, tests: xr.Dataset) -> xr.Dataset:
    """Add a method's variables. If it has its own J/σ, that of the moments is kept beside it."""
    own = [
        name for name in tests.data_vars if name not in (*MOMENT_VARIABLES, "tau", "fluctuations")
    ]
    if "J_over_sigma" in own:
        result = result.rename_vars(J_over_sigma="J_over_sigma_moments")
    settings = tests.attrs | result.attrs
    return result.assign({name: tests[name].variable for name in own}).assign_attrs(settings)
