"""The same inference on each half of a recording, to see whether its calls come back."""

import inspect
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..activity.restriction import restrict
from ..inference.pipeline import infer
from ..model.epochs import epochs_of
from ..model.errors import DataWarning
from ..model.metadata import PAIR

#: A half supports a call if it has the same sign and a two-sided p-value below this.
LEVEL = 0.05


class Halves(NamedTuple):
    """The connectivity of each half."""

    first: xr.Dataset
    second: xr.Dataset

    def support(self, sign: np.ndarray) -> np.ndarray:
        """(half, target, source): which of these calls each half supports by itself."""
        return np.array([(_leaning(half) == sign) & (sign != 0) for half in self])

    def seen(self, table: pd.DataFrame) -> list[int]:
        """For each row of an edge table, how many halves support its sign."""
        at = tuple(self.first.get_index(dim).get_indexer(table[dim]) for dim in PAIR)
        sign = np.sign(table["score"].to_numpy())
        return np.sum([_leaning(half)[at] == sign for half in self], axis=0).tolist()


def halves(activity: xr.Dataset | xr.DataArray, result: xr.Dataset) -> Halves | str:
    """Infer from each half with the settings that `result` records; or say why that fails."""
    settings = {k: v for k, v in result.attrs.items() if k in inspect.signature(infer).parameters}
    # A step of 0 stands for none. tau and sampling leave the test alone, but can fail on a half.
    settings["dt"] = settings.get("dt") or None
    settings["tau"] = float(np.nan_to_num(result["tau"])) or None
    settings.pop("sampling", None)
    with warnings.catch_warnings():
        # They repeat those of the whole, or name units that the check on rates names too.
        warnings.simplefilter("ignore", DataWarning)
        try:
            return Halves(*(infer(half, **settings).compute() for half in _split(activity)))
        except ValueError as error:
            return str(error)


def _split(activity: Any) -> list[Any]:
    """The earlier and the later half of the trials, or else of the time observed."""
    if isinstance(activity, xr.DataArray):
        dim = "trial" if activity.sizes.get("trial", 1) > 1 else "time"
        middle = activity.sizes[dim] // 2
        return [activity.isel({dim: part}) for part in (slice(middle), slice(middle, None))]
    epochs = epochs_of(activity[["start", "stop"]].compute())
    elapsed = np.cumsum(np.diff(epochs))
    epoch = np.searchsorted(elapsed, elapsed[-1] / 2)
    cut = epochs[epoch, 1] - (elapsed[epoch] - elapsed[-1] / 2)
    return [restrict(activity, [part]) for part in ((epochs[0, 0], cut), (cut, epochs[-1, 1]))]


def _leaning(half: xr.Dataset) -> np.ndarray:
    return np.where(half["p_value"].values < LEVEL, np.sign(half["score"].values), 0)
