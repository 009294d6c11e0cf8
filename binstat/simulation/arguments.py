"""Checks of the arguments that the simulators and builders share."""

import secrets
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
Chunks: TypeAlias = int | Literal["auto"] | None

#: With ``chunks="auto"``, larger results are backed by Dask.
MOST_BYTES_IN_MEMORY = 500_000_000


def whole_number(value: Any, name: str, least: int) -> int:
    """An integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def checked_chunks(chunks: Any) -> Chunks:
    """A chunk length, "auto" or None."""
    if chunks is None or chunks == "auto":
        return chunks
    if isinstance(chunks, str):
        raise ValueError(f"chunks must be a number, 'auto' or None, not {chunks!r}.")
    return whole_number(chunks, "chunks", 1)


def seed_number(seed: Seed) -> int:
    """One integer that reproduces the result when it is passed as `seed`."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.SeedSequence | np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole_number(seed, "seed", 0)


def seed_attribute(seed: int) -> int | str:
    """The seed in a form that netCDF can hold."""
    return seed if seed < 2**63 else str(seed)
