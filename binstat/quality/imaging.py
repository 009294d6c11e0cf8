"""What imaging adds to a raster of frames: planes scanned in turn, two regions over one cell."""

from typing import Any

import numpy as np

from .findings import CLOCK_OFFSET, Finding, Suspects, Verdict
from .recording import Placement
from .split_cells import shared_events, verdict_on

#: Regions that touch are one cell if they share so many of the events of the less active one.
_SHARED = 0.15
#: If their place is unknown, they must share that many more than with other regions, or this many.
_SHARED_ANYWHERE = 0.5
#: The radius of a region that has none, in pixels.
_RADIUS = 5.0

_ADVICE = (
    "An event that many cells share then seems to travel from one plane to another, so pairs "
    "across planes are withheld from the calls; edges(result, doubtful=True) lists them. "
    "by='plane' tests within each plane only."
)


def in_wide_bins(
    moments: dict[str, Any], dt: float, placement: Placement, bursting: bool = False
) -> Verdict:
    """The artefacts that `C`, `slope` and `duration` show, where there are no fine correlograms.

    In a `bursting` population all units share their events, and none is a duplicate for that.
    """
    if bursting:
        return _planes(placement)
    if not {"iscell", "radius", "scan_phase"} & placement.coordinates.keys():
        return shared_events(moments, dt, placement.labels)
    return Verdict.joined([_regions_over_one_cell(moments, dt, placement), _planes(placement)])


def _regions_over_one_cell(moments: dict[str, Any], dt: float, placement: Placement) -> Verdict:
    """Regions that share their events, in the same frame or the next, and may see the same cell.

    The share is max(C, C + dt slope) / min(C_kk, C_ll), since C + dt slope is the covariance one
    frame apart. A cell may be seen in several planes, so only x and y count.
    """
    C, coordinates = np.asarray(moments["C"]), placement.coordinates
    shared, variance = np.maximum(C, C + dt * moments["slope"]), np.diag(C)
    shared, lesser = np.maximum(shared, shared.T), np.minimum.outer(variance, variance)
    k, l = np.nonzero(np.triu(shared > _SHARED * lesser, 1) & (lesser > 0))
    share = shared[k, l] / lesser[k, l]
    standard_error = np.sqrt(variance[k] * variance[l] * dt / float(moments["duration"]))
    same = shared[k, l] > 5 * standard_error
    if {"x", "y"} <= coordinates.keys():
        x, y = coordinates["x"], coordinates["y"]
        radius = np.nan_to_num(coordinates.get("radius", np.full(len(x), np.nan)), nan=_RADIUS)
        same &= np.hypot(x[k] - x[l], y[k] - y[l]) <= radius[k] + radius[l]
    else:
        usual = np.median(C, axis=1)
        stands_out = C[k, l] - np.maximum(usual[k], usual[l]) > _SHARED * lesser[k, l]
        same &= stands_out | (share >= _SHARED_ANYWHERE)
    seen = "share {:.0%} of their events, as two regions over one cell do"
    rows = zip(k[same], l[same], share[same], strict=True)
    return verdict_on({(a, b): seen.format(min(s, 1)) for a, b, s in rows}, placement.labels)


def _planes(placement: Placement) -> Verdict:
    """Equal frame numbers are not equal times in planes that are scanned one after the other."""
    phase = placement.coordinates.get("scan_phase", np.zeros(1))
    if len(phases := np.unique(phase)) < 2:
        return Verdict()
    seen = (
        f"The {len(phases)} planes were scanned in turn, up to {np.ptp(phases):.2g} of a frame "
        "apart."
    )
    finding = Finding(CLOCK_OFFSET, placement.labels.tolist(), seen, _ADVICE)
    return Verdict((finding,), (Suspects(CLOCK_OFFSET, *np.nonzero(phase[:, None] != phase)),))
