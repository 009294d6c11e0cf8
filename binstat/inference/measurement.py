"""What the methods share that count the moments themselves, in the same pass as their own sums."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from ..model.events import Events
from ..model.labels import pair_coords
from ..model.metadata import carried, kind_of
from ..model.moments import DIMS, assemble_moments
from ..model.time_units import Time
from ..runtime.tasks import Task, arrays
from ..statistics.binned import Binned
from ..statistics.counts import Counts, finish
from ..statistics.sources import binned


class Measurement:
    """Activity as `moments` would count it: transitions exactly, all else on a grid."""

    def __init__(self, activity: xr.Dataset | xr.DataArray, dt: Time | None) -> None:
        self.source: Events | Binned
        #: The step of the grid; 0 without one.
        self.step = 0.0
        self._left_out = None
        if isinstance(activity, xr.Dataset) and kind_of(activity) == "transitions" and dt is None:
            self.source = Events(activity)
            self._labelled = self.source.dataset
            return
        self.source = source = binned(activity, dt, "infer")
        self._labelled, self.step, self._left_out = source.labelled, source.grid.dt, source.left_out
        if source.grid.sizes.max() < 2:
            raise ValueError(
                f"No epoch holds two bins of {self.step:g} s, so there is no slope. Reduce `dt`."
            )

    def result(
        self,
        found: Task,
        own: Mapping[str, tuple[tuple[str, ...], DTypeLike]],
        remove_trial_mean: bool = False,
    ) -> xr.Dataset:
        """The moments with the method's `own` variables, each given by its dims and dtype.

        `found` is a task for a dict that holds them all. The result is lazy if the activity is.
        """
        labelled = self._labelled
        declared: dict[str, Any] = {name: (dims, float) for name, dims in DIMS.items()}
        declared |= {"duration": ((), float), "n_bins": ((), np.int64), "n_pairs": ((), np.int64)}
        layout = {
            name: ((labelled.sizes["unit"],) * len(dims), dtype)
            for name, (dims, dtype) in {**declared, **own}.items()
        }
        values = arrays(found, layout, self.source.lazy)
        result = assemble_moments(
            {name: values[name] for name in declared},
            pair_coords(labelled),
            dt=self.step,
            time_left_out=self._left_out,
            binary=True,
            remove_trial_mean=remove_trial_mean,
            **carried(labelled),
        )
        if "tau" in labelled.coords:
            result["tau"] = labelled["tau"].variable
        return result.assign({name: (dims, values[name]) for name, (dims, _) in own.items()})


def moments_of(counts: Counts, tick: float, gridded: bool) -> dict[str, Any]:
    """The arrays of the moments, as `Measurement.result` wants them."""
    sizes = {"n_bins": counts.ticks, "n_pairs": counts.change_ticks}
    return finish(counts, tick) | (sizes if gridded else dict.fromkeys(sizes, 0))
