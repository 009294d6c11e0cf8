"""Frames that are longer than a synaptic delay, as in calcium imaging.

Three things mislead a test that asks which unit predicts which a frame later.

- In a population burst all units are active in a typical order, whatever their wiring. Such frames
  are left out (Stetter, Battaglia, Soriano and Geisel 2012, PLoS Comput Biol 8:e1002653).
- What two units share within one frame can spill into the next in both directions. For such a pair
  only the difference between the two directions counts.
- A microscope that reads the cells in turn makes those that it reads late seem to lead.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.grid import Grid
from ..quality.findings import Finding, boxed, unboxed
from ..results.fdr import call_signs
from ..runtime.tasks import Task, task, total
from ..statistics.binned import Binned
from ..statistics.pieces import Piece, RasterPiece, Segments
from .errors import blend, robust_sd
from .measurement import Measurement
from .measurement.stretches import Patch
from .precision import precision

POPULATION_BURSTS = "population bursts"

#: From this step on, in seconds, most of a synapse's effect can fall within one frame.
_SHORTEST_FRAME = 0.00999
#: Among fewer units, a population burst cannot be told from their connections.
_FEWEST_UNITS = 10
#: Activity is summed over so many frames. A burst has so many times the usual number of onsets,
#: and at least one for this share of the units. So many frames to each side go with it.
_WINDOW, _TIMES_USUAL, _SHARE_OF_UNITS, _MARGIN = 5, 4, 0.2, 2
#: z-values of a link within the frame: from the first on it shows a scan's order, and from the
#: second the user is told if it has no direction.
_LINKED, _STRONG = 3.5, 7.0


class Burstiness(NamedTuple):
    """Each field holds two sums: over the frames in bursts, and over all."""

    frames: np.ndarray
    activity: np.ndarray
    #: Of the number of active units, about its mean between the bursts.
    squares: np.ndarray

    def __add__(self, other: Any) -> "Burstiness":
        return Burstiness(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    @property
    def prevails(self) -> bool:
        """Whether bursts hold most of the activity, or two thirds of the sum of all covariances.

        Drive that varies smoothly has peaks too, but they hold less.
        """
        return self.activity[0] > self.activity[1] / 2 or self.squares[0] > self.squares[1] / 1.5


class Frames:
    """What a test without delays may use of a Measurement: all of it, unless it is imaging."""

    def __init__(self, measurement: Measurement) -> None:
        self._all, source = measurement, measurement.source
        # Only simulated binary units carry a tau, and their states act without delay.
        self._is_imaging = (
            isinstance(source, Binned)
            and source.grid.dt >= _SHORTEST_FRAME
            and "tau" not in measurement.labelled.coords
            and not measurement.remove_trial_mean
        )
        self._bursts: Task = None
        if self._is_imaging and len(source.labels) >= _FEWEST_UNITS:
            split = [[task(_split, part) for part in block] for block in measurement.blocks]
            self._quiet = measurement.of([[part[0] for part in block] for block in split])
            self._bursts = total(part[1] for block in split for part in block)

    def select(self, of: Callable[[Measurement], Task]) -> Task:
        """This task of the Measurement; or of the frames between bursts, if those prevail.

        That is known only after the pass, which therefore counts both.
        """
        if self._bursts is None:
            return of(self._all)
        return task(_selected, self._bursts, of(self._quiet), of(self._all))

    def concluded(self, found: Task, fdr: float) -> Task:
        """A test's variables, with `p_value` and the `findings`."""
        moments = self.select(lambda part: part.moments) if self._is_imaging else None
        labels = self._all.source.labels
        phase = np.broadcast_to(self._all.labelled.coords.get("scan_phase", 0.0), labels.shape)
        return task(_concluded, found, moments, self._bursts, labels, phase, fdr)


def _selected(bursts: Burstiness, between: Any, everything: Any) -> Any:
    return between if bursts.prevails else everything


def burst_frames(active: np.ndarray) -> np.ndarray:
    """Which frames of binary activity (unit, frame) belong to a population burst.

    A burst is found by its onsets, since cells may glow for long. It lasts while the number of
    active units is more than two standard deviations above its median.
    """
    from scipy.ndimage import binary_dilation, convolve1d, label

    onsets = np.r_[0, np.count_nonzero(active[:, 1:] > active[:, :-1], axis=0)]
    onsets, level = convolve1d([onsets, np.count_nonzero(active, axis=0)], np.ones(_WINDOW))
    peaks = onsets > max(_TIMES_USUAL * (np.median(onsets) + 1), _SHARE_OF_UNITS * len(active), 8)
    low, median = np.quantile(level, [0.16, 0.5])
    raised = level > median + 1 + 2 * max(median - low, np.sqrt(median + 1))
    episode = label(raised)[0]
    return binary_dilation(raised & np.isin(episode, episode[peaks]), iterations=_MARGIN)


def _split(pieces: Sequence[Piece]) -> tuple[Sequence[Piece], Burstiness]:
    """A stretch without its bursts, each of which then ends an epoch; and what they held."""
    patch = Patch.of(pieces)
    active = patch.unpacked(patch.rows(pieces))
    burst = burst_frames(active)
    if np.count_nonzero(~burst) < 2:
        burst[:] = False
    number = np.count_nonzero(active, axis=0)
    terms = np.ones(patch.size), number, (number - number[~burst].mean()) ** 2
    held = Burstiness(*(np.array([term[burst].sum(), term.sum()]) for term in terms))
    if not burst.any():
        return pieces, held

    is_last = np.r_[burst[1:], True]
    for segments in (piece.segments for piece in pieces):
        is_last[(patch.places(segments) + segments.own - 1)[segments.own == segments.length]] = True
    sizes = np.diff(np.r_[-1, np.flatnonzero(is_last[~burst])])
    grid = Grid(1.0, np.zeros(len(sizes)), sizes)
    segments = Segments.cut(grid, 0, grid.size, grid.size, 1, range(1))
    quiet = np.ascontiguousarray(active[None, :, ~burst])
    return [RasterPiece([quiet], np.arange(len(active)), segments, grid)], held


def same_frame(moments: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the z-value of its link within the frame, and its mean delay in frames.

    In the paper's model, what the last frame does not predict is independent between units. The
    link is the partial correlation of those innovations.
    """
    m, change = moments["m"], moments["fluctuations"].step * moments["slope"]
    B = change @ precision(m, moments["C"]).matrix
    innovations = -(change + change.T + B @ change.T)
    # The ends of epochs enter C but not the slope, which can leave slightly negative variances.
    P = np.linalg.pinv(innovations, 1e-10, hermitian=True)
    scale = np.sqrt(np.where(np.diag(P) > 0, np.diag(P), np.nan))
    together = -P / np.outer(scale, scale)
    # Between sparse units the evidence is a few coincidences, this many times those by chance.
    ratio = np.maximum(1 + np.outer((1 - 2 * m) * scale, (1 - 2 * m) * scale) * together, 0)
    later = np.maximum(B * scale[:, None] / scale, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        delay = (later - later.T) / (together + later + later.T)
    return together * np.sqrt(moments["n_pairs"] / blend(ratio)), delay


def scan_order(linked: np.ndarray, delay: np.ndarray) -> np.ndarray | None:
    """Each unit's offset in time, if differences of such offsets explain the links' delays.

    A synapse's delay is as likely to go with any order of the units as against it.
    """
    from scipy.stats import chi2

    laplacian = np.diag(linked.sum(axis=1)) - linked
    offset, _, rank, _ = np.linalg.lstsq(laplacian, np.where(linked, delay, 0).sum(axis=1))
    if (spare := linked.sum() // 2 - rank) < 1:
        return None
    left = np.sum((delay - (offset[:, None] - offset))[linked] ** 2) / 2
    allowed = min(chi2.ppf(1e-3, spare), 2 / 3 * spare) * np.mean(delay[linked] ** 2)
    return offset if left < allowed else None


def _directed(
    score: np.ndarray,
    moments: dict[str, Any],
    bursting: bool,
    labels: np.ndarray,
    phase: np.ndarray,
    fdr: float,
) -> tuple[np.ndarray, list[Finding]]:
    """The scores as evidence of a direction, and what the user must know of that.

    Where the `phase` of the scan is known to differ, `quality` withholds the pairs across planes
    and says so. They are left alone here, and no order is sought.
    """
    from scipy.special import ndtr

    def calls(score: np.ndarray) -> np.ndarray:
        return call_signs(score, 2 * ndtr(-np.abs(score)), fdr) != 0

    link, delay = same_frame(moments)
    if len(link) >= _FEWEST_UNITS:  # Shared drive links all pairs a little.
        link /= max(robust_sd(np.nan_to_num(link)), 1)
    one_plane = phase[:, None] == phase
    within = one_plane & (link > np.fmax(np.abs(score), np.abs(score.T)).clip(min=2))
    difference = np.sign(score) * (score - np.nan_to_num(score.T)) / np.sqrt(2)
    directed = np.where(within, np.sign(score) * np.clip(difference, 0, np.abs(score)), score)
    offset = scan_order(np.minimum(link, link.T) > _LINKED, delay) if one_plane.all() else None
    if offset is not None:
        directed = np.where((offset[:, None] > offset) | within, 0 * directed, directed)

    called = calls(directed)
    noticed = (calls(score) | (within & (link > _STRONG))) & one_plane.all()
    pairs = (noticed | noticed.T) & ~called & ~called.T
    if number := int(np.triu(pairs).sum()):
        seen = (
            f"No direction can be told for {number:,} pair{'s' * (number > 1)} whose cells are "
            "active within one frame of each other. Such pairs are not called."
        )
    elif bursting and not called.any():
        seen = "No direction can be told for any pair, so none is called."
    else:
        return directed, []
    if offset is not None:
        seen += " Their delays follow one order of the cells, as when a microscope scans them."
    advice = (
        "A synapse is quicker than a frame: partial_correlation ranks the pairs without a "
        "direction. If the cells were not all read at the same instant, calls may be reversed."
    )
    units = labels[pairs.any(axis=0)] if number else labels
    return directed, [Finding("no direction", units.tolist(), seen, advice)]


def _concluded(
    found: dict[str, Any],
    moments: dict[str, Any] | None,
    bursts: Burstiness | None,
    labels: np.ndarray,
    phase: np.ndarray,
    fdr: float,
) -> dict[str, Any]:
    from scipy.special import ndtr

    score, findings = found["score"], list(unboxed(found.get("findings", boxed(()))))
    bursting = bursts is not None and bursts.prevails
    if bursts is not None and bursting:
        findings.append(_of_bursts(bursts, labels))
    if moments is not None:
        score, more = _directed(score, moments, bursting, labels, phase, fdr)
        findings += more
    p_value = 2 * ndtr(-np.abs(score))
    return found | {"score": score, "p_value": p_value, "findings": boxed(findings)}


def _of_bursts(bursts: Burstiness, labels: np.ndarray) -> Finding:
    frames, activity, variance = (inside / whole for inside, whole in bursts)
    seen = (
        f"Population bursts hold {activity:.0%} of the activity and {variance:.0%} of its "
        f"variance. Their frames, {frames:.0%} of all, were left out of the test."
    )
    advice = (
        "The moments, W and partial_correlation describe all frames, so W mostly shows the "
        "order in which cells join a burst. Go by score and sign."
    )
    return Finding(POPULATION_BURSTS, labels.tolist(), seen, advice)
