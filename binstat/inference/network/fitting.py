"""From the counts of two halves to the arrays of a spiking network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...correlograms.pair_counts import Units
from ...model.errors import listing, warn
from ...model.spiking import Filter, Floats
from ...theory.hawkes import damping_needed
from .counts import Counts
from .equations import equations, in_boxes
from .separation import Parts, Separation, diagonal
from .synapses import Shapes

#: Units with fewer spikes are left out.
FEWEST_SPIKES = 20
#: The numbers of hidden components that are tried, and the units that each one needs.
_HIDDEN, UNITS_PER_COMPONENT = (1, 2, 4, 8, 16), 4
_SHRINKAGES, _PARTS_ALONE = (16.0, 6.0, 2.0, 0.5), 1e6
#: A longer step, in seconds, hides much of a fast synapse.
_COARSE_STEP = 0.0025
#: The choice is made on at most so many units, the most active ones.
_MOST_TESTED = 128
#: A unit is refractory while its autocorrelogram stays below this share of its later peak.
_REFRACTORY_SHARE, _LONGEST_REFRACTORY = 0.05, 0.005


class Layout(NamedTuple):
    """The edges of the lags of the result's kernel, and of its drive."""

    kernel: Floats
    drive: Floats


class Choice(NamedTuple):
    """What predicted the held-out half best, and how well."""

    hidden: int
    shrinkage: float
    explained: float


def fit(
    halves: list[Counts], labels: NDArray[np.generic], layout: Layout, hidden: int | None
) -> dict[str, Floats | float]:
    """The variables of the network. `hidden` is the number of components, or None to choose."""
    if (step := halves[0].step) > _COARSE_STEP:
        warn(
            f"The times have steps of {1000 * step:.3g} ms. What a synapse does within one step "
            "counts as hidden drive, so W may be far too small. Use exact times, or finer bins."
        )
    halves = [half.up_to(layout.drive[-1]) for half in halves]
    everything = halves[0].plus(halves[1])
    copied = _copied(everything)
    kept = _usable(everything.spikes, copied, labels)
    counts = everything.of(kept)
    # The boxes are the drive's, moved to the nearest edges of the bins.
    nearest = np.abs(counts.edges[:, None] - layout.drive).argmin(axis=0)
    edges = counts.edges[np.union1d(nearest, [1, 2])]
    last = max(np.abs(edges - layout.kernel[-1]).argmin(), 2)
    shapes = Shapes(edges, edges[last])

    tested = np.sort(kept[np.argsort(-counts.spikes, kind="stable")[:_MOST_TESTED]])
    first, second = (half.of(tested) for half in halves)
    choice = _choose(first, second, everything.rate[tested], edges, shapes, hidden)
    separation = Separation(counts, equations(counts, edges, counts.rate), edges, shapes)
    parts = separation.parts(choice.hidden)
    total = separation.total(parts, choice.shrinkage)
    causal = parts.synapse / separation.scale
    diagonal(causal)[:] = diagonal(total) - diagonal(parts.shared) / separation.scale
    causal[0] = causal[last:] = 0

    to_spikes = np.sqrt(counts.rate[:, None] / counts.rate)
    to_rate = (to_spikes / np.sqrt(np.diff(edges))[:, None, None]).astype(np.float32)
    kernel, both = _stable(Filter(edges, causal * to_rate), Filter(edges, total * to_rate), layout)
    kernel = kernel.between(layout.kernel)
    drive = both.between(layout.drive).values - kernel.between(layout.drive).values
    W, error = kernel.integral(), parts.error / separation.scale * to_spikes
    # W is too large by this much if a spike causes one spike at most, and not a Poisson number.
    error = np.hypot(error, np.maximum(W, 0) ** 3 / (2 * to_spikes**2))
    own_pairs = diagonal(separation.pairs)[1:last].sum(axis=0)
    np.fill_diagonal(error, np.sqrt(own_pairs + 1) / counts.spikes)
    baseline = everything.rate
    baseline[kept] -= W @ counts.rate

    def of_all(values: Floats, missing: float) -> Floats:
        filled = np.full((*values.shape[:-2], len(labels), len(labels)), missing, values.dtype)
        filled[..., kept[:, None], kept] = values
        return filled if filled.ndim == 2 else filled.transpose(1, 2, 0)

    revealed = of_all(drive, 0)
    revealed[..., 0] += copied / layout.drive[1]
    return {
        "kernel": of_all(kernel.values, 0),
        "drive": revealed,
        "W": of_all(W, np.nan),
        "W_se": of_all(error, np.nan),
        "baseline": baseline,
        "rate": everything.rate,
        "refractory": _refractory(everything),
        "hidden": choice.hidden,
        "shrinkage": choice.shrinkage,
        "explained": choice.explained,
    }


def _copied(counts: Counts) -> Floats:
    """For each duplicate (target), the share of its original's (source) spikes that it repeats.

    Of two units that have most of their spikes in common, the less active is the duplicate.
    """
    shared, rank = counts.shared(), np.argsort(np.argsort(-counts.spikes, kind="stable"))
    alike = np.minimum(shared, shared.T) * (rank[:, None] > rank)
    is_copy = (alike > 0.5) & (alike.argmax(axis=1)[:, None] == np.arange(len(rank)))
    return shared * (is_copy & (counts.spikes[:, None] >= FEWEST_SPIKES))


def _usable(spikes: Floats, copied: Floats, labels: NDArray[np.generic]) -> Units:
    """The units that can be fitted. The others are named."""
    sparse = spikes < FEWEST_SPIKES
    if sparse.all():
        raise ValueError(
            f"No unit has the {FEWEST_SPIKES} spikes that a fit needs. Use a longer recording."
        )
    copies = [f"{labels[k]} of {labels[l]}" for k, l in np.argwhere(copied)]
    reasons = {
        "are silent": labels[spikes == 0].tolist(),
        f"have fewer than {FEWEST_SPIKES} spikes": labels[sparse & (spikes > 0)].tolist(),
        "are duplicates, with most of their spikes at the times of another's": copies,
    }
    if named := [f"These units {why}: {listing(who)}." for why, who in reasons.items() if who]:
        warn(" ".join(named) + " They are left out of the fit, and their W is NaN.")
    return np.flatnonzero(~sparse & ~copied.any(axis=1))


def _choose(
    first: Counts, second: Counts, rate: Floats, edges: Floats, shapes: Shapes, hidden: int | None
) -> Choice:
    """Fit the first half, and keep what best predicts the cross-correlograms of the second.

    With the prediction P = A C and the halves' Q₁ and Q₂, the gain is Σ (2 P Q₂ − P²). Since the
    halves' noise is independent, Σ Q₁ Q₂ estimates the structure that there is to predict.
    """
    separation = Separation(first, equations(first, edges, rate), edges, shapes)
    different = ~np.eye(len(rate), dtype=bool)
    held_out = in_boxes(second.covariance(rate), second.edges, edges)[:, different].astype(float)
    products = np.sum(separation.system.Q[:, different] * held_out, axis=0)
    # Structure makes positive products, so the negative ones show the noise.
    structure, noise = products.sum(), np.sqrt(2 * np.sum(np.minimum(products, 0) ** 2))

    def gain(parts: Parts, shrinkage: float) -> float:
        P = separation.system.predicted(separation.total(parts, shrinkage))[:, different]
        return float(np.sum(P * (2 * held_out - P)))

    if hidden is None:
        hidden, best_gain, parts = 0, -np.inf, None
        margin = max(structure / 10_000, noise / 5)
        for number in _HIDDEN:
            if number * UNITS_PER_COMPONENT > len(rate) or number > max(4 * hidden, 1):
                break
            parts = separation.split(number, parts)
            if (gained := gain(parts, _PARTS_ALONE)) > best_gain + margin:
                hidden, best, best_gain = number, parts, gained
        # False synapses can predict as well as the drive that they stand for. The drive wins a tie.
        without = separation.parts(0)
        is_slight = not hidden or np.sum(best.shared**2) / separation.scale**2 < margin
        if is_slight or gain(without, _PARTS_ALONE) > best_gain + max(margin, structure / 100):
            hidden, best = 0, without
    else:
        best = separation.parts(hidden)

    gains = {shrinkage: gain(best, shrinkage) for shrinkage in _SHRINKAGES}
    shrinkage = max(gains, key=gains.__getitem__)
    explained = min(gains[shrinkage] / structure, 1) if structure > 3 * noise else np.nan
    return Choice(hidden, shrinkage, explained)


def _stable(kernel: Filter, both: Filter, layout: Layout) -> tuple[Filter, Filter]:
    """The kernel, and kernel and drive together, damped if either would let activity grow."""
    results, notes = [], []
    for name, fitted in (("the kernel", kernel), ("the kernel and the drive together", both)):
        if damping := damping_needed(fitted, layout.kernel[1] - layout.kernel[0]):
            notes.append(f"{name} by exp(-{damping:g} lag / s)")
        results.append(fitted.damped(damping))
    if notes:
        warn(
            f"The fit was unstable, and is made stable by multiplying {', and '.join(notes)}. "
            "The recording may be too short, or its rates may drift: restrict it to one state."
        )
    return results[0], results[1]


def _refractory(counts: Counts) -> Floats:
    """The time up to which each unit's autocorrelogram is all but empty."""
    own = diagonal(counts.pairs)
    level = _REFRACTORY_SHARE * own[: int(4 * _LONGEST_REFRACTORY / counts.step) + 2].max(axis=0)
    empty = np.cumprod(own < level, axis=0).sum(axis=0)
    return np.minimum(counts.edges[empty], _LONGEST_REFRACTORY)
