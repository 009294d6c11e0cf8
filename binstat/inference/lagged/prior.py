"""How common each feature and each background is: at first, and as learned from the recording."""

import operator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import constants as c
from .templates import Templates

#: The powers of 4 by which a background's variance may differ from the level of the counts.
_RELATIVE = np.arange(-12, 8)


class Tally(NamedTuple):
    """The expected numbers of features and backgrounds in some `pairs`. Tallies add up."""

    pairs: int
    #: (sign, synapse), (sign, bump) and (kind, relative variance). Sign 0 is positive.
    synapses: NDArray[np.float64]
    bumps: NDArray[np.float64]
    backgrounds: NDArray[np.float64]

    def plus(self, other: "Tally") -> "Tally":
        """The sum."""
        return Tally._make(map(operator.add, self, other))


class Prior(NamedTuple):
    """Probabilities for a pair, laid out as in a Tally; those of a synapse for one direction."""

    synapses: NDArray[np.float64]
    bumps: NDArray[np.float64]
    backgrounds: NDArray[np.float64]

    @property
    def odds(self) -> float:
        """Of a synapse against none."""
        return float(self.synapses.sum() / (1 - self.synapses.sum()))

    def feature_odds(self, templates: Templates, has_gap: bool) -> NDArray[np.float32]:
        """Of each feature (sign, template) against none of its family."""
        synapses = self.synapses / (1 - self.synapses.sum())
        bumps = self.bumps + has_gap * c.BUMPY_NEIGHBOURS / c.BUMPY * first_prior(templates).bumps
        bumps = bumps / (1 - min(self.bumps.sum(), 0.5))
        return np.maximum(np.c_[synapses, synapses, bumps], 1e-18).astype(np.float32)

    def log_backgrounds(self, level: NDArray[Any]) -> NDArray[np.float64]:
        """For pairs with this mean count, the log probability (pair, background)."""
        columns = _columns(level)
        _, first, row = np.unique(columns.sum(axis=1), return_index=True, return_inverse=True)
        chance = self.backgrounds[:, columns[first]]
        # The lowest variance stands for all below it too.
        chance[:, :, 0] = self.backgrounds.cumsum(axis=1)[:, columns[first, 0]]
        return np.log(chance.transpose(1, 0, 2).reshape(len(first), -1))[row]

    def tally_backgrounds(self, posterior: NDArray[Any], level: NDArray[Any]) -> NDArray[Any]:
        """From probabilities (pair, background) to numbers (kind, relative variance)."""
        column = _columns(level)
        by_kind = posterior.reshape(len(level), len(c.BACKGROUNDS), -1).transpose(1, 0, 2)
        numbers = np.zeros_like(self.backgrounds)
        for number, chance, prior in zip(numbers, by_kind, self.backgrounds, strict=True):
            number += np.bincount(column[:, 1:].ravel(), chance[:, 1:].ravel(), len(number))
            lowest = np.bincount(column[:, 0], chance[:, 0], len(number)) / prior.cumsum()
            number += prior * lowest[::-1].cumsum()[::-1]
        return numbers


def _columns(level: NDArray[Any]) -> NDArray[np.intp]:
    power = np.clip(np.rint(np.log(level + 0.3) / np.log(4)).astype(np.intp), -1, 7)
    column = np.array(c.VARIANCE_POWERS) - power[:, None] - _RELATIVE[0]
    return np.clip(column, 0, len(_RELATIVE) - 1)


@lru_cache(8)
def first_prior(templates: Templates) -> Prior:
    """The prior before any data."""
    bumps = np.einsum("swv,wvb->sb", _first_bump_kinds(), _bump_places(templates))
    below, above = c.USUAL_POWERS[0] - _RELATIVE, _RELATIVE - c.USUAL_POWERS[1]
    fall = c.PRIOR_FALL[0] * np.maximum(below, 0) + c.PRIOR_FALL[1] * np.maximum(above, 0)
    backgrounds = np.outer([kind.weight for kind in c.BACKGROUNDS], np.exp(-fall))
    synapses = _synapses(np.zeros((2, templates.n_synapses)), templates)
    return Prior(c.CONNECTED * synapses, c.BUMPY * bumps, backgrounds / backgrounds.sum())


def learned_prior(tally: Tally, templates: Templates) -> Prior:
    """The first prior, moved towards what was seen: one step of expectation-maximisation."""
    pairs = tally.pairs + c.UNSEEN_PAIRS
    connected = min((tally.synapses.sum() / 2 + c.CONNECTED * c.UNSEEN_PAIRS) / pairs, 0.4)
    backgrounds = tally.backgrounds + c.UNSEEN_BACKGROUNDS * first_prior(templates).backgrounds
    return Prior(
        connected * _synapses(_less_one(tally.synapses, axis=1), templates),
        _bumps(tally.bumps, templates) / pairs,
        backgrounds / backgrounds.sum(),
    )


def _less_one(numbers: NDArray[Any], axis: int) -> NDArray[Any]:
    """The numbers with a sum smaller by 1, so that a lone feature cannot vouch for itself."""
    return numbers * (1 - 1 / np.maximum(numbers.sum(axis=axis, keepdims=True), 1))


def _synapses(seen: NDArray[Any], templates: Templates) -> NDArray[np.float64]:
    """Shares (sign, synapse) in which, for each sign, shape and latency are independent."""
    shapes = np.array([shape.weight for shape in c.SHAPES])
    shapes = np.outer([c.EXCITATORY, 1 - c.EXCITATORY], shapes / shapes.sum())
    of_shape = templates.shape[:, None] == np.arange(len(c.SHAPES))
    shapes = seen @ of_shape + c.UNSEEN_SYNAPSES * shapes
    shapes[1, [shape.shadow > 0 for shape in c.SHAPES]] = 0

    density = seen @ _smoother(templates)
    density += 0.3 * density[::-1]  # Each sign learns a little from the other.
    usual = (templates.latency + c.LATENCY_OFFSET) ** -c.LATENCY_EXPONENT
    density += c.UNSEEN_SYNAPSES / 2 * usual / (usual @ templates.spacing)
    latencies = density * templates.spacing
    return latencies * (shapes / shapes.sum() / (latencies @ of_shape))[:, templates.shape]


@lru_cache(8)
def _smoother(templates: Templates) -> NDArray[np.float64]:
    """From numbers of synapses to their density over latencies."""
    stretched = np.log(templates.latency + 1) / c.LATENCY_SMOOTHING
    near = np.exp(-np.minimum((stretched[:, None] - stretched) ** 2 / 2, 40))
    return near / (near @ templates.spacing)[:, None]


def _first_bump_kinds() -> NDArray[np.float64]:
    """Shares (sign, width, spread). A bump seldom lies further from lag 0 than it is wide."""
    too_far = np.array(c.BUMP_SPREADS) / (0.7 * np.array(c.BUMP_WIDTHS))[:, None]
    shares = np.maximum(too_far, 1.0) ** -c.SPREAD_EXPONENT
    return np.multiply.outer([c.PEAKS, 1 - c.PEAKS], shares / shares.sum())


def _bump_places(templates: Templates) -> NDArray[np.float64]:
    """The probability (width, spread, bump) of each bump, given its width and spread."""
    places = np.exp(-((templates.bump_centre / np.array(c.BUMP_SPREADS)[:, None]) ** 2) / 2) + 1e-12
    of_width = templates.bump_width == np.arange(len(c.BUMP_WIDTHS))[:, None]
    places = places * of_width[:, None]
    return places / places.sum(axis=2, keepdims=True)


def _bumps(seen: NDArray[Any], templates: Templates) -> NDArray[np.float64]:
    """Numbers (sign, bump) that fall with the distance from lag 0, as common input's must.

    That is what tells bumps from synapses of the same shape: none at lag 0, so none elsewhere.
    """
    places = _bump_places(templates)
    unseen = c.BUMPY * c.UNSEEN_PAIRS * _first_bump_kinds()
    kinds, flat = unseen, places.reshape(-1, places.shape[2])
    for _ in range(20):
        expected = kinds.reshape(2, -1) @ flat
        found = kinds * ((seen / expected) @ flat.T).reshape(kinds.shape)
        kinds = unseen + _less_one(found, axis=2)
    return kinds.reshape(2, -1) @ flat
