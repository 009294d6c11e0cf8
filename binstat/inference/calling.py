"""The last step of `infer`: the calls, the pairs that are withheld, and the warnings."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..correlograms.clock import check_grid, find_grid
from ..correlograms.stream import SpikeStream, Stretch
from ..correlograms.survey import Survey, survey
from ..model.errors import warn, warnings_so_far
from ..model.metadata import PAIR, RECORD, kind_of
from ..quality import inspection
from ..quality.coarse_times import coarse_times
from ..quality.findings import DOUBTS, SPLIT_CELL, as_record, boxed, unboxed, warnings_of
from ..quality.fingerprint import FINGERPRINT, Clock, Marker, has_clock
from ..quality.imaging import in_wide_bins
from ..quality.recording import Placement
from ..quality.silence import silence
from ..results.fdr import call_signs
from ..runtime.tasks import arrays, is_lazy
from .diagnosis import conditioning_findings, drive_findings, event_findings
from .imaging import POPULATION_BURSTS
from .methods import Method

#: Dask must know the width of text beforehand: so many characters, and so many more for each unit.
_ROOM, _ROOM_A_UNIT = 2**13, 2**10


def findings_of_times(activity: Any, method: Method, dt: float | None) -> xr.Dataset:
    """The boxed `findings` on spike times, and each unit's `fingerprint`, from one pass.

    Methods with delays look at the grid themselves.
    """
    is_spikes = kind_of(activity) == "spikes"
    if not is_spikes and not (method.has_delays and has_clock(activity)):
        return xr.Dataset({"findings": ((), boxed(()))})
    stream = SpikeStream(activity, 0.0, "infer")
    clock, labels = Clock(stream), stream.labels
    surveyed = None if method.has_delays else stream.fold(survey, len(labels))
    layout = {"findings": ((), np.dtype(object)), "fingerprint": (labels.shape, FINGERPRINT)}
    found = arrays(stream.fold(_of_times, clock, surveyed, labels, dt), layout, stream.lazy)
    fingerprint = xr.Variable(("unit", RECORD), found["fingerprint"][:, None], {"step": clock.step})
    variables = {"findings": ((), found["findings"]), "fingerprint": fingerprint}
    return xr.Dataset(variables, {"unit": labels})


def _of_times(
    stretches: Iterable[Stretch], clock: Clock, surveyed: Survey | None, labels: Any, dt: float
) -> dict[str, Any]:
    marker = Marker(clock, len(labels))
    stretches = marker.passing(stretches)
    findings = silence(stretches, clock.observed, labels).findings if clock.grid is None else ()
    for _ in stretches:  # A raster is passed over for the fingerprints alone.
        pass
    if surveyed is not None:
        check_grid(grid := find_grid(surveyed.intervals), dt)
        findings += coarse_times(grid, labels, dt).findings
    return {"findings": boxed(findings), "fingerprint": marker.fingerprints()}


def with_calls(
    result: xr.Dataset, of_times: xr.Dataset, method: Method, fdr: float, wanted: Any
) -> xr.Dataset:
    """Add `sign` and `doubt` for the `wanted` pairs, a mask or True; and the `findings`.

    The warnings are given by the same task, so that a lazy result gives them too.
    """
    dt, labels, ridge = result.attrs["dt"], result["unit"].values, result.attrs["ridge"]
    sees_duplicates = result.attrs.get("lag_step", np.inf) < inspection.FINE_BINS
    nothing, earlier = xr.Variable((), boxed(())), warnings_so_far()
    placement = Placement.of(result)
    is_bayesian, alpha = "probability" in result, result.attrs.get("alpha")
    text = np.dtype(f"U{_ROOM + _ROOM_A_UNIT * len(labels)}" if is_lazy(result) else "U")

    def call(*values: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        score, p_value, C, slope, doubt, probability, inflation, duration, _, *boxes = values
        findings = unboxed(*boxes)
        if not sees_duplicates:
            bursting = POPULATION_BURSTS in {one.kind for one in findings}
            moments = {"C": C, "slope": slope, "duration": duration}
            verdict = in_wide_bins(moments, dt, placement, bursting)
            findings += verdict.findings
            doubt = np.where(doubt > 0, doubt, verdict.doubt({"score": score}))
        p_value = np.where(wanted, p_value, np.nan)
        sign = call_signs(score, p_value, fdr, probability if is_bayesian else None, alpha)
        sign *= doubt == 0

        # A duplicate that has been named is not named again for making C ill-conditioned.
        named = [unit for one in findings if one.kind == SPLIT_CELL for unit in one.units]
        quiet = np.isin(labels, named) & np.isfinite(inflation)
        messages = conditioning_findings(np.where(quiet, 1, inflation), labels, ridge)
        messages += event_findings(slope, inflation, duration, labels)
        if method.calls_shared_input:
            messages += drive_findings(sign, C, slope, dt)
        record = as_record(findings, earlier + messages, text)
        if np.isin(labels[np.isinf(inflation)], named).all():
            copies = set(labels[np.isinf(inflation)].tolist())
            findings = tuple(one for one in findings if not copies.issuperset(one.units))
        for message in warnings_of(findings) + messages:
            warn(message)
        return sign.astype(np.int8), doubt.astype(np.int8), record

    if "doubt" not in result:
        result = result.assign(doubt=(PAIR, np.zeros(result["C"].shape, np.int8)))
    # Asking for tau brings the warnings of invert along.
    names = ["score", "p_value", "C", "slope", "doubt", "probability" if is_bayesian else "p_value"]
    names += ["variance_inflation", "duration", "tau"]
    sign, doubt, record = xr.apply_ufunc(
        call,
        *(result[name].variable for name in names),
        result.variables.get("findings", nothing),
        of_times["findings"].variable,
        input_core_dims=[PAIR] * 6 + [["unit"], [], [], [], []],
        output_core_dims=[PAIR, PAIR, [RECORD]],
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[np.int8, np.int8, text],
        dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": {RECORD: 1}},
    )
    doubt.attrs = {
        "flag_values": np.arange(len(DOUBTS), dtype=np.int8),
        "flag_meanings": " ".join(kind.replace(" ", "_") for kind in DOUBTS),
    }
    if "fingerprint" in of_times:
        result = result.assign_coords(fingerprint=of_times["fingerprint"].sel(unit=labels).variable)
    return result.assign(sign=sign, doubt=doubt).assign_coords(findings=record)
