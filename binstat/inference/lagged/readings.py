"""Weighing the readings of a correlogram against each other.

A reading says which of four slots hold a feature: a synapse in each direction, and two bumps.
Its evidence is built up one feature at a time: the sum over the templates of the new feature,
with the earlier ones at their best.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import constants as c
from .background import Model
from .evidence import FEATURE, Batch, Scan, log_evidence
from .templates import BACKWARD, BUMP, FORWARD

#: The slots that each reading fills, from the emptiest on; and the family of each slot.
FILLED = np.array(
    sorted((r for r in product((False, True), repeat=4) if r[2] or not r[3]), key=sum)
)
_FAMILY = (FORWARD, BACKWARD, BUMP, BUMP)
_MUTUAL = FILLED.tolist().index([True, True, False, False])


class Readings(NamedTuple):
    """All readings of a batch. The arrays are (reading, pair), and `features` has the slot too."""

    #: Normalised over the readings; minus infinity for those that were not worth weighing.
    log_probability: NDArray[np.float64]
    background: NDArray[np.intp]
    features: NDArray[Any]

    def best(self, slot: int | None = None) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """The background and features of each pair's best reading, or best that fills a slot."""
        allowed = FILLED[:, slot, None] if slot is not None else True
        reading = np.where(allowed, self.log_probability, -np.inf).argmax(axis=0)
        each = np.arange(len(reading))
        return self.background[reading, each], self.features[reading, each]

    def log_odds(self, slot: int) -> NDArray[np.float64]:
        """Of a feature in this slot against none (pair, 4), divided as its `shares` are."""
        filled = FILLED[:, slot]
        top = np.maximum(self.log_probability[filled].max(axis=0), -1e30)
        weight = np.exp(self.log_probability[filled] - top)
        parts = np.einsum("rp,rps->ps", weight, self.features["shares"][filled, :, slot])
        without = log_sum(self.log_probability[~filled], axis=0)
        return np.log(np.maximum(parts, 1e-300)) + (top - without)[:, None]


def log_sum(logs: NDArray[Any], axis: int) -> NDArray[Any]:
    """The log of the sum of the exponentials."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(logs - top, -80)).sum(axis=axis)) + top.squeeze(axis)


def weigh(model: Model, batch: Batch, odds: NDArray[Any], tested: NDArray[np.bool_]) -> Readings:
    """Weigh the readings, with the prior `odds` of the features."""
    search = _Search(model, batch, odds, tested)
    for parent, filled in enumerate(FILLED[:-1]):
        if parent == _MUTUAL:
            search.fit_mutual_afresh()
        rows = np.flatnonzero(search.total[parent] > _rival(search.total, filled) - c.PRUNING)
        search.extend(parent, rows)
        # A rough background may have swallowed the very feature that is looked for. So look
        # again under the smoothest kind, which comes first, at the same variance.
        smooth, rough = model.smoothest(search.background[parent, rows])
        search.extend(parent, rows[rough], start=smooth[rough])
    log_probability = search.total - log_sum(search.total, axis=0)
    return Readings(log_probability, search.background, search.features)


class _Search:
    """The best version of each reading so far. The arrays are (reading, pair)."""

    def __init__(self, model: Model, batch: Batch, odds: NDArray[Any], tested: Any) -> None:
        self.model, self.batch, self.odds, self.tested = model, batch, odds, tested
        shape = (len(FILLED), len(batch.x))
        self.total, self.background = np.full(shape, -np.inf), np.zeros(shape, np.intp)
        #: The part of `total` that comes from the features' priors and their other templates.
        self.log_weight = np.zeros(shape)
        self.features = np.zeros((*shape, 4), FEATURE)
        self.features["template"] = -1
        empty = log_evidence(model, batch, np.zeros((shape[1], 0), np.intp))
        self.total[0], self.background[0] = log_sum(empty, axis=1), empty.argmax(axis=1)

    def extend(self, parent: int, rows: NDArray[np.intp], start: Any = None) -> None:
        """Add each possible feature to a reading, looking under its background or under `start`."""
        if not len(rows):
            return
        part = self.batch.rows(rows) if len(rows) < len(self.batch.x) else self.batch
        earlier = self.features["template"][parent, rows][:, FILLED[parent]]
        first = self.background[parent, rows] if start is None else start
        scan = Scan(self.model, part, earlier, first)
        before, log_weight = self.total[parent, rows], self.log_weight[parent, rows]
        for slot, child in _children(FILLED[parent]):
            feature, z, gain, weight = scan.best(_FAMILY[slot], self.odds, self.tested)
            value = before + gain if start is None else np.full(len(rows), -np.inf)
            chosen = first.copy()

            # A clear feature may change which background fits, and that which template is best.
            clear = np.flatnonzero(np.abs(z) > c.REFIT_Z)
            for last in (False, True):
                if not len(clear):
                    break
                some = part.rows(clear)
                if last:
                    again = Scan(self.model, some, earlier[clear], chosen[clear])
                    found = again.best(_FAMILY[slot], self.odds, self.tested)
                    feature[clear], weight[clear] = found.feature, found.log_weight
                together = np.c_[earlier[clear], feature["template"][clear]]
                logs = log_evidence(self.model, some, together)
                value[clear] = log_sum(logs, axis=1) + log_weight[clear] + weight[clear]
                changed = logs.argmax(axis=1) != chosen[clear]
                chosen[clear] = logs.argmax(axis=1)
                clear = clear[changed & (value[clear] > before[clear] - c.PRUNING)]

            # A reading can be reached by several orders of its features: keep the best.
            better = value > self.total[child, rows]
            at = rows[better]
            self.total[child, at], self.background[child, at] = value[better], chosen[better]
            self.log_weight[child, at] = log_weight[better] + weight[better]
            self.features[child, at] = self.features[parent, at]
            self.features[child, at, slot] = feature[better]

    def fit_mutual_afresh(self) -> None:
        """Fit the two synapses in turns under the smoothest kind, where a rough one has won.

        A peak on one side and a trough on the other are together one skewed feature on a symmetric
        background. Once that has been chosen first, no second feature can mend it.
        """
        model, each = self.model, np.arange(self.total.shape[1])
        best = self.total.argmax(axis=0)
        smooth, rough = model.smoothest(self.background[best, each])
        rows = np.flatnonzero(rough & FILLED[best, :BUMP].any(axis=1))
        if not len(rows):
            return
        part, other, found = self.batch.rows(rows), np.zeros((len(rows), 0), np.intp), {}
        for slot in (FORWARD, BACKWARD) * 2:
            found[slot] = Scan(model, part, other, smooth[rows]).best(slot, self.odds, self.tested)
            other = found[slot].feature["template"][:, None]
        features = np.stack([found[FORWARD].feature, found[BACKWARD].feature], axis=1)
        log_weight = found[FORWARD].log_weight + found[BACKWARD].log_weight
        logs = log_evidence(model, part, features["template"])
        value = log_sum(logs, axis=1) + log_weight

        better = value > self.total[_MUTUAL, rows]
        at = _MUTUAL, rows[better]
        self.total[at], self.log_weight[at] = value[better], log_weight[better]
        self.background[at] = logs.argmax(axis=1)[better]
        self.features[_MUTUAL, rows[better], :BUMP] = features[better]


def _rival(total: NDArray[Any], filled: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The evidence to compare a reading with. Each synapse needs the best readings without it."""
    rivals = [
        total[~FILLED[:, slot]].max(axis=0) for slot in (FORWARD, BACKWARD) if not filled[slot]
    ]
    return np.min(rivals, axis=0) if rivals else total.max(axis=0)


def _children(filled: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The slots that can be filled next, each with the reading that results."""
    added = FILLED & ~filled
    one_more = (added.sum(axis=1) == 1) & (FILLED | ~filled).all(axis=1)
    return [(int(added[child].argmax()), int(child)) for child in np.flatnonzero(one_more)]
