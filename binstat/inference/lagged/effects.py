"""From readings to what is reported of each direction of a pair: its odds, delay and size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import constants as c
from . import noise
from .background import MIDDLING
from .evidence import sizes
from .fitting import Context, Fitted, Prepared, fit, probabilities, response
from .templates import BACKWARD, BUMP, FORWARD

#: One direction of a pair. `log_odds` is divided as a feature's `shares` are. `plain` says that the
#: correlogram holds little else. `template` is the
#: best synapse within the tested delays, and `height` its peak over the background. A typical
#: synapse with the z-value z has the efficacy ``(per_z + per_z_squared * z) * z``.
EFFECT = np.dtype(
    [
        ("target", np.int32),
        ("source", np.int32),
        ("log_odds", np.float32, 4),
        ("plain", np.bool_),
        ("template", np.int16),
        ("efficacy", np.float32),
        ("efficacy_se", np.float32),
        ("height", np.float32),
        ("per_z", np.float32),
        ("per_z_squared", np.float32),
    ]
)
#: The log odds of a reading that is ruled out.
_IMPOSSIBLE = -700.0


class Curves(NamedTuple):
    """The best reading with a synapse in one direction. Lags run so that it lies on the right."""

    #: The expected counts (pair, lag) without that synapse and with it. The background includes
    #: the echoes that the units' other spikes make of the synapse.
    background: NDArray[np.float64]
    fit: NDArray[np.float64]
    #: The synapse's position among the templates, and its z-value.
    template: NDArray[np.intp]
    z: NDArray[np.float64]


class Synapses(NamedTuple):
    """Sure synapses, whatever their delay. `excess` is their counts (synapse, lag from 0 on)."""

    target: NDArray[np.intp]
    source: NDArray[np.intp]
    excess: NDArray[np.float32]
    z: NDArray[np.float64]
    height: NDArray[np.float64]
    delay: NDArray[np.float64]
    level: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: list["Synapses"], n_lags: int) -> "Synapses":
        """All of these, which may be none."""
        units, numbers = np.zeros(0, np.intp), np.zeros(0)
        empty = cls(units, units, np.zeros((0, n_lags), np.float32), *[numbers] * 4)
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def rows(self, rows: Any) -> "Synapses":
        """Some of them."""
        return Synapses(*(field[rows] for field in self))


class Outcome(NamedTuple):
    """The effects (pair, direction), each pair's largest z-value, and the sure synapses."""

    effects: NDArray[Any]
    z: NDArray[np.float32]
    synapses: Synapses

    @classmethod
    def joined(cls, parts: list["Outcome"], context: Context) -> "Outcome":
        """All of these."""
        effects, z, synapses = zip(*parts, strict=True)
        joined = Synapses.joined(list(synapses), context.scale.reach + 1)
        return cls(np.concatenate(effects), np.concatenate(z), joined)


def analyse(prepared: Prepared, context: Context, paths: NDArray[Any] | None = None) -> Outcome:
    """Fit and measure these pairs."""
    effects = np.zeros((len(prepared.white), 2), EFFECT)
    z, sure = np.zeros((len(effects), 2), np.float32), []
    for fitted in fit(prepared, context, paths):
        for direction in (FORWARD, BACKWARD):
            effect = _estimated(fitted, direction, context)
            chance = probabilities(effect["log_odds"]).sum(axis=1)
            rows = np.flatnonzero(chance > c.CANDIDATE)
            if len(rows):
                found = curves(fitted, rows, direction, context)
                effect[rows], synapses = _measured(
                    effect[rows], found, fitted, rows, direction, context
                )
                z[fitted.rows[rows], direction] = np.abs(found.z)
                chance = probabilities(effect["log_odds"][rows]).sum(axis=1)
                sure.append(synapses.rows(chance > c.SURE))
            effects[fitted.rows, direction] = effect
    return Outcome(effects, z, Synapses.joined(sure, context.scale.reach + 1))


def oriented(values: NDArray[Any], direction: int) -> NDArray[Any]:
    """Arrays (pair, lag) with the lags of this direction on the right."""
    return values if direction == FORWARD else values[:, ::-1]


def curves(fitted: Fitted, rows: NDArray[Any], direction: int, context: Context) -> Curves:
    """Take the fit of these rows back to counts."""
    model, batch, prepared = fitted.model, fitted.batch.rows(rows), fitted.prepared.rows(rows)
    background, features = (part[rows] for part in fitted.readings.best(direction))
    templates = features["template"]
    size = sizes(model, batch, templates, background)
    rest = batch.x - np.einsum("ps,psl->pl", size, model.curves[templates])
    residual = np.zeros(prepared.roots.shape)
    residual[:, model.seen] = rest - model.smooth(rest @ model.vectors, background)
    residual *= batch.damping[:, None]
    coloured = noise.filtered(residual, 1 / response(prepared.pairs, context), context.scale)
    whole = prepared.roots - coloured * model.seen

    own = templates[:, direction]
    synapse = (size[:, direction] * batch.damping)[:, None] * model.templates.curves[own]
    # A shadow is the doing of refractoriness, and belongs to the background.
    synapse *= model.seen & (model.templates.curves[own] > 0)
    z = size[:, direction] * batch.damping * np.sqrt(model.precision[background, own])
    without, with_it = (
        oriented(noise.expected_counts(x), direction) for x in (whole - synapse, whole)
    )
    return Curves(without, with_it, own % model.templates.n_synapses, z)


def _estimated(fitted: Fitted, direction: int, context: Context) -> NDArray[Any]:
    """Every pair's effect, from the size of its best template. This is exact for weak ones."""
    templates, (target, source, _) = fitted.model.templates, fitted.prepared.pairs
    background, features = fitted.readings.best(direction)
    feature = features[:, direction]
    effect = np.zeros(len(target), EFFECT)
    effect["target"], effect["source"] = (
        (target, source) if direction == FORWARD else (source, target)
    )
    effect["log_odds"] = fitted.readings.log_odds(direction)
    effect["plain"] = (
        fitted.model.seen.all()
        & (fitted.model.mimicry[background] <= fitted.model.mimicry[MIDDLING])
        & (np.abs(features["size"][:, BUMP:]).max(axis=1) < c.PLAIN_BUMP)
    )
    effect["template"] = template = feature["tested_template"] % templates.n_synapses

    level = oriented(fitted.prepared.level, direction)
    # A unit on the scale of roots is worth so many counts.
    worth = np.sqrt(level[np.arange(len(level)), templates.peak_bin[template]] + 0.25)
    causes, damping = _causes(effect["source"], context), fitted.batch.damping
    per_size = damping * worth * templates.area[template] / causes
    effect["efficacy"] = feature["tested_size"] * per_size
    effect["efficacy_se"] = per_size / np.sqrt(feature["tested_precision"])
    effect["height"] = feature["tested_size"] * damping * templates.heights[template] / worth

    typical = templates.typical(*context.delays)
    precision = fitted.model.precision[background, templates.families[direction].start + typical]
    size = damping / np.sqrt(precision + c.FEATURE_SIZE**-2)
    usual_level = level[:, templates.peak_bin[typical]]
    effect["per_z"] = size * np.sqrt(usual_level + 0.25) * templates.area[typical] / causes
    effect["per_z_squared"] = size**2 / 4 / causes
    return effect


def _measured(
    effect: NDArray[Any], found: Curves, fitted: Fitted, rows: Any, direction: int, context: Context
) -> tuple[NDArray[Any], Synapses]:
    """The effects of candidates, from the counts above the background and so of any shape."""
    templates, each = context.templates, np.arange(len(rows))
    counts = oriented(fitted.prepared.pairs.counts[rows], direction)
    seen = oriented(fitted.model.seen[None], direction)
    start, stop = templates.window[found.template].T[..., None]
    inside = (start <= np.arange(counts.shape[1])) & (np.arange(counts.shape[1]) < stop) & seen
    observed, expected = (counts * inside).sum(axis=1), (found.background * inside).sum(axis=1)
    precision = fitted.readings.best(direction)[1]["tested_precision"][rows, direction]
    # The counts scatter, and the background is as uncertain as it can mimic the template.
    variance = np.maximum(observed, 1) + expected * np.maximum(1 / precision - 1, 0)
    variance += (c.SHAPE_ERROR * (observed - expected)) ** 2

    peak, level = templates.peak_bin[found.template], counts.mean(axis=1)
    excess = found.fit - found.background
    height = excess[each, peak] / np.maximum(found.background[each, peak], level / 4 + 0.003)
    above = found.fit[each, peak] - np.median(counts, axis=1)
    ends_trough = (height > 0) & (above < c.ABOVE_MEDIAN * excess[each, peak])
    effect["log_odds"][ends_trough, ::2] = _IMPOSSIBLE
    causes = _causes(effect["source"], context) * _showing(fitted, rows, direction, context)
    tested = effect["template"] == found.template
    effect["efficacy"][tested] = ((observed - expected) / causes)[tested]
    effect["efficacy_se"][tested] = (np.sqrt(variance) / causes)[tested]
    effect["height"][tested] = height[tested]
    units = effect["target"].astype(np.intp), effect["source"].astype(np.intp)
    # The counts of a strong synapse tell its shape better than any template.
    strong = (np.abs(found.z) > c.DOMINANT_Z)[:, None] & inside
    later = np.where(strong, counts - found.background, excess)[:, context.scale.reach :]
    delay = templates.peak[found.template]
    return effect, Synapses(*units, later.astype(np.float32), np.abs(found.z), height, delay, level)


def _showing(fitted: Fitted, rows: Any, direction: int, context: Context) -> NDArray[np.float64]:
    """The size that is fitted to a synapse of size 1, among the echoes of the source's bursts.

    A correlogram holds the synapse convolved with the source's autocorrelogram (Spivak et al.
    2022). The background takes up those echoes, and with them a little of the synapse.
    """
    model, pairs = fitted.model, fitted.prepared.pairs.rows(rows)
    background, features = (part[rows] for part in fitted.readings.best(direction))
    template = features["template"][:, direction]
    spectrum = context.spectra[pairs.source if direction == FORWARD else pairs.target]
    through = spectrum * response(pairs, context)
    seen = noise.filtered(model.templates.curves[template], through, context.scale)[:, model.seen]
    weighted = model.curves[template] - model.smooth(model.projected[template], background)
    size = (weighted * seen).sum(axis=1) / np.maximum(model.precision[background, template], 1e-6)
    return np.clip(size, 1 / c.MOST_ECHO, c.MOST_ECHO)


def _causes(source: NDArray[Any], context: Context) -> NDArray[np.float64]:
    """The source's spikes, less the share whose effect the mean over trials has taken away."""
    return context.spikes[source] * (1 - context.chance.own_share)
