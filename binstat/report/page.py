"""One self-contained page on a recording and the connections found in it."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..correlograms.stream import SpikeStream
from ..inference import review
from ..inference.diagnosis import event_counts
from ..inference.diagnosis import findings as warnings_in
from ..inference.halves import among_units_of, split_half
from ..io.atomic import check_writable, replacing
from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import DataWarning, counted, warn
from ..model.labels import with_unit_dim
from ..model.metadata import PAIR, VERSION, kind_of, require, require_dataset
from ..plot.layout import layout
from ..plot.rates import Rates, rates
from ..quality.check import findings_of
from ..quality.findings import Finding, from_record
from ..quality.fingerprint import mismatch
from ..quality.inspection import FINE_BINS
from ..results.edges import Pairs
from ..runtime.tasks import computed, is_lazy, mapped
from . import facts, panels
from .assets import assets
from .checks import checks
from .contents import Contents, concerned, contents
from .dynamics import slowest_modes
from .methods import methods
from .payload import payload

#: The pairs that the page shows without its script, and how many the rarer sign may claim.
_CARDS, _RESERVED = 8, 3
#: The rows of each kind in the tables that need no script.
_ROWS = 50
#: With more units, inferring again from each half is left to the user.
_UNITS_FOR_HALVES = 150


def report(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    network: xr.Dataset | None = None,
) -> None:
    """Write one HTML page in which each connection can be inspected, and accepted or rejected.

    The page starts with the artefacts found. It lists the calls, the withheld pairs and the nearest
    misses, and shows the correlograms of whichever is chosen in the table, the matrix or the
    network. It saves your decisions as a file for `curate`. It needs no other file and no network.

    Parameters
    ----------
    activity : spikes, transitions or raster
        What `infer` was given, or a part of it. Another recording is refused. If it is backed by
        Dask, it is read a few times, chunk by chunk.
    connectivity : Dataset
        From `infer` or `curate`, or a selection of its units. The lines of its attribute
        `warnings`, if any, are shown too.
    path : path
        The file to write. An earlier one is replaced only once the page is complete.
    network : Dataset, optional
        From `fit_network` on the same spikes. The page then shows its couplings and modes, and how
        well it predicts.

    Examples
    --------
    >>> import pathlib, tempfile, binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> activity = bs.simulate(net, 50.0, seed=1)
    >>> page = pathlib.Path(tempfile.mkdtemp(), "report.html")
    >>> bs.report(activity, bs.infer(activity, fdr=0.001), page)
    >>> "1 connection among 2 units" in page.read_text(encoding="utf-8")
    True
    """
    write_page(activity, connectivity, path, network)


def write_page(
    activity: xr.Dataset | xr.DataArray,
    connectivity: xr.Dataset,
    path: str | os.PathLike[str],
    network: xr.Dataset | None = None,
    reword: Callable[[str], str] = str,
) -> None:
    """`report`. Its advice passes through `reword`, with which the command line names its flags."""
    kind = require(activity, "report", "spikes", "transitions", "raster")
    require_single(checked_connectivity(connectivity, "report", tested=True), "report")
    check_writable(path)
    connectivity, given = connectivity.compute(), with_unit_dim(activity)
    result = among_units_of(given, checked_connectivity(_undecided(connectivity), "report"))
    if message := computed(is_lazy(given), mismatch(given, result))[0]:
        raise ValueError(message)
    activity = given.sel(unit=result["unit"].values)
    found = rates(activity, -np.inf, np.inf)
    notes = _of_time(activity, found, result)

    spikes, delays = kind == "spikes", review.has_delays(result)
    event = "spike" if spikes or delays else "activation"
    events = _events(result, found, spikes)
    artefacts, looked_for = _artefacts(activity, result)
    halves = (
        "The report was given only a part of the recording." if notes else _halves(activity, result)
    )
    if not isinstance(halves, str):
        result = result.assign(seen=halves["seen"])
    if network is not None:
        network = require_dataset(network, "report(network=)", "spiking network").compute()
        fitted = network[["W", "W_se"]].reindex({dim: result[dim].values for dim in PAIR})
        result = result.assign({f"network_{name}": fitted[name].variable for name in fitted})

    pairs = Pairs(result, "report")
    # The other direction of a pair is part of its background, even if a selection hides it.
    whole = review.unselected(connectivity, given)
    work: list[Callable[[], Any]] = [
        partial(contents, given, whole, pairs, artefacts),
        partial(panels.rates_over_time, found, activity),
    ]
    with panels.style():
        listed, rate_picture = mapped(lambda job: job(), work)
        pictures = {
            "rates": rate_picture,
            "close_up": panels.close_up(activity, found, float(np.mean(events))),
            "halves": None if isinstance(halves, str) else panels.agreement(result, halves),
        }
    table = listed.table.join(review.signs_of_shared_input(result, listed.table, spikes or delays))
    table["caution"] = np.where(table["mutual"] | table["early"], "shared input?", "")
    listed = listed._replace(table=table)
    calls = table[table["kind"] == "call"]

    name = activity.attrs.get("source") or result.attrs.get("source")
    unused = np.setdiff1d(given["unit"].values, result["unit"].values)
    page = _template(reword).render(
        version=VERSION,
        name=name,
        command=result.attrs.get("command"),
        spikes=spikes,
        delays=delays,
        fdr=result.attrs.get("fdr"),
        n_units=result.sizes["unit"],
        n=facts.outcome(pairs),
        sensitivity=facts.sensitivity(pairs),
        why_none=facts.why_none(pairs, events, event),
        findings=_grouped(artefacts, table),
        looked_for=looked_for,
        checks=checks(result, calls, halves, _means(activity, found, halves), events, event),
        recording=facts.recording(activity, found),
        left_out=facts.left_out(found, pairs, unused),
        settings=facts.settings(result),
        warnings=_warnings(result, artefacts),
        notes=notes + listed.notes,
        placed=layout(result),
        pictures=pictures,
        cards=_cards(listed),
        rows=_printed(table).to_dict("records"),
        network=network and {name: network[name].item() for name in ("explained", "hidden")},
        modes=slowest_modes(connectivity if network is None else network),
        methods=methods(pairs, connectivity),
        assets=assets(),
        data=payload(
            result,
            listed,
            events,
            name=str(name or ""),
            event=event,
            delays=delays,
            trials=activity.sizes.get("trial", 1),
            duration=float(found.observed.sum() * activity.sizes.get("trial", 1)),
        ),
    )
    with replacing(path) as temporary:
        # File names that are not valid text reach Python as lone surrogates.
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace", newline="")


def _template(reword: Callable[[str], str]) -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(counted=counted, time=facts.time, number=facts.number, p=facts.p)
    environment.filters.update(advice=reword)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((files(__package__) / "page.html").read_text("utf-8"))


def _undecided(result: xr.Dataset) -> xr.Dataset:
    """The result as the test gave it, with the decisions of `curate` aside as `reviewed`."""
    if "decision" not in result:
        return result
    return result.assign(sign=result["sign_of_test"]).rename_vars(decision="reviewed")


def _of_time(activity: Any, found: Rates, result: xr.Dataset) -> list[str]:
    """A note if the activity is shorter than what the result rests on. A longer one is refused."""
    observed = found.observed.sum() * activity.sizes.get("trial", 1)
    used = float(result["duration"])
    slack = 1e-3 * used + result.attrs.get("dt", 0)
    if observed > used + result.attrs.get("time_left_out", 0) + slack:
        raise ValueError(
            f"The connectivity rests on {used:g} s, but this recording holds {observed:g} s. "
            "Pass the recording that infer was given, with the same restriction or trials."
        )
    note = (
        f"The calls rest on {facts.time(used)}, but the report was given {facts.time(observed)}. "
        "The correlograms, rates and counts on this page are those of that part."
    )
    return [note] if observed < used - slack else []


def _is_square(result: xr.Dataset) -> bool:
    return result.sizes["target"] == result.sizes["source"] == result.sizes["unit"]


def _events(result: xr.Dataset, found: Rates, spikes: bool) -> np.ndarray:
    """Each unit's spikes or activations; NaN if they are not known."""
    if spikes:
        return found.amount.sum(axis=1)
    return event_counts(result) if _is_square(result) else np.full(result.sizes["unit"], np.nan)


def _halves(activity: Any, result: xr.Dataset) -> xr.Dataset | str:
    """The result of `split_half`, or why there is none."""
    if result.sizes["unit"] > _UNITS_FOR_HALVES:
        return (
            f"With more than {_UNITS_FOR_HALVES} units the report does not infer a second time. "
            "For this check make a report of fewer units, with .sel(unit=...)."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            # Without these it does not look again whether the recording is the right one.
            known = result.drop_vars(["fingerprint", "m"], errors="ignore")
            return split_half(activity, known).compute()
        except ValueError as error:
            return f"Half of the recording cannot be analysed. {error}"


def _means(activity: Any, found: Rates, halves: xr.Dataset | str) -> np.ndarray | None:
    """The activity (half, unit). The rates of trials are averaged over them, and cannot tell."""
    if not isinstance(halves, str):
        return halves["m"].transpose("half", "unit").values
    if activity.sizes.get("trial", 1) > 1:
        return None
    is_late = np.cumsum(found.observed) - found.observed / 2 > found.observed.sum() / 2
    parts = (~is_late, is_late)
    with np.errstate(invalid="ignore"):
        return np.array([found.amount[:, i].sum(axis=1) / found.observed[i].sum() for i in parts])


def _artefacts(activity: Any, result: xr.Dataset) -> tuple[list[Finding], str | None]:
    """The findings on the result's units, and a sentence if not every kind was looked for.

    A test with delays has run all detectors already. Other results are checked now.
    """
    record = from_record(result)
    found = [] if record is None else record[0]
    limit = None
    if kind_of(activity) == "transitions" or SpikeStream.tick_of(activity) > FINE_BINS:
        limit = "Without exact spike times, only some kinds of artefact can be looked for."
    if record is None or not review.has_delays(result):
        try:
            fresh = findings_of(activity)
        except (ValueError, MemoryError) as error:
            warn(limit := f"The recording could not be checked for artefacts. {error}")
        else:
            found = fresh + [one for one in found if one.kind not in {new.kind for new in fresh}]
    labels = set(result["unit"].values.tolist())
    own = (one for one in found if len(labels.intersection(one.units)) >= min(len(one.units), 2))
    return list(own), limit


def _grouped(artefacts: list[Finding], table: pd.DataFrame) -> dict[tuple[str, str], list[Any]]:
    """For each kind and advice, what was seen, and the rows of the table that it concerns."""
    groups: dict[tuple[str, str], list[Any]] = {}
    for one in artefacts:
        line = {"text": one.finding, "rows": concerned(one, table).tolist()}
        groups.setdefault((one.kind, one.advice), []).append(line)
    return groups


def _warnings(result: xr.Dataset, artefacts: list[Finding]) -> list[str]:
    """Those on record, unless a finding says the same. A command has recorded them all itself."""
    recorded = result.attrs.get("warnings", "")
    lines = recorded.splitlines() if isinstance(recorded, str) else list(recorded)
    if (record := from_record(result)) is None:
        lines += warnings_in(result) if _is_square(result) and not lines else []
    elif "command" not in result.attrs:
        lines += record[1]
    shown = tuple(one.finding for one in artefacts)
    return [line for line in dict.fromkeys(lines) if line and not line.startswith(shown)]


def _printed(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that need no script: the strongest calls, those in doubt, and those decided."""
    kinds = (
        table["kind"] == "call",
        (table["kind"] == "withheld") | (table["caution"] != ""),
        table["reviewed"].fillna(0) != 0,
    )
    return table[np.any([chosen & (chosen.cumsum() <= _ROWS) for chosen in kinds], axis=0)]


def _cards(listed: Contents) -> list[dict[str, Any]]:
    """The strongest calls with their correlograms; without calls, the pairs that came nearest."""
    table = listed.table[: listed.n_curves]
    if len(calls := table[table["kind"] == "call"]):
        reserved = calls.groupby("sign").cumcount() < _RESERVED
        chosen = pd.concat([calls[reserved], calls[~reserved]])[:_CARDS].sort_index()
    else:
        chosen = table[table["kind"] == "miss"][: _CARDS // 2]
    cards: list[Any] = chosen.to_dict("records")
    for i, card in zip(chosen.index, cards, strict=True):
        evidence = listed.evidence
        curves = listed.covariances[i] if evidence is None else evidence.isel(connection=i)
        card["picture"] = panels.card(curves, card["sign"])
    return cards
