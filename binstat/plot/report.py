"""One self-contained page on a recording and the connections found in it."""

import os
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..inference.diagnosis import findings
from ..inference.edges import edges
from ..io.atomic import check_writable, replacing
from ..model.connectivity import checked_connectivity, require_single
from ..model.errors import counted, listing
from ..model.labels import square, with_unit_dim
from ..model.metadata import VERSION, require
from . import report_facts as facts
from . import report_panels as panels
from .correlogram import correlograms
from .rates import Rates, rates
from .report_checks import checks
from .report_halves import Halves, halves

#: Correlograms on the page; how many of them the rarer sign may claim; and rows of a table.
_CARDS, _RESERVED, _ROWS = 12, 4, 1000


def report(
    activity: xr.Dataset | xr.DataArray, connectivity: xr.Dataset, path: str | os.PathLike[str]
) -> None:
    """Write one HTML page that shows what was found, and whether to trust it.

    The page holds what was read and left out, the rates over time, the connection matrix, the
    strongest connections beside their correlograms, and checks with a verdict each. It needs no
    other file and no network. One check runs `infer` again on each half of the recording.

    Parameters
    ----------
    activity : spikes, transitions or raster
        What `infer` was given. If it is backed by Dask, it is read a few times, chunk by chunk.
    connectivity : Dataset
        What `infer` returned. The lines of its attribute `warnings`, if any, are shown too.
    path : path
        The file to write. An earlier one is replaced only once the page is complete.

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    >>> activity = bs.simulate(net, 50.0, seed=1)
    >>> page = getfixture("tmp_path") / "report.html"
    >>> bs.report(activity, bs.infer(activity, fdr=0.001), page)
    >>> "1 connection among 2 units" in page.read_text(encoding="utf-8")
    True
    """
    from jinja2 import Environment, StrictUndefined

    kind = require(activity, "report", "spikes", "transitions", "raster")
    result = square(checked_connectivity(connectivity, "report", tested=True))
    require_single(result, "report")
    check_writable(path)
    result = result.compute()
    activity, unused = _same_units(with_unit_dim(activity), result["unit"].values)
    found = rates(activity, -np.inf, np.inf)
    _require_same_time(activity, found, result)

    split = halves(activity, result)
    calls = edges(result)
    with panels.style():
        pictures = {
            "rates": panels.rates_over_time(found, activity),
            "close_up": panels.close_up(activity, found, result),
            "matrices": panels.matrices(result),
            "halves": panels.agreement(result, split) if isinstance(split, Halves) else None,
        }
        cards = _cards(activity, result, calls, split)

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(counted=counted, time=facts.time, number=facts.number, p=facts.p)
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    page = template.render(
        version=VERSION,
        name=activity.attrs.get("source") or result.attrs.get("source"),
        command=result.attrs.get("command"),
        spikes=kind == "spikes",
        lagged="efficacy" in result,
        fdr=result.attrs.get("fdr"),
        n_units=result.sizes["unit"],
        n_calls=len(calls),
        n_excitatory=int((calls["sign"] > 0).sum()),
        checks=checks(result, split, kind == "spikes"),
        recording=facts.recording(activity, found),
        left_out=facts.left_out(found, result, unused),
        settings=facts.settings(result),
        warnings=_warnings(result),
        pictures=pictures,
        cards=cards,
        rows=_rows(calls[:_ROWS], split),
    )
    with replacing(path) as temporary:
        # File names that are not valid text reach Python as lone surrogates.
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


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


def _warnings(result: xr.Dataset) -> list[str]:
    recorded = result.attrs.get("warnings", "")
    lines = recorded.splitlines() if isinstance(recorded, str) else list(recorded)
    return [line for line in dict.fromkeys([*lines, *findings(result)]) if line]


def _cards(
    activity: Any, result: xr.Dataset, calls: pd.DataFrame, split: Halves | str
) -> list[dict[str, Any]]:
    """The strongest calls with their correlograms; without calls, the pairs that came nearest."""
    if len(calls):
        reserved = calls.groupby("sign").cumcount() < _RESERVED
        chosen = pd.concat([calls[reserved], calls[~reserved]])[:_CARDS].sort_index()
    else:
        chosen = edges(result, all_pairs=True).dropna(subset="score")[:_RESERVED]
    if not len(chosen):
        return []
    pairs = list(zip(chosen["source"], chosen["target"], strict=True))
    return [
        row | {"picture": panels.correlogram(found, lagged="efficacy" in result)}
        for row, found in zip(
            _rows(chosen, split), correlograms(activity, result, pairs), strict=True
        )
    ]


def _rows(table: pd.DataFrame, split: Halves | str) -> list[dict[str, Any]]:
    rows: list[Any] = table.to_dict("records")
    seen = split.seen(table) if isinstance(split, Halves) else [None] * len(rows)
    return [row | {"seen": halves} for row, halves in zip(rows, seen, strict=True)]
