"""One self-contained page on a recording and the connections found in it."""

import os
import warnings
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..inference import review
from ..inference.diagnosis import event_counts, findings
from ..inference.halves import split_half
from ..io.atomic import check_writable, replacing
from ..model.connectivity import checked_connectivity
from ..model.errors import DataWarning, counted, listing, warn
from ..model.labels import with_unit_dim
from ..model.metadata import PAIR, VERSION, require
from ..plot.layout import layout
from ..plot.rates import Rates, rates
from ..quality.check import check
from ..quality.findings import Finding
from ..results.edges import Pairs
from . import facts, panels
from .assets import assets
from .checks import checks
from .contents import Contents, contents
from .methods import methods
from .payload import payload

#: The pairs that the page shows without its script, and how many the rarer sign may claim.
_CARDS, _RESERVED = 8, 3
#: The rows of the tables that need no script.
_ROWS = 50
#: With more units, inferring again from each half is left to the user.
_UNITS_FOR_HALVES = 150


def report(
    activity: xr.Dataset | xr.DataArray, connectivity: xr.Dataset, path: str | os.PathLike[str]
) -> None:
    """Write one HTML page in which each connection can be inspected, and accepted or rejected.

    The page starts with what `check` finds. It lists the calls, the withheld pairs and the nearest
    misses, and shows the correlograms of whichever is chosen in the table, the matrix or the
    network. It saves your decisions as a file for `curate`. It needs no other file and no network.

    Parameters
    ----------
    activity : spikes, transitions or raster
        What `infer` was given. If it is backed by Dask, it is read a few times, chunk by chunk.
    connectivity : Dataset
        From `infer` or `curate`, or a selection of its units. The lines of its attribute
        `warnings`, if any, are shown too.
    path : path
        The file to write. An earlier one is replaced only once the page is complete.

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
    kind = require(activity, "report", "spikes", "transitions", "raster")
    checked_connectivity(connectivity, "report", tested=True)
    check_writable(path)
    connectivity, given = connectivity.compute(), with_unit_dim(activity)
    pairs = Pairs(connectivity, "report")
    result = pairs.result
    activity, unused = _same_units(given, result["unit"].values)
    found = rates(activity, -np.inf, np.inf)
    _require_same_time(activity, found, result)

    spikes, delays = kind == "spikes", review.has_delays(result)
    event = "spike" if spikes or delays else "activation"
    events = _events(result, found, spikes)
    halves = _halves(activity, result)
    # The background of a pair was learned from all the units, not only from those selected.
    listed = contents(given, review.unselected(connectivity, given), pairs)
    listed = listed._replace(table=_annotated(listed.table, result, halves, spikes or delays))
    calls = listed.table[listed.table["kind"] == "call"]
    with panels.style():
        pictures = {
            "rates": panels.rates_over_time(found, activity),
            "close_up": panels.close_up(activity, found, float(np.mean(events))),
            "halves": None if isinstance(halves, str) else panels.agreement(result, halves),
        }
        cards = _cards(listed)

    name = activity.attrs.get("source") or result.attrs.get("source")
    artefacts, unchecked = _artefacts(activity)
    paragraph, references = methods(pairs)
    page = _template().render(
        version=VERSION,
        name=name,
        command=result.attrs.get("command"),
        spikes=spikes,
        delays=delays,
        fdr=result.attrs.get("fdr"),
        n_units=result.sizes["unit"],
        n_tested=int(np.sum(pairs.different & np.isfinite(pairs.values["p_value"]))),
        n_calls=int(pairs.called.sum()),
        n_excitatory=int(np.sum(pairs.values["sign"][pairs.called] > 0)),
        n_withheld=int(pairs.withheld.sum()),
        detectable=pairs.median("detectable"),
        findings=_grouped(artefacts, result),
        unchecked=unchecked,
        checks=checks(result, calls, halves, _means(activity, found, halves), events, event),
        recording=facts.recording(activity, found),
        left_out=facts.left_out(found, result, unused),
        settings=facts.settings(result),
        warnings=_warnings(result, artefacts),
        notes=listed.notes,
        placed=layout(result),
        pictures=pictures,
        cards=cards,
        rows=calls[:_ROWS].to_dict("records"),
        paragraph=paragraph,
        references=references,
        assets=assets(),
        data=payload(
            result,
            listed,
            events,
            name=str(name or ""),
            event=event,
            delays=delays,
            trials=activity.sizes.get("trial", 1) > 1,
            duration=float(result["duration"]),
        ),
    )
    with replacing(path) as temporary:
        # File names that are not valid text reach Python as lone surrogates.
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace", newline="")


def _template() -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(counted=counted, time=facts.time, number=facts.number, p=facts.p)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((files(__package__) / "page.html").read_text("utf-8"))


def _same_units(activity: Any, labels: np.ndarray) -> tuple[Any, np.ndarray]:
    """The activity of the result's units, in their order; and the labels of its other units."""
    own = activity.get_index("unit")
    positions = own.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"The activity lacks the units {listing(labels[positions < 0])} of the connectivity. "
            "Pass the activity that infer was given."
        )
    if np.array_equal(positions, np.arange(len(own))):
        return activity, labels[:0]
    return activity.isel(unit=positions), own[~own.isin(labels)].to_numpy()


def _require_same_time(activity: Any, found: Rates, result: xr.Dataset) -> None:
    observed = found.observed.sum() * activity.sizes.get("trial", 1)
    used = float(result["duration"])
    slack = 1e-3 * used + result.attrs.get("dt", 0)
    if not used - slack <= observed <= used + result.attrs.get("time_left_out", 0) + slack:
        raise ValueError(
            f"The connectivity rests on {used:g} s, but the activity holds {observed:g} s. "
            "Pass the activity that infer was given, with the same restriction or trials."
        )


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
            "binstat.split_half(activity, result) does."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            return split_half(activity, result).compute()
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


def _artefacts(activity: Any) -> tuple[pd.DataFrame, str | None]:
    """The findings of `check`, or none and the reason."""
    try:
        return check(activity), None
    except (ValueError, MemoryError) as error:
        warn(reason := f"The recording could not be checked for artefacts. {error}")
        return pd.DataFrame(columns=list(Finding._fields)), reason


def _annotated(
    table: pd.DataFrame, result: xr.Dataset, halves: xr.Dataset | str, spikes: bool
) -> pd.DataFrame:
    """With each pair's window, its signs of shared input, and the halves that show it."""
    at = tuple(result.get_index(dim).get_indexer(table[dim]) for dim in PAIR)
    table = table.join(review.signs_of_shared_input(result, table, spikes))
    table["caution"] = np.where(table["mutual"] | table["early"], "shared input?", "")
    for name in ("window_start", "window_stop"):
        table[name] = result[name].values[at] if name in result else np.nan
    table["seen"] = np.nan if isinstance(halves, str) else halves["seen"].values[at]
    return table


def _grouped(artefacts: pd.DataFrame, result: xr.Dataset) -> list[dict[str, Any]]:
    """The findings of `check` by cause, each with the positions of its units."""
    units = result.get_index("unit")
    return [
        {
            "kind": kind,
            "advice": advice,
            "lines": [
                {"text": row.finding, "units": units.get_indexer(row.units).tolist()}
                for row in rows.itertuples()
            ],
        }
        for (kind, advice), rows in artefacts.groupby(["kind", "advice"], sort=False)
    ]


def _warnings(result: xr.Dataset, artefacts: pd.DataFrame) -> list[str]:
    """Those on record and those that the result shows, unless a finding says the same."""
    recorded = result.attrs.get("warnings", "")
    lines = recorded.splitlines() if isinstance(recorded, str) else list(recorded)
    lines += findings(result) if _is_square(result) else []
    shown = tuple(artefacts["finding"])
    return [line for line in dict.fromkeys(lines) if line and not line.startswith(shown)]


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
        window = card["window_start"], card["window_stop"]
        card["picture"] = panels.card(curves, card["sign"], window)
    return cards
