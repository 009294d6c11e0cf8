"""The report's section on the paper's side: the slowest modes of the couplings."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.errors import collected, listing
from ..theory.eigenmodes import modes

#: So many modes are shown, each with the units that carry half of it.
_SHOWN = 5
#: With more units the eigenvectors would take longer than all the rest of the report.
_UNITS = 600


def slowest_modes(system: xr.Dataset) -> tuple[list[dict[str, Any]], list[str]]:
    """Rows on the modes of a result or of a spiking network, and the doubts about them."""
    if not np.array_equal(system["target"], system["source"]):
        return [], ["Modes need the couplings among all units, which this result does not hold."]
    if system.sizes["target"] > _UNITS:
        return [], [f"The report finds the modes of at most {_UNITS} units."]
    system = system.reindex(unit=system["target"].values)
    if "by" in system.attrs:
        system = system.assign(W=system["W"].fillna(0))
    doubts: list[str] = []
    token = collected.set(doubts)
    try:
        found = modes(system)
    except ValueError as error:
        return [], [f"The modes could not be found. {error}"]
    finally:
        collected.reset(token)

    rows = []
    # Of two conjugate modes one is shown, with the share of both.
    for position in np.flatnonzero(found["eigenvalue"].values.imag >= 0)[:_SHOWN]:
        mode = found.isel(mode=position)
        weight = np.abs(mode["right"].values) ** 2
        order = np.argsort(-weight)
        carriers = order[: np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2) + 1]
        twice = "other_mode" in found.dims and float(mode["frequency"]) > 0
        rows.append(
            {
                "decay_rate": float(mode["decay_rate"]),
                "frequency": float(mode["frequency"]),
                "share": float(mode.get("share", np.nan)) * (1 + twice),
                "units": listing(found["unit"].values[carriers], 6),
            }
        )
    return rows, doubts
