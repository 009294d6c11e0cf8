"""A network with given means and covariances."""

from numbers import Real

import numpy as np
import xarray as xr

from ..inference.inversion import known_tau
from ..model import network as networks
from ..model.labels import pair_coords
from ..model.metadata import carried, describe
from ..model.moments import checked_moments
from ..model.time_units import Time
from ..runtime.limits import require_memory
from ..runtime.tasks import arrays, is_lazy, task
from ..simulation.arguments import Seed, seed_attribute, seed_number
from . import mismatch
from .hidden_units import MARK, Hidden, checked_hidden, coords_with_hidden
from .job import VARIABLES, Job, Options, dims_of, layout_of
from .selection import default_budget


def surrogate(
    moments: xr.Dataset,
    tau: Time | None = None,
    *,
    calibrate: bool = True,
    hidden: Hidden = 0,
    seed: Seed = None,
    progress: bool | None = None,
    budget: float | None = None,
) -> xr.Dataset:
    """Make a binary network whose activity has the given means and covariances.

    The closed form is ``J = √(2π) · Q C⁻¹ · exp(y²)`` with ``Q = C + tau · slope`` and
    ``y = -erfcinv(2 m)``, ``noise = √(1 - σ_loc²)`` with ``σ_loc² = diag(J C Jᵀ)``, and
    ``theta = J m - √2 y``. It is close for dense activity and far off for spikes. Calibration
    corrects J and theta against simulations until m and C match; the antisymmetric part of the
    slopes decides which unit of a pair drives the other. If mutual excitation runs away, it tries
    a network without loops, which ignores the slopes. A fresh simulation measures the mismatch.

    Units that fire in joint bursts, as in cultures, need `hidden` units. These switch on and off
    slowly, by themselves, and drive the others.

    Parameters
    ----------
    moments : Dataset
        From `moments`, `pool`, `predict` or `from_moments`, with or without slopes. Lazy moments
        give a lazy network. Units that never change state stay as they are, without couplings.
    tau : time, optional
        The network's time constant. By default that which the moments carry, else the estimate
        of `invert`. For binned activity, calibration takes the tau that gives this estimate on
        the grid, but no less than ``dt / 4``. Without slopes it is ``dt / 4``, or 10 ms.
    calibrate : bool
        False gives the closed form, with the rows that have ``σ_loc > 1`` divided by it.
    hidden : int or "auto"
        How many hidden units to add. "auto" chooses for each population of units that covary,
        such as each well of a plate, and needs moments that are already computed.
    seed : int, optional
        One seed gives one network, whatever the threads. The attribute ``seed`` holds it.
    progress : bool, optional
        Whether to show progress. By default only on a terminal, after a second.
    budget : number, optional
        The most updates of single units that calibration may simulate: by default 1e9, or
        2500 N² for more than 632 units. The fresh simulations come on top. With `hidden`, each
        population has a budget of this size.

    Returns
    -------
    Dataset
        A network with `matched`; the obtained less the wanted moments `m_error`, `C_error` and
        `slope_error`; their summaries `m_median_error`, `m_worst_error`, `m_rms_error`,
        `C_correlation`, `C_regression` and `slope_correlation`; and `check_duration`. The closed
        form adds `sigma_loc` and `rescaled`, and calibration `acyclic` and the `updates` spent.
        Hidden units come last, have NaN for errors, and are marked by the coordinate `hidden`.

    Raises
    ------
    ValueError
        If binary units cannot have these moments. The message names the units.

    Warns
    -----
    DataWarning
        If the fresh simulation missed a tolerance, the slopes were given up, the network can get
        stuck, or the closed form rescaled rows.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, give the closed form.

    Examples
    --------
    >>> import binstat as bs
    >>> wanted = bs.from_moments([0.2, 0.5], [[0.16, 0.05], [0.05, 0.25]])
    >>> net = bs.surrogate(wanted, seed=1)
    >>> bool(net.matched)
    True
    >>> bs.moments(bs.simulate(net, 2000.0, seed=2)).C.values.round(2)
    array([[0.16, 0.05],
           [0.05, 0.25]])
    >>> bs.surrogate(wanted, hidden=1, seed=1).hidden.values
    array([False, False,  True])
    """
    moments = _single_binary(moments)
    if calibrate not in (True, False):
        raise TypeError(f"calibrate must be True or False, not {calibrate!r}.")
    labels = moments["unit"].values
    budget = _checked_budget(budget, len(labels))
    require_memory(
        500 * len(labels) ** 2, f"A surrogate of {len(labels):,} units", "Select fewer units."
    )
    given_tau, origin = known_tau(moments, tau)
    seed = seed_number(seed)
    inputs = [moments[name].data if name in moments else None for name in ("m", "C", "slope")]
    dt = float(moments.attrs.get("dt", 0.0))
    lazy = any(map(is_lazy, inputs))
    hidden = checked_hidden(hidden, moments, calibrate, lazy)
    job = Job(labels, dt, Options(given_tau, bool(calibrate), hidden, seed, progress, budget))

    names = ["J", "theta", "noise", "width", "tau"]
    names += [name for name in mismatch.VARIABLES if "slope" in moments or "slope" not in name]
    names += ["acyclic", "updates"] if calibrate else ["sigma_loc", "rescaled"]
    if lazy:
        layout = {name: layout_of(name, len(labels) + int(hidden)) for name in names}
        values = arrays(task(job.once, *inputs), layout, lazy=True)
    else:
        values = job.once(*inputs)
    n_hidden = len(values["theta"]) - len(labels)
    coords = coords_with_hidden(moments, n_hidden) if hidden else pair_coords(moments)
    result = xr.Dataset({name: (dims_of(name), values[name]) for name in names}, coords)
    result["tau"].attrs["origin"] = origin if given_tau or "slope" in moments else "default"
    return describe(
        result,
        networks.VARIABLES | mismatch.VARIABLES | VARIABLES | (MARK if hidden else {}),
        gain="threshold",
        calibrate=bool(calibrate),
        hidden_units=hidden or None,
        seed=seed_attribute(seed),
        budget=budget if calibrate else None,
        dt=dt,
        **carried(moments),
    )


def _single_binary(moments: xr.Dataset) -> xr.Dataset:
    moments = checked_moments(moments, "surrogate")
    if extra := moments["C"].dims[:-2]:
        raise ValueError(
            f"surrogate takes one set of moments, but these have one for each {extra[0]!r}. "
            f"Choose with .isel({extra[0]}=0), or join them with pool."
        )
    if not moments.attrs.get("binary", True):
        raise ValueError(
            "These are the moments of a continuous signal, and a surrogate is binary. "
            "Threshold the signal first, as in `signal > level`."
        )
    if moments.attrs.get("remove_trial_mean", False):
        raise ValueError(
            "With remove_trial_mean, the variances are less than those of any binary unit. "
            "Compute the moments without it."
        )
    return moments


def _checked_budget(budget: float | None, n_units: int) -> float:
    if budget is None:
        return float(default_budget(n_units))
    if isinstance(budget, bool) or not isinstance(budget, Real):
        raise TypeError(f"budget must be a number of updates, such as 1e9, not {budget!r}.")
    if not 0 < budget < np.inf:
        raise ValueError(f"budget must be a positive number of updates, such as 1e9, not {budget}.")
    return float(budget)
