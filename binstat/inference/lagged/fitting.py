"""From counts to the evidence for a synapse in each direction, and to its size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ...correlograms import noise
from ...correlograms.baseline import Effect, baselines_for, measure
from ...correlograms.chance import Chance
from ...correlograms.drive import Drive
from ...correlograms.noise import Floats
from ...correlograms.pair_counts import Lags
from ...correlograms.tiles import Correlograms
from . import constants as c
from .evidence import Indices, Posterior, Search, weighed
from .prior import Prior
from .templates import Templates, model_for, templates_for

#: One direction of a pair. Fields of two numbers are for a peak and for a trough.
FIT = np.dtype(
    [
        ("target", np.int32),
        ("source", np.int32),
        ("has_gap", np.bool_),
        # The odds of a synapse against all other readings, the share of them that lies within
        # the tested delays, and the best template.
        ("odds", np.float32, 2),
        ("tested", np.float32, 2),
        ("template", np.int16, 2),
        # The probability that it rises slowly, if there is a synapse.
        ("slow", np.float32),
        # For the typical synapses: the standard error of their size among the roots, the z-value
        # of the peak's size, and the counts a bin among which they would stand.
        ("error", np.float32, 2),
        ("z", np.float32),
        ("level", np.float32),
    ]
)
Fits = NDArray[np.void]
#: So many directions are fitted together, which keeps their scores in the processor's cache.
_BATCH = 512


class Context(NamedTuple):
    """What all pairs share. Its size grows with the number of units, not of pairs."""

    lags: Lags
    #: The delays that are tested, in seconds.
    delays: tuple[float, float]
    chance: Chance
    #: For each unit: its number of spikes, its echoes, and the filter that removes them.
    spikes: NDArray[np.int64]
    echoes: Floats
    filters: NDArray[np.complex64]
    drive: Drive
    #: The trough (lag,) that most pairs have, over their mean count; or None.
    trough: Floats | None
    prior: Prior

    @property
    def templates(self) -> Templates:
        """The templates for these bins."""
        return templates_for(self.lags)

    def known(self, pairs: Correlograms, blur: float = 0.0) -> Floats:
        """The counts (pair, lag) that the drive, the trough, epochs and the trials' mean add."""
        known: Floats = self.chance.excess(pairs.target, pairs.source, pairs.counts)
        if len(self.drive.frequencies):
            drive = self.drive.between(pairs.target, pairs.source, self.lags.size)
            known = known + (gaussian_filter1d(drive, blur) if blur else drive)
        if self.trough is not None:
            known = known + pairs.counts.mean(axis=1, keepdims=True, dtype=np.float32) * self.trough
        return known


def prepare(pairs: Correlograms, context: Context, paths: Floats | None = None) -> Floats:
    """The correlograms with standard noise, less what is known and any predicted `paths`."""
    x, known = noise.to_roots(pairs.counts, context.lags), context.known(pairs)
    known = known if paths is None else known + paths
    if known.any():
        expected = known + (pairs.counts - known).mean(axis=1, keepdims=True)
        roots = noise.anscombe(expected.clip(0))
        x -= roots
        x += _not_there(x, roots)
    for (start, stop), rows in pairs.by_gap():
        if stop:  # The gap is bridged, or the filters would spread it.
            start, stop = context.lags.reach + start, context.lags.reach + stop
            edges = x[rows, start - 2 : start].mean(axis=1), x[rows, stop : stop + 2].mean(axis=1)
            x[rows, start:stop] = np.minimum(*edges)[:, None]
    x = noise.filtered(x, context.filters[pairs.target] * context.filters[pairs.source].conj())
    if paths is not None and known.any():
        z = np.linalg.norm(roots - noise.anscombe((expected - paths).clip(0)), axis=1)
        x /= np.hypot(1, z / c.LARGEST_PATH)[:, None]
    return x


def _not_there(x: Floats, predicted: Floats) -> Floats:
    """The part of a prediction that the counts lack, so that taking it off digs no trough.

    Each pair may have any share of it, with a prior standard deviation of a half.
    """
    predicted = predicted - predicted.mean(axis=1, keepdims=True)
    lacking = -np.einsum("pl,pl->p", x, predicted) / (
        np.einsum("pl,pl->p", predicted, predicted) + 4
    )
    return lacking.clip(0, 1)[:, None] * predicted


def both_ways(pairs: Correlograms, x: Floats) -> tuple[Correlograms, Floats]:
    """Prepared correlograms, followed by their mirror images."""
    return Correlograms.joined([pairs, pairs.reversed()]), np.r_[x, x[:, ::-1]]


def posteriors(
    pairs: Correlograms, x: Floats, context: Context, *, thorough: bool = False
) -> Iterator[tuple[Indices, Search, Posterior]]:
    """Weigh the readings of prepared correlograms: for each batch, its rows and what was found.

    If `thorough`, even the first look tries every template.
    """
    templates, prior = context.templates, context.prior
    tested, level = templates.within(context.delays), pairs.counts.mean(axis=1)
    for gap, alike in pairs.by_gap():
        model, has_gap = model_for(context.lags, gap), gap != (0, 0)
        families = prior.families(templates, has_gap, tested)
        if thorough:
            families = families._replace(first_look=families.synapses)
        for rows in np.array_split(alike, -(-len(alike) // _BATCH)):
            log_prior = prior.log_baselines(level[rows], has_gap)
            search = Search(model, model.baselines.centred(x[rows]), log_prior)
            yield rows, search, weighed(search, families)


def fit(pairs: Correlograms, x: Floats, context: Context) -> Fits:
    """The FIT of each prepared correlogram, from its source to its target."""
    fits, templates = np.zeros(len(x), FIT), context.templates
    fits["target"], fits["source"] = pairs.target, pairs.source
    fits["has_gap"] = pairs.gaps[:, 1] > 0
    typical = templates.typical(context.delays)
    for rows, search, posterior in posteriors(pairs, x, context):
        fits["slow"][rows] = posterior.mean(np.float32(1) - templates.is_abrupt)
        fits["odds"][rows], fits["tested"][rows], fits["template"][rows] = posterior.synapse()
        model, baseline = search.model, posterior.baselines().argmax(axis=1)
        error = (model.precision[:, typical][baseline] + 1e-4) ** -0.5
        scores = model.scores(np.full(len(rows), typical[0]), search.x, search.projected)
        fits["z"][rows] = scores[np.arange(len(rows)), baseline] * error[:, 0]
        fits["error"][rows] = error
    # The counts among which a typical synapse would stand.
    near = noise.bell((context.lags.times - templates.peak[typical[0]]) / 3).astype(np.float32)
    fits["level"] = pairs.counts.astype(np.float32) @ (near / near.sum())
    return fits


def bayes_factors(fits: Fits, context: Context) -> Floats:
    """The odds (..., sign) over the prior odds that they were found with."""
    return fits["odds"] / context.prior.connected[fits["has_gap"].astype(np.intp)]


def best_template(fits: Fits) -> Indices:
    """The template of the likelier sign."""
    return np.where(
        fits["odds"][..., 0] > fits["odds"][..., 1], *np.moveaxis(fits["template"], -1, 0)
    )


def measured(
    pairs: Correlograms, fits: Fits, wanted: NDArray[np.bool_], context: Context, paths: Floats
) -> Iterator[Effect]:
    """The Effect of each of the `wanted` fits (pair, direction).

    Each Effect has its lags to the right. `paths` are the counts (pair, lag) that paths add.
    """
    # The drive can hold a part of synapses that converge on synchronous cells. Blurred, it cannot.
    size, blur = context.lags.size, c.DRIVE_BLUR * context.lags.unit / context.lags.step
    known = context.known(pairs, blur) + paths
    windows = context.templates.window[best_template(fits)]
    windows[:, 1] = size - windows[:, 1, ::-1]
    for row in np.flatnonzero(wanted.any(axis=1)):
        directions = np.flatnonzero(wanted[row])
        effects, _ = measure(
            pairs.counts[row],
            known[row],
            baselines_for(context.lags, tuple(pairs.gaps[row].tolist())),
            [slice(*window) for window in windows[row, directions]],
            list(context.echoes[fits["source"][row, directions]]),
        )
        for direction, (direct, echoed, error) in zip(directions, effects, strict=True):
            order = -1 if direction else 1
            yield Effect(direct[::order], echoed[::order], error)
