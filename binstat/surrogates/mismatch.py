"""Measuring, by a fresh simulation, how well a network has the given moments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..model.errors import listing
from ..model.metadata import Meaning
from ..simulation.binary import simulate
from ..statistics.moments import moments
from ..statistics.pooling import pool
from .drive import Drive
from .targets import Target, off_diagonal, pair_scale, rms

VARIABLES = {
    "matched": Meaning("whether a fresh simulation met all tolerances"),
    "m_error": Meaning("obtained less wanted mean activity"),
    "C_error": Meaning("obtained less wanted covariance"),
    "slope_error": Meaning("obtained less wanted slope", "1/s"),
    "m_median_error": Meaning("median relative error of the means"),
    "m_worst_error": Meaning("largest relative error of the means"),
    "m_rms_error": Meaning("rms error of the means"),
    "C_correlation": Meaning("r between wanted and obtained correlation coefficients"),
    "C_regression": Meaning("regression of obtained on wanted correlation coefficients"),
    "slope_correlation": Meaning("r between wanted and obtained cross-covariance slopes"),
    "check_duration": Meaning("length of the fresh simulation", "s"),
}
#: Tolerances of the means: relative for the median and the worst unit, and absolute.
_M_MEDIAN, _M_WORST, _M_RMS = 0.02, 0.1, 0.003
#: Of correlation coefficients and of slopes: the rms error as a share of their own rms, the
#: rms error that is always allowed, and the error of the worst pair.
_C_SHARE, _SLOPE_SHARE, _PAIR_FLOOR, _WORST_PAIR = 0.15, 0.2, 0.001, 0.05
#: Of the correlation coefficients about their mean, as a share of their standard deviation
#: (which makes r = 0.98), but no less than a share of their rms.
_PATTERN_SHARE, _PATTERN_FLOOR = 0.2, 0.04
#: The run is long enough when each tolerance is so many times the sampling noise.
_RESOLUTION = 2.5
_LEAST_UPDATES, _UPDATES_AT_ONCE = 5_000_000, 30_000_000


class _Criterion(NamedTuple):
    """An error, what is allowed, and what sampling noise gives independent units in one tau."""

    error: float
    tolerance: float
    noise: float
    complaint: str

    def exceeded(self, taus: float, noises: float = 1.5, share: float = 1) -> bool:
        allowed = np.hypot(share * self.tolerance, noises * self.noise / np.sqrt(taus))
        return bool(self.error > allowed)


class Obtained(NamedTuple):
    """The moments of a simulation, and its length in tau."""

    m: np.ndarray
    C: np.ndarray
    slope: np.ndarray
    taus: float


class Check(NamedTuple):
    """What a fresh simulation found."""

    obtained: Obtained
    variables: dict[str, Any]
    #: A phrase for each tolerance that was missed.
    missed: list[str]
    #: Whether half of each tolerance would have done.
    comfortable: bool
    #: The largest error, in tolerances.
    severity: float


def stuck(net: xr.Dataset, m: np.ndarray, seed: np.random.SeedSequence) -> np.ndarray:
    """Which units fail to return once all are put in their rarer state.

    A network with such a second state can pass a check, and be caught in a longer run.
    """
    tau, rare = float(net["tau"]), m < 0.5
    activity = simulate(
        net,
        500 * tau,
        warmup=1000 * tau,
        initial_state=rare,
        seed=np.random.default_rng(seed),
        progress=False,
    )
    share = moments(activity)["m"].values
    return np.where(rare, share, 1 - share) > 3 * _rarity(m) + 0.25


def measure(
    net: xr.Dataset,
    target: Target,
    labels: np.ndarray,
    seed: np.random.SeedSequence,
    report: Callable[[int], object],
    drive: Drive | None = None,
) -> Check:
    """Simulate until noise no longer decides, within a limit that grows with the network.

    Noise is reckoned for independent units. Coupled ones have more, so close calls run longer.
    The hidden units of a `drive` are the last of the network.
    """
    size = net.sizes["unit"]
    longest = max(300_000_000 / size, 500 * size)
    seeds = np.random.default_rng(seed)
    exact = gridded = None
    taus, wanted = 0.0, max(_LEAST_UPDATES / size, 10_000)
    while True:
        parts = int(np.ceil((wanted - taus) * size / _UPDATES_AT_ONCE))
        for _ in range(parts):
            length = (wanted - taus) / parts
            activity = simulate(
                net, length * target.tau / 2, repeats=2, seed=seeds, progress=False, chunks=None
            )
            exact = _joined(exact, moments(activity))
            if target.slope is not None and 0.01 < target.dt / target.tau < 30:
                gridded = _joined(gridded, moments(activity, target.dt))
            report(int(length * size))
        assert exact is not None
        taus, m, C = wanted, exact["m"].values, exact["C"].values
        slope = (exact if gridded is None else gridded)["slope"].values
        if target.dt >= 30 * target.tau:  # neighbouring bins are independent
            slope = -C / target.dt
        found = Obtained(m, C, slope, taus)
        if drive is not None:
            found = _of_visible(found, drive)
        criteria = _criteria(target, found, labels)
        needed = min(max((_RESOLUTION * c.noise / c.tolerance) ** 2 for c in criteria), longest)
        check = judge(target, found, labels)
        hopeless = any(c.exceeded(taus, 20) for c in criteria)
        if hopeless or taus >= (needed if check.comfortable else min(8 * needed, longest)):
            return check
        wanted = min(4 * taus, longest if taus >= needed else needed)


def judge(target: Target, found: Obtained, labels: np.ndarray) -> Check:
    """Hold what a simulation found against the tolerances."""
    criteria = _criteria(target, found, labels)
    missed = [c.complaint for c in criteria if c.exceeded(found.taus)]
    comfortable = not any(c.exceeded(found.taus, share=0.5) for c in criteria)
    severity = max(c.error / c.tolerance for c in criteria)
    return Check(found, _variables(target, found, not missed), missed, comfortable, severity)


def _of_visible(found: Obtained, drive: Drive) -> Obtained:
    """The moments of the visible units, less the luck of how many bursts the run had.

    The hidden units' true means are known, so they serve as control variates for the others'.
    The correlation coefficients stay as they were measured.
    """
    n = len(drive.m)
    effect = found.C[:n, n:] / (drive.kappa * drive.on * (1 - drive.on))
    m = np.clip(found.m[:n] - effect @ (found.m[n:] - drive.on), 0, 1)
    factor = pair_scale(m) / np.maximum(pair_scale(found.m[:n]), 1e-300)
    return Obtained(m, factor * found.C[:n, :n], factor * found.slope[:n, :n], found.taus)


def _joined(earlier: xr.Dataset | None, more: xr.Dataset) -> xr.Dataset:
    return more if earlier is None else pool([earlier, more])


def _criteria(target: Target, found: Obtained, labels: np.ndarray) -> list[_Criterion]:
    m, C, slope, taus = found
    m_noise = np.sqrt(2 * target.m * (1 - target.m))
    relative, relative_noise = _relative_errors(target.m, m), m_noise / _rarity(target.m)
    # The worst of many needs a wider berth, and the rarest units may never have been seen.
    beyond = relative - 4 * relative_noise / np.sqrt(taus) - 10 / (taus * _rarity(target.m))
    worst = np.argsort(-beyond)[: max(np.count_nonzero(beyond > _M_WORST), 1)]
    median = float(np.median(relative))
    criteria = [
        _Criterion(
            median,
            _M_MEDIAN,
            float(np.median(relative_noise)) * 0.7,
            f"the median unit's mean is off by {median:.1%}",
        ),
        _Criterion(
            rms(m - target.m),
            _M_RMS,
            rms(m_noise),
            f"the means have an rms error of {rms(m - target.m):.2g}",
        ),
        _Criterion(
            beyond.max(),
            _M_WORST,
            0.0,
            f"the means of the units {listing(labels[worst], 5)} are off by up to "
            f"{relative[worst].max():.0%}",
        ),
    ]
    if len(m) < 2:
        return criteria

    scale = pair_scale(target.m)
    wanted, error = target.C / scale, (C - target.C) / scale
    criteria.append(_pairs(error, wanted, _C_SHARE, "correlation coefficients"))
    criteria.append(_pattern(off_diagonal(error), off_diagonal(wanted), criteria[-1].noise))
    # Rare coincidences are noisy counts.
    coincidences = np.maximum(target.C + np.outer(target.m, target.m), 0)
    beyond = np.triu(np.abs(error) - (5 * np.sqrt(2 * coincidences / taus) + 10 / taus) / scale, 1)
    k, l = np.unravel_index(np.argmax(beyond), beyond.shape)
    criteria.append(
        _Criterion(
            beyond[k, l],
            _WORST_PAIR,
            0.0,
            f"the correlation of the units {labels[k]} and {labels[l]} is "
            f"{wanted[k, l] + error[k, l]:.2f} in place of {wanted[k, l]:.2f}",
        )
    )
    if target.resolves_slope:
        scale = scale / target.tau
        error, wanted = (slope - target.slope) / scale, target.slope / scale
        criteria.append(_pairs(error, wanted, _SLOPE_SHARE, "slopes, scaled alike and by tau,"))
    return criteria


def _pairs(error: np.ndarray, wanted: np.ndarray, share: float, name: str) -> _Criterion:
    found, size = rms(off_diagonal(error)), rms(off_diagonal(wanted))
    # Few pairs average their noise less.
    noise = 1 + 2 / np.sqrt(len(error) * (len(error) - 1))
    complaint = f"the {name} have an rms error of {found:.2g}, and an rms of {size:.2g} is wanted"
    return _Criterion(found, max(share * size, _PAIR_FLOOR), noise, complaint)


def _pattern(error: np.ndarray, wanted: np.ndarray, noise: float) -> _Criterion:
    """Where all pairs correlate, their mean must not hide which correlate more."""
    tolerance = max(_PATTERN_SHARE * wanted.std(), _PATTERN_FLOOR * rms(wanted), _PAIR_FLOOR)
    complaint = (
        f"the correlation coefficients differ by {wanted.std():.2g} from pair to pair, and their "
        f"errors by {error.std():.2g}"
    )
    return _Criterion(float(error.std()), tolerance, noise, complaint)


def _variables(target: Target, found: Obtained, matched: bool) -> dict[str, Any]:
    m, C, slope, taus = found
    relative = _relative_errors(target.m, m)
    wanted = off_diagonal(target.C / pair_scale(target.m))
    obtained = off_diagonal(C / np.maximum(pair_scale(m), 1e-300))
    correlation, regression = _line(wanted, obtained)
    variables = {
        "matched": matched,
        "m_error": m - target.m,
        "C_error": C - target.C,
        "m_median_error": np.median(relative),
        "m_worst_error": relative.max(),
        "m_rms_error": rms(m - target.m),
        "C_correlation": correlation,
        "C_regression": regression,
        "check_duration": taus * target.tau,
    }
    if target.slope is not None:
        variables["slope_error"] = slope - target.slope
        variables["slope_correlation"] = _line(off_diagonal(target.slope), off_diagonal(slope))[0]
    return variables


def _rarity(m: np.ndarray) -> np.ndarray:
    return np.minimum(m, 1 - m)


def _relative_errors(wanted: np.ndarray, obtained: np.ndarray) -> np.ndarray:
    return np.abs(obtained - wanted) / _rarity(wanted)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Pearson's r and the regression slope of y on x; NaN where they are not defined."""
    if not x.size or np.ptp(x) <= 1e-9 * np.abs(x).max():
        return np.nan, np.nan
    (xx, xy), (_, yy) = np.cov(x, y)
    return xy / np.sqrt(xx * yy) if yy else np.nan, xy / xx
