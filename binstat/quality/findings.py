"""What a detector reports, and the pairs that it casts doubt on."""

import json
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.errors import listing

COARSE_TIMES = "coarse times"
SILENCE = "unobserved silence"
BLIND_SPOT = "blind spot"
SPLIT_CELL = "split cell"
OUTSIDE_CLOCK = "outside clock"
CLOCK_OFFSET = "clock offset"

#: The values of `doubt`. They are stored in files, so new ones go at the end.
DOUBTS = ("none", SPLIT_CELL, OUTSIDE_CLOCK, CLOCK_OFFSET)


class Finding(NamedTuple):
    """One thing that is wrong with a recording."""

    kind: str
    #: The labels of the units concerned.
    units: list[Any]
    finding: str
    advice: str
    #: The labels (source, target) of the pairs concerned, unless it is all among the units.
    pairs: Sequence[Any] = ()


class Suspects(NamedTuple):
    """Ordered pairs, as positions, in which an artefact would explain a connection.

    It explains a peak within `width` seconds of `lag`, and a trough within a few times as much.
    """

    kind: str
    target: NDArray[np.intp]
    source: NDArray[np.intp]
    lag: Any = 0.0
    width: Any = np.inf
    #: It explains nothing that is over in less than so many seconds.
    shortest: Any = 0.0

    @classmethod
    def both_ways(cls, kind: str, one: NDArray[Any], other: NDArray[Any]) -> "Suspects":
        """These pairs, in each direction and at any delay."""
        return cls(kind, np.r_[one, other], np.r_[other, one])


class Verdict(NamedTuple):
    """What some detectors found."""

    findings: tuple[Finding, ...] = ()
    suspects: tuple[Suspects, ...] = ()

    @classmethod
    def joined(cls, verdicts: Iterable["Verdict"]) -> "Verdict":
        """All of these."""
        parts = list(verdicts)
        return cls(
            tuple(finding for part in parts for finding in part.findings),
            tuple(suspects for part in parts for suspects in part.suspects),
        )

    def doubt(self, tested: Mapping[str, NDArray[Any]]) -> NDArray[np.int8]:
        """The matrix `doubt` for a test's variables. The first kind in DOUBTS prevails."""
        result = np.zeros(tested["score"].shape, np.int8)
        for suspects in sorted(self.suspects, key=lambda one: -DOUBTS.index(one.kind)):
            at = suspects.target, suspects.source
            explained = np.isfinite(score := tested["score"][at])
            if "delay" in tested:
                # Refractoriness digs troughs beside a peak.
                width = suspects.width * np.where(score < 0, 3, 1)
                explained &= np.abs(tested["delay"][at] - suspects.lag) <= width
                lasts = tested["window_stop"][at] - tested["window_start"][at]
                explained &= lasts >= suspects.shortest
            result[at[0][explained], at[1][explained]] = DOUBTS.index(suspects.kind)
        return result


def warnings_of(findings: Iterable[Finding]) -> list[str]:
    """One message for each cause. Findings with the same advice have the same cause.

    A blind spot needs no warning, since nothing need be done about it.
    """
    causes: dict[str, list[str]] = {}
    for finding in findings:
        if finding.kind != BLIND_SPOT:
            causes.setdefault(finding.advice, []).append(finding.finding)
    messages = []
    for advice, seen in causes.items():
        rest = f" check lists {len(seen) - 3:,} more like these." if len(seen) > 3 else ""
        messages.append(f"{' '.join(seen[:3])}{rest} {advice}")
    return messages


def boxed(findings: Iterable[Finding]) -> NDArray[np.object_]:
    """Findings in an array without dims, in which they can be a lazy variable of a Dataset."""
    return np.array(SimpleNamespace(findings=tuple(findings)), object)


def unboxed(*boxes: Any) -> tuple[Finding, ...]:
    """All findings in these boxes."""
    return tuple(finding for box in boxes for finding in np.asarray(box).item().findings)


def as_record(
    findings: Iterable[Finding], warnings: Iterable[str], dtype: np.dtype[np.str_]
) -> NDArray[np.str_]:
    """A result's coordinate `findings`. `warnings` are those about anything else.

    It is empty if `dtype` has a width that is too small for it.
    """
    rows = [finding._asdict() for finding in findings]
    record = {"findings": rows, "warnings": list(dict.fromkeys(warnings))}
    text = json.dumps(record, ensure_ascii=False, default=str)
    fitted = np.array([text], dtype)
    return fitted if fitted.item() == text else np.zeros(1, dtype)


def from_record(result: xr.Dataset) -> tuple[list[Finding], list[str]] | None:
    """The findings and other warnings that a result has on record; None if it has no record."""
    if "findings" not in result or not (text := result["findings"].values.item()):
        return None
    record = json.loads(text)
    return [Finding(**row) for row in record["findings"]], record["warnings"]


def named(labels: NDArray[Any]) -> str:
    """'12 units (3, 5, ...)'."""
    return f"{len(labels):,} units ({listing(labels, 8)})"
