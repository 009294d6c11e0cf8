"""Weighing the readings of a correlogram against each other.

The prepared correlogram is x = β T + γ U + baseline + noise. T is a synapse from source to target,
or a rival of one, or absent. U is a companion: a second rival, or absent. All of it is Gaussian, so
the evidence for each reading (its marginal likelihood) has a closed form.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.baseline import VARIANCES
from ...correlograms.noise import Floats
from ...correlograms.tiles import Rows
from . import constants as c
from .templates import Model

Indices = NDArray[np.intp]
#: A baseline of middling roughness, under which the size of the largest synapse is judged.
_MIDDLING = len(VARIANCES) + 4


def log_factor(score: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The log Bayes factor of a template with Tᵀ Σ⁻¹ x and Tᵀ Σ⁻¹ T, and its size's prior variance.

    That variance is v = s² + β² / 2 for the fitted size β, so no feature is too large for it. The
    factor is exp(score² v / 2 (1 + precision v)) / √(1 + precision v).
    """
    least, precision = c.FEATURE_SIZE**2, np.maximum(precision, 1e-6)
    variance = least + (score / (precision + 0.1 / least)) ** 2 / 2
    spread = 1 + precision * variance
    return (score**2 * variance / spread - np.log(spread)) / 2, variance


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """The log of the sum of the exponentials."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(logs - top, -80)).sum(axis=axis)) + top.squeeze(axis)


class Family(NamedTuple):
    """Some templates, their log prior odds (sign, template), and 1 for those that are tested."""

    members: Indices
    log_odds: Floats
    tested: Floats

    @classmethod
    def of(cls, members: Indices, odds: Floats, tested: NDArray[np.bool_]) -> "Family":
        """The family with these odds."""
        return cls(members, np.log(odds + 1e-30).astype(np.float32), tested.astype(np.float32))


class Families(NamedTuple):
    """The synapses from source to target; those of them that make a first look; and the rivals."""

    synapses: Family
    first_look: Family
    rivals: Family


class Scan(NamedTuple):
    """A whole family, tried under one baseline for each row."""

    #: Of the family against no such feature.
    log_odds: Floats
    #: Each template's share (row, template) in that, negative if it is a trough; and the shares of
    #: peaks and troughs (row, sign), in all and within the tested delays.
    terms: Floats
    signs: Floats
    tested: Floats
    #: The best template (row, sign).
    best: Indices

    @property
    def template(self) -> Indices:
        """The best template of the likelier sign."""
        return self.best[np.arange(len(self.best)), self.signs.argmax(axis=1)]


class Reading(NamedTuple):
    """The log of prior times evidence (row, baseline) for some `rows` of the correlograms."""

    rows: Indices
    log_evidence: Floats
    #: The feature T, if there is one.
    scan: Scan | None = None
    family: Family | None = None
    is_synapse: bool = False


class Search:
    """Looks for one more feature in correlograms, beside the template `given` for each, if any."""

    def __init__(
        self, model: Model, x: Floats, log_prior: Floats, given: Indices | None = None
    ) -> None:
        self.model, self.x, self.log_prior, self.given = model, x, log_prior, given
        self.projected = x @ model.vectors
        #: The log evidence (row, baseline) without that further feature.
        self.without = log_prior + model.baselines.log_evidence(self.projected)
        if given is not None:
            # With its size integrated out, U takes Σ⁻¹ U Uᵀ Σ⁻¹ times `spread` from Σ⁻¹.
            score, precision = model.scores(given, x, self.projected), model.precision[:, given].T
            factor, variance = log_factor(score, precision)
            self.spread = 1 / (np.maximum(precision, 0) + 1 / variance)
            self.size = score * self.spread
            self.without += factor
        #: The best baseline of the smoothest kind, under which a feature is first looked for.
        self.smoothest = self.without[:, : len(VARIANCES)].argmax(axis=1)

    def beside(self, rows: Rows, given: Indices, log_odds: Floats | float = 0.0) -> "Search":
        """The search in some rows beside a template, which stands for features with these odds."""
        return Search(self.model, self.x[rows], self.log_prior[rows] + log_odds, given)

    def scan(self, family: Family, baseline: Indices | None = None) -> Scan:
        """Try each template, by default under the `smoothest` baseline."""
        from ...kernels.template_sums import sum_templates

        model, n, curves = self.model, len(self.x), self.model.curves[family.members]
        baseline = self.smoothest if baseline is None else baseline
        weighted = model.weighted(self.x, self.projected, baseline)
        precision = model.precision[:, family.members][baseline]
        if self.given is not None:
            given = model.weighted(model.curves[self.given], model.projected[self.given], baseline)
            weighted -= given * self.size[np.arange(n), baseline, None]
            precision -= (given @ curves.T) ** 2 * self.spread[np.arange(n), baseline, None]
        terms, least = weighted @ curves.T, np.float32(c.FEATURE_SIZE**2)
        sums, best, top = np.empty((n, 2, 2), "f4"), np.empty((n, 2), np.intp), np.empty(n, "f4")
        sum_templates(terms, precision, family.log_odds, family.tested, least, sums, best, top)
        total = sums[:, 0].sum(axis=1, keepdims=True)
        terms /= total
        shares = np.maximum(sums / total[..., None], 1e-30)
        log_odds = top + np.log(total[:, 0])
        return Scan(log_odds, terms, shares[:, 0], shares[:, 1], family.members[best])

    def factors(self, template: Indices) -> Floats:
        """The log Bayes factor (row, baseline) of each row's own template."""
        model = self.model
        score = model.scores(template, self.x, self.projected)
        precision = model.precision[:, template].T
        if self.given is not None:
            overlap = model.scores(template, model.curves[self.given], model.projected[self.given])
            score, precision = score - overlap * self.size, precision - overlap**2 * self.spread
        return log_factor(score, precision)[0]

    def weigh(self, family: Family, looks: list[Scan] | None = None) -> tuple[Floats, Scan]:
        """The log evidence (row, baseline) with any one template of the family.

        The templates are summed under the baseline that best suits one which earlier `looks` have
        found. The other baselines are taken to differ for all templates as they do for the best.
        """
        found = (
            [self.scan(family).template] if looks is None else np.hstack([x.best for x in looks]).T
        )
        baseline = (self.without + np.max([self.factors(one) for one in found], axis=0)).argmax(
            axis=1
        )
        scan = self.scan(family, baseline)
        factors = self.factors(scan.template)
        others = scan.log_odds - factors[np.arange(len(baseline)), baseline]
        return self.without + factors + others[:, None], scan


def weighed(search: Search, families: Families) -> "Posterior":
    """All readings that are worth weighing.

    Most correlograms hold nothing, and one short scan is enough to show that.
    """
    (synapses, first_look, rivals), n_rows = families, len(search.x)
    first, prior_odds = search.scan(first_look), log_sum(first_look.log_odds.ravel())
    may_hold = first.log_odds > max(np.log(c.CANDIDATE), prior_odds)
    quiet, rows = np.flatnonzero(~may_hold), np.flatnonzero(may_hold)
    without, scan = search.without[quiet], Scan._make(field[quiet] for field in first)
    found = [
        Reading(quiet, without),
        Reading(quiet, without + scan.log_odds[:, None], scan, first_look, True),
    ]
    damping = np.ones(n_rows, np.float32)
    if not len(rows):
        return Posterior(found, damping)

    damping[rows] = _damping(search, rows)
    search = Search(search.model, search.x[rows] / damping[rows, None], search.log_prior[rows])
    first = search.scan(synapses)
    # A baseline that was fitted without a long synapse has taken much of it. A flat one has not.
    looks = [first, search.scan(synapses, np.zeros(len(rows), np.intp))]
    found += [Reading(rows, search.without), *_with_feature(search, rows, synapses, rivals, looks)]
    for own, companion, log_odds in _companions(search, first, synapses, rivals):
        found += _with_feature(search.beside(own, companion, log_odds), rows[own], synapses, rivals)
    return Posterior(found, damping)


def _companions(
    search: Search, first: Scan, synapses: Family, rivals: Family
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """The rows that have a companion, its template, and the log prior odds that it stands for.

    It is the best rival beside the best synapse. The best synapse of the other sign may have a
    second one. Neither may be just the first synapse again, in the guise of a bump.
    """
    curves = search.model.templates.curves
    log_odds = np.full((2, len(curves)), -np.inf)
    log_odds[0, synapses.members] = synapses.log_odds[0]
    log_odds[1, rivals.members] = rivals.log_odds[0]
    is_synapse = log_odds[0] > log_odds[1]
    likelier, earlier = first.signs.argmax(axis=1), np.full(len(search.x), -1)
    for is_second in (False, True):
        at = np.arange(len(earlier)), likelier ^ is_second
        own = np.flatnonzero(first.log_odds + np.log(first.signs[at]) > np.log(c.CANDIDATE))
        beside = search.beside(own, first.best[at][own])
        scan = beside.scan(rivals)
        factor = beside.factors(scan.template)[np.arange(len(own)), beside.smoothest]
        is_new = (scan.log_odds > np.log(10 * c.CANDIDATE)) & (scan.template != earlier[own])
        overlap = np.einsum("pl,pl->p", curves[scan.template], curves[first.template[own]])
        is_new &= ~(is_synapse[scan.template] & (overlap > 0.5))
        earlier[own] = scan.template
        yield own[is_new], scan.template[is_new], (scan.log_odds - factor)[is_new, None]


def _with_feature(
    search: Search, rows: Indices, synapses: Family, rivals: Family, looks: list[Scan] | None = None
) -> list[Reading]:
    """The readings with a synapse, and with a rival."""
    if not len(rows):
        return []
    return [
        Reading(rows, *search.weigh(synapses, looks), synapses, True),
        Reading(rows, *search.weigh(rivals), rivals),
    ]


def _damping(search: Search, rows: Indices) -> Floats:
    """By how much to scale a correlogram down, where a feature is so large that it must misfit."""
    model, x = search.model, search.x[rows]
    tried = model.templates.sharp_or_stand_in
    weighted = model.weighted(x, search.projected[rows], np.array(_MIDDLING))
    z = weighted @ model.curves[tried].T / np.sqrt(model.precision[_MIDDLING, tried] + 0.04)
    return (1 + (np.abs(z).max(axis=1) / c.LARGEST_Z) ** 4) ** 0.25


class Posterior:
    """The readings of some correlograms, each with its log probability."""

    def __init__(self, found: list[Reading], damping: Floats) -> None:
        self.readings, self.damping, self.n_rows = found, damping, len(damping)
        totals = [log_sum(reading.log_evidence) for reading in found]
        self.log_total = np.full(self.n_rows, -np.inf)
        for reading, total in zip(found, totals, strict=True):
            self.log_total[reading.rows] = np.logaddexp(self.log_total[reading.rows], total)
        self.probability = [
            np.exp(np.maximum(total - self.log_total[reading.rows], -60))
            for reading, total in zip(found, totals, strict=True)
        ]

    def synapse(self) -> tuple[Floats, Floats, Indices]:
        """The odds (row, sign) of a synapse, the share of them that is tested, and its template."""
        rest, (signs, tested, most) = np.zeros(self.n_rows), np.zeros((3, self.n_rows, 2))
        best = np.zeros((self.n_rows, 2), np.intp)
        for (rows, _, scan, _, is_synapse), chance in zip(
            self.readings, self.probability, strict=True
        ):
            if scan is None or not is_synapse:
                rest[rows] += chance
                continue
            own = chance[:, None] * scan.signs
            best[rows] = np.where(own > most[rows], scan.best, best[rows])
            most[rows] = np.maximum(most[rows], own)
            signs[rows] += own
            tested[rows] += chance[:, None] * scan.tested
        log_odds = np.log(signs / rest[:, None])
        # Evidence that is beyond doubt is scaled up again, so that it grows with the synapse.
        log_odds += (self.damping[:, None] - 1) * np.maximum(log_odds - np.log(c.SURE), 0)
        return np.exp(np.minimum(log_odds, 70)), tested / signs, best

    def _terms(self, of_synapses: bool) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
        """For the readings with a synapse, or a rival: rows, templates, probability and terms."""
        for reading, chance in zip(self.readings, self.probability, strict=True):
            if reading.scan and reading.family and reading.is_synapse == of_synapses:
                yield reading.rows, reading.family.members, chance, reading.scan.terms

    def mean(self, of_templates: Floats) -> Floats:
        """The mean of a number that each template has, if there is a synapse."""
        total, weight = np.zeros((2, self.n_rows))
        for rows, members, chance, terms in self._terms(of_synapses=True):
            total[rows] += chance * (np.abs(terms) @ of_templates[members])
            weight[rows] += chance
        return total / weight

    def templates(self, of_synapses: bool, members: slice) -> Floats:
        """The probability (row, sign, template) of each synapse, or of each rival."""
        result = np.zeros((self.n_rows, 2, members.stop - members.start), np.float32)
        for rows, _, chance, terms in self._terms(of_synapses):
            terms = terms * chance[:, None].astype(np.float32)
            terms[np.abs(terms) < 1e-20] = 0  # Tiny numbers are slow to multiply.
            result[rows, 0] += np.maximum(terms, 0)
            result[rows, 1] -= np.minimum(terms, 0)
        return result

    def baselines(self) -> Floats:
        """The probability (row, baseline) of each baseline."""
        result = np.zeros((self.n_rows, self.readings[0].log_evidence.shape[1]))
        for rows, log_evidence, *_ in self.readings:
            result[rows] += np.exp(np.maximum(log_evidence - self.log_total[rows, None], -60))
        return result
