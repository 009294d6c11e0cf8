"""What a result says of a pair besides its test: the doubt about it, and the user's decision."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .metadata import Meaning

REJECTED, UNDECIDED, ACCEPTED = -1, 0, 1
#: What `curate` adds to a result.
VARIABLES = {
    "decision": Meaning("the user's decision: -1 rejected, 0 none, +1 accepted"),
    "note": Meaning("position of the user's note in the JSON list `texts`"),
    "sign_of_test": Meaning("the sign before the user's decisions"),
}
DECISION_FLAGS = {
    "flag_values": np.array([REJECTED, UNDECIDED, ACCEPTED], np.int8),
    "flag_meanings": "rejected undecided accepted",
}
#: The variables whose numbers stand for words.
CODED = ("doubt", "decision", "note")


def decided(sign: Any, score: Any, decision: Any) -> Any:
    """The signs after the decisions. An accepted pair takes the sign of its score."""
    accepted = (decision == ACCEPTED) * (1 * (score > 0) - 1 * (score < 0))
    return (sign * (decision == UNDECIDED) + accepted).astype(np.int8)


def in_words(variable: xr.DataArray, codes: np.ndarray) -> np.ndarray:
    """The words for these values of one of the CODED variables. 0 gives an empty string."""
    words = {**_vocabulary(variable.attrs), 0: ""}
    distinct, positions = np.unique(np.nan_to_num(codes).astype(int), return_inverse=True)
    found = [words.get(code, f"{variable.name} {code}") for code in distinct.tolist()]
    return np.array(found, object)[positions]


def _vocabulary(attrs: Mapping[str, Any]) -> dict[int, str]:
    if "texts" in attrs:
        return dict(enumerate(json.loads(attrs["texts"])))
    values = np.atleast_1d(attrs.get("flag_values", [])).tolist()
    meanings = [word.replace("_", " ") for word in attrs.get("flag_meanings", "").split()]
    return dict(zip(values, meanings, strict=False))
