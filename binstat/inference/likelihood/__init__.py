"""The likelihood method: the paper's model fitted to every flip, with a sparse prior.

`tape` reads the activity once. `fitting` fits a group of targets: it gets derivatives from
`evaluation`, turns them into steps by `curvature`, and shrinks those by `prior`. `scores` joins all
targets, and `hidden` takes out what unrecorded units add.
"""

from typing import Any

import numpy as np
import xarray as xr

from ...model.connectivity import VARIABLES as CONNECTIVITY
from ...model.errors import listing
from ...model.events import Events
from ...model.metadata import PAIR, Meaning, describe
from ...quality.findings import Finding, boxed
from ...runtime.limits import require_memory
from ...runtime.progress import weighs
from ...runtime.tasks import task, threads
from ..imaging import Frames
from ..measurement import TESTED, Measurement, source_of
from ..request import Request
from .fitting import Estimates, fit
from .population import Population
from .scores import conclude
from .tape import Tape, record

VARIABLES = {
    **CONNECTIVITY,
    "shared_drive": Meaning("what hidden sources had added to J_over_sigma, and was taken out"),
    "hidden_sources": Meaning("number of hidden sources of shared drive that were allowed for"),
    "null_width": Meaning("factor by which the errors were widened to fit the unconnected pairs"),
}
#: The targets of one task. They share a sweep over the flips, each in a lane of its vectors.
_GROUP = 64
#: From this width of the null on, the user is told.
_WIDE_NULL = 1.5


def test(activity: xr.Dataset | xr.DataArray, request: Request) -> xr.Dataset:
    """The entry in the table of methods."""
    if request.remove_trial_mean:
        raise ValueError(
            "remove_trial_mean does not go with method='likelihood', which treats a shared "
            "stimulus as a hidden source of drive. Leave it out, or use method='slope'."
        )
    source = source_of(activity, request.dt)
    labels, n = source.labels, len(source.labels)
    tape_bytes = 3 * source.size if isinstance(source, Events) else 4 * source.n_trials * source.hi
    require_memory(
        200 * n**2 + 1200 * _GROUP * n * threads() + tape_bytes,
        f"The likelihood of {n:,} units",
        "Select fewer units or a shorter time, or use method='slope'.",
    )
    measurement = Measurement(source)
    frames = Frames(measurement)
    tape = frames.select(record)
    dt = 0.0 if isinstance(source, Events) else source.grid.dt
    population = task(Population.of, frames.select(lambda part: part.moments), dt)
    groups = [range(first, min(first + _GROUP, n)) for first in range(0, n, _GROUP)]
    fits = [task(_fit_group, tape, population, group) for group in groups]
    found = frames.concluded(task(_joined, fits, task(len, tape), labels), request.fdr)
    own = {
        **dict.fromkeys(("J_over_sigma", "J_over_sigma_se", "shared_drive"), (PAIR, float)),
        "hidden_sources": ((), np.int64),
        "null_width": ((), float),
        **TESTED,
    }
    return describe(measurement.result(found, own), VARIABLES)


@weighs(1.0)
def _fit_group(tape: Tape, population: Population, group: range) -> Estimates:
    """The Estimates of these targets, with NaN for those that cannot be fitted."""
    defined = population.defined[group.start : group.stop]
    matrices = np.full((len(Estimates._fields) - 1, len(group), len(population.m)), np.nan)
    estimates = Estimates._make([*matrices, np.ones(len(group), bool)])
    if defined.any():
        found = fit(tape, population, np.array(group)[defined])
        for whole, part in zip(estimates, found, strict=True):
            whole[defined] = part
    return estimates


def _joined(groups: list[Estimates], n_blocks: int, labels: np.ndarray) -> dict[str, Any]:
    """All variables of the result. The doubts about it are among the `findings`."""
    fits = Estimates(*map(np.concatenate, zip(*groups, strict=True)))
    findings = []
    if not fits.converged.all():
        fits.step[~fits.converged] = fits.expected[~fits.converged] = np.nan
        failed = labels[~fits.converged]
        seen = (
            f"The likelihood of the units {listing(failed, 20)} found no maximum, so their rows "
            "are NaN. They may have too few flips, or nearly copy other units."
        )
        advice = "Record for longer, leave out such copies, or use method='slope'."
        findings.append(Finding("no maximum", failed.tolist(), seen, advice))
    found = conclude(fits, n_blocks)
    if found["null_width"] > _WIDE_NULL:
        seen = (
            f"The scores of the bulk of the pairs scatter {found['null_width']:.1f} times as "
            "widely as noise. They are taken to be unconnected and biased by hidden input, and all "
            "errors are widened by that factor."
        )
        advice = "If most pairs are in fact connected, multiply score by null_width."
        findings.append(Finding("wide scatter", labels.tolist(), seen, advice))
    return found | {"findings": boxed(findings)}
