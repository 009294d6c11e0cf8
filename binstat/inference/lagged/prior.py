"""How common each feature and each baseline is: at first, and as learned from the recording."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.baseline import VARIANCES
from ...correlograms.noise import Floats, bell
from . import constants as c
from .evidence import Families, Family, Posterior
from .templates import Templates

#: The powers of 4 by which a baseline's variance may differ from the level of the counts.
_RELATIVE = np.arange(-9, 3)
#: The widths that divide bumps into narrow, middling and broad ones.
_BUMP_WIDTHS = (0.5, 2.0)
_EM_STEPS = 20


class Prior(NamedTuple):
    """Odds for one direction of a pair. Along `gap`, 1 is for the pairs that have one."""

    #: The odds (gap, sign) of a synapse, with peaks first, and its shares (sign, template).
    connected: Floats
    shares: Floats
    #: (gap, sign, class), for the classes of `_bump_classes`.
    bumps: Floats
    #: (gap, kind, relative variance); these are probabilities.
    baselines: Floats

    def synapses(self, has_gap: bool) -> Floats:
        """The odds (sign, template) of a synapse from source to target."""
        return self.connected[int(has_gap), :, None] * self.shares

    def families(self, templates: Templates, has_gap: bool, tested: NDArray[np.bool_]) -> Families:
        """The templates with their odds. A stand-in has the odds of all that it stands for."""
        every, odds = np.arange(2 * templates.n), self.synapses(has_gap)
        few, standing = np.unique(templates.stand_ins, return_inverse=True)
        summed = np.array([np.bincount(standing, own) for own in odds], float)
        rivals = every[templates.rivals]
        return Families(
            Family.of(every[templates.synapses], odds, tested),
            Family.of(few, summed, tested[few]),
            Family.of(rivals, self.rivals(templates, has_gap), np.zeros(len(rivals), bool)),
        )

    def rivals(self, templates: Templates, has_gap: bool) -> Floats:
        """The odds (sign, rival) of a bump, or of a synapse in the other direction."""
        odds = self.bumps[int(has_gap)] @ _bump_classes(templates)
        odds[:, -templates.n :] += self.synapses(has_gap)[:, ::-1]
        return odds

    def log_baselines(self, level: Floats, has_gap: bool) -> Floats:
        """For correlograms with this mean count, the log probability (row, baseline)."""
        powers, row = np.unique(_power(level), return_inverse=True)
        stands_for = _variances(powers)[..., None] == np.arange(len(VARIANCES))
        chance = self.baselines[int(has_gap)] @ stands_for
        return np.log(chance.reshape(len(powers), -1) + 1e-6)[row]


def _power(level: Floats) -> NDArray[np.intp]:
    return np.rint(np.log(level + 0.3) / np.log(4)).astype(np.intp)


def _variances(power: NDArray[np.intp]) -> NDArray[np.intp]:
    """The position in VARIANCES (row, relative variance), for levels of 4 to this `power`."""
    lowest = round(np.log(VARIANCES[0]) / np.log(4))
    return np.clip(power[:, None] + _RELATIVE - lowest, 0, len(VARIANCES) - 1)


@lru_cache(8)
def _bump_classes(templates: Templates) -> Floats:
    """The probability (class, rival) of each bump, for each group of widths and each spread.

    In every class bumps are the rarer the further they lie from lag 0. That is what tells them
    from synapses of the same shape: if there are none at lag 0, there are none elsewhere.
    """
    group, classes = np.digitize(templates.width, _BUMP_WIDTHS), []
    for number in range(len(_BUMP_WIDTHS) + 1):
        for spread in c.BUMP_SPREADS:
            # Common input that is both late and exact to a fraction of a millisecond is a synapse.
            spread = min(spread, 1.0) if number == 0 else spread
            density = bell(templates.latency / (spread * templates.width)) / templates.width
            share = density * templates.spacing * templates.is_symmetric * (group == number)
            classes.append(np.r_[share, share[::-1]][templates.rivals] / (2 * share.sum()))
    return np.where(np.greater(classes, 1e-15), classes, 0)


@lru_cache(8)
def first_prior(templates: Templates) -> Prior:
    """The prior before any data."""
    spreads = np.transpose(list(c.BUMP_SPREADS.values()))
    groups = len(_BUMP_WIDTHS) + 1
    bumps = np.array(c.BUMPY)[:, None] * np.tile(spreads, groups)[:, None] / groups
    baselines = np.multiply.outer(c.BASELINES, np.exp(-c.BASELINE_FALL * np.abs(_RELATIVE + 4)))
    connected = np.array([c.CONNECTED] * 2)
    shares = _shares(np.zeros((2, templates.n)), templates)
    return Prior(connected, shares, bumps, baselines / baselines.sum(axis=(1, 2), keepdims=True))


def _shares(seen: Floats, templates: Templates) -> Floats:
    """From numbers (sign, template) to shares, in which shape and latency are independent."""
    of_shape = templates.shape[:, None] == np.arange(len(c.SHAPES))
    usual = np.array([(shape.peak, shape.trough) for shape in c.SHAPES]).T
    shapes = seen @ of_shape + c.UNSEEN / 2 * usual / usual.sum(axis=1, keepdims=True)

    median, spread, any_time = c.LATENCY
    latency, spacing = templates.latency + 0.01, templates.spacing * templates.possible
    densities = np.array([bell(np.log(latency / median) / spread) / latency, 1 / (latency + 2)])
    density = [1 - any_time, any_time] @ (densities / (densities @ templates.spacing)[:, None])
    # Each sign learns a little from the other.
    density = (seen + 0.3 * seen[::-1]) @ _smoother(templates) + c.UNSEEN / 2 * density

    # A broad shape cannot come early. It loses most of that share, and does not move it elsewhere.
    shares = density * spacing
    room = shares @ of_shape
    shares *= (shapes / np.maximum(room, room.max(axis=1, keepdims=True) / 2))[:, templates.shape]
    return shares / shares.sum(axis=1, keepdims=True)


@lru_cache(8)
def _smoother(templates: Templates) -> Floats:
    """From numbers of synapses to their density over latencies."""
    stretched = np.log(templates.latency + 1)
    near = bell(np.clip((stretched[:, None] - stretched) / 0.15, -8, 8))
    return near / (near @ templates.spacing)[:, None]


class Likelihoods(NamedTuple):
    """For each direction, the likelihood of each part of the Prior, up to a factor."""

    has_gap: NDArray[np.bool_]
    #: Of neither a synapse nor a bump.
    neither: Floats
    synapses: Floats
    bumps: Floats
    baselines: Floats

    @classmethod
    def of(
        cls, found: Posterior, prior: Prior, templates: Templates, level: Floats, has_gap: bool
    ) -> "Likelihoods":
        """Divide the posterior by the prior that it was found with."""
        rivals = prior.rivals(templates, has_gap)
        synapses = found.templates(True, templates.synapses)
        bumps = found.templates(False, templates.rivals)
        bumps = (bumps / (rivals + 1e-30)) @ _bump_classes(templates).T
        rest = synapses.sum(axis=(1, 2)) + (bumps * prior.bumps[int(has_gap)]).sum(axis=(1, 2))
        baselines = found.baselines() / np.exp(prior.log_baselines(level, has_gap))
        by_kind = baselines.reshape(len(level), -1, len(VARIANCES))
        return cls(
            np.full(len(level), has_gap),
            np.maximum(1 - rest, 1e-6),
            np.divide(synapses, prior.synapses(has_gap) + 1e-12, dtype=np.float32),
            bumps,
            np.take_along_axis(by_kind, _variances(_power(level))[:, None], axis=2),
        )


def learned_prior(seen: Likelihoods, prior: Prior, templates: Templates) -> Prior:
    """The prior that best explains these directions, by expectation-maximisation.

    The first prior enters as a few pairs that were not seen (Dempster, Laird and Rubin 1977).
    """
    first, (connected, shares, bumps, baselines) = first_prior(templates), prior
    gap, by_sign = seen.has_gap.astype(np.intp), seen.synapses.transpose(1, 0, 2)
    by_gap = gap == np.arange(2)[:, None]
    directions = by_gap.sum(axis=1, keepdims=True) + c.UNSEEN_PAIRS
    for _ in range(_EM_STEPS):
        as_synapses = (by_sign @ shares.astype("f4")[..., None])[..., 0].T * connected[gap]
        as_bumps = seen.bumps * bumps[gap]
        total = seen.neither + as_synapses.sum(axis=1) + as_bumps.sum(axis=(1, 2))

        numbers = ((connected[gap].T / total).astype("f4")[:, None] @ by_sign)[:, 0] * shares
        shares = _shares(_less_one(numbers, axis=1), templates)
        numbers = _less_one((by_gap / total) @ as_synapses, axis=1)
        connected = (numbers + c.UNSEEN_PAIRS * first.connected) / directions
        connected /= np.maximum(1 - connected.sum(axis=1, keepdims=True), 0.5)

        # A bump or a baseline is seen in both directions of its pair.
        numbers = 2 * _less_one(np.tensordot(by_gap / total / 2, as_bumps, 1), axis=(1, 2))
        bumps = (
            _usually_spread(numbers + c.UNSEEN_PAIRS * first.bumps, first) / directions[..., None]
        )
        bumps /= np.maximum(1 - bumps.sum(axis=(1, 2), keepdims=True), 0.5)

        chance = seen.baselines * baselines[gap]
        numbers = np.tensordot(by_gap / chance.sum(axis=(1, 2)) / 2, chance, 1)
        baselines = _less_one(numbers, axis=(1, 2)) + c.UNSEEN * first.baselines
        baselines /= baselines.sum(axis=(1, 2), keepdims=True)
    return Prior(connected, shares, bumps, baselines)


def _usually_spread(numbers: Floats, first: Prior) -> Floats:
    """The same numbers of bumps of each width, but nearer to the first prior in their spreads."""
    seen, usual = (x.reshape(2, 2, -1, len(c.BUMP_SPREADS)) for x in (numbers, first.bumps))
    spreads = seen + c.UNSEEN * usual / usual.sum(axis=3, keepdims=True)
    spreads /= spreads.sum(axis=3, keepdims=True)
    return (seen.sum(axis=3, keepdims=True) * spreads).reshape(numbers.shape)


def _less_one(numbers: Floats, axis: int | tuple[int, int]) -> Floats:
    """The numbers with a sum smaller by 1, so that a lone feature cannot vouch for itself."""
    return numbers * (1 - 1 / np.maximum(numbers.sum(axis=axis, keepdims=True), 1))
