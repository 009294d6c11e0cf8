"""From counts to readings: preparing correlograms, and fitting them a batch at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.chance import Chance
from ...correlograms.tiles import Correlograms
from ...quality.blind_spot import find_gaps
from . import constants as c
from . import noise
from .background import Model, model_for
from .drive import Drive
from .evidence import Batch, batch_of, log_evidence, sizes
from .prior import Prior, Tally
from .readings import FILLED, Readings, log_sum, weigh
from .scale import Scale
from .templates import Templates, templates_for

#: So many pairs are fitted together: enough that Python's own work does not count.
_BATCH = 2048


class Context(NamedTuple):
    """What all pairs share. Its size grows with the number of units, not of pairs."""

    scale: Scale
    #: The delays that are tested, in seconds.
    delays: tuple[float, float]
    chance: Chance
    #: For each unit, its number of spikes, its spectrum, and the filter that whitens that.
    spikes: NDArray[np.int64]
    spectra: NDArray[np.float32]
    filters: NDArray[np.complex64]
    drive: Drive
    prior: Prior

    @property
    def templates(self) -> Templates:
        """The templates on this scale."""
        return templates_for(self.scale)

    def key(self, target: NDArray[Any], source: NDArray[Any]) -> NDArray[np.int64]:
        """One number for each ordered pair."""
        return target.astype(np.int64) * len(self.spikes) + source


class Prepared(NamedTuple):
    """Correlograms with standard noise. The arrays are (pair, lag), except for the `gaps`."""

    pairs: Correlograms
    gaps: NDArray[np.intp]
    #: The smoothed counts, their roots, and the roots less what chance explains, whitened.
    level: NDArray[np.float32]
    roots: NDArray[np.float32]
    white: NDArray[np.float32]

    def rows(self, rows: Any) -> "Prepared":
        """Some of the pairs."""
        return Prepared(self.pairs.rows(rows), *(field[rows] for field in self[1:]))


def prepare(pairs: Correlograms, context: Context) -> Prepared:
    """Stabilise the variance, remove the known structure, bridge the gap, and whiten."""
    scale, counts = context.scale, pairs.counts
    level = noise.local_level(counts, scale)
    roots = noise.to_roots(counts, level)
    flat = roots.copy()
    shape = context.chance.shape(pairs.target, pairs.source)
    if shape is not None:
        mean = counts.mean(axis=1, keepdims=True)
        flat += noise.mean_root(mean) - noise.mean_root(mean * shape)
    gaps = find_gaps(counts, scale.step * 1e-3)
    for row in np.flatnonzero(gaps[:, 1]):
        start, stop = scale.reach + gaps[row]
        edges = flat[row, start - 2 : start].mean(), flat[row, stop : stop + 2].mean()
        flat[row, start:stop] = min(edges)
    return Prepared(
        pairs, gaps, level, roots, noise.filtered(flat, response(pairs, context), scale)
    )


def response(pairs: Correlograms, context: Context) -> NDArray[np.complex64]:
    """The frequency response that whitens each pair."""
    return context.filters[pairs.target] * context.filters[pairs.source].conj()


class Fitted(NamedTuple):
    """The readings of the `rows` of some prepared correlograms."""

    rows: NDArray[np.intp]
    prepared: Prepared
    model: Model
    batch: Batch
    readings: Readings

    def synapses(self) -> NDArray[np.float64]:
        """The synapses (pair, lag) of the best readings, in units of the prepared correlograms."""
        background, features = self.readings.best()
        result = np.zeros(self.prepared.white.shape)
        rows = np.flatnonzero((features["template"][:, :2] >= 0).any(axis=1))
        templates, batch = features["template"][rows], self.batch.rows(rows)
        size = sizes(self.model, batch, templates, background[rows]) * batch.damping[:, None]
        result[rows] = np.einsum(
            "ps,psl->pl", size[:, :2], self.model.templates.curves[templates[:, :2]]
        )
        return result

    def tally(self, prior: Prior) -> Tally:
        """What these pairs teach about the prior."""
        templates = self.model.templates
        numbers = np.zeros((2, len(templates.curves)))
        for slot in range(4):
            log_odds = self.readings.log_odds(slot)
            chance = probabilities(log_odds)
            template = self.readings.best(slot)[1]["template"][:, slot].clip(0)
            for sign, number in enumerate(numbers):
                number += np.bincount(template, chance[:, sign::2].sum(axis=1), len(number))
        forward, backward, bumps = (numbers[:, family] for family in templates.families)

        # Each reading has its say: the best alone would pass weak synapses off as backgrounds.
        posterior = np.zeros(self.batch.log_prior.shape)
        for reading, weight in enumerate(np.exp(self.readings.log_probability)):
            rows = np.flatnonzero(weight > c.FAINTEST_READING)
            features = self.readings.features["template"][reading, rows][:, FILLED[reading]]
            logs = log_evidence(self.model, self.batch.rows(rows), features)
            posterior[rows] += weight[rows, None] * np.exp(logs - log_sum(logs, axis=1)[:, None])
        posterior /= posterior.sum(axis=1, keepdims=True)
        backgrounds = prior.tally_backgrounds(posterior, self.prepared.pairs.counts.mean(axis=1))
        return Tally(len(self.rows), forward + backward, bumps, backgrounds)


def probabilities(log_odds: NDArray[Any]) -> NDArray[Any]:
    """The probabilities (..., 4) of the parts whose log odds against none these are."""
    return np.exp(log_odds - np.logaddexp(0, log_sum(log_odds, axis=-1))[..., None])


def fit(
    prepared: Prepared, context: Context, paths: NDArray[Any] | None = None
) -> Iterator[Fitted]:
    """Fit these pairs, less the shared drive and any indirect `paths` (pair, lag)."""
    tested = context.templates.within(*context.delays)
    keys = prepared.gaps[:, 0] * 1000 + prepared.gaps[:, 1]
    for key in np.unique(keys):
        alike = np.flatnonzero(keys == key)
        start, stop = prepared.gaps[alike[0]].tolist()
        model = model_for(context.scale, (start, stop))
        odds = context.prior.feature_odds(model.templates, has_gap=stop > 0)
        for rows in np.array_split(alike, -(-len(alike) // _BATCH)):
            part = prepared.rows(rows)
            target, source, counts = part.pairs
            x = part.white - context.drive.between(target, source, counts.shape[1])
            path = 0.0
            if paths is not None:
                x, path = x - paths[rows], np.linalg.norm(paths[rows], axis=1)
            log_prior = context.prior.log_backgrounds(counts.mean(axis=1))
            batch = batch_of(model, x, counts, log_prior, path)
            yield Fitted(rows, part, model, batch, weigh(model, batch, odds, tested))
