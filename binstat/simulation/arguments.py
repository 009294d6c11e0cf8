"""Checks of the arguments that the simulators and builders share."""

import secrets
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ..model.errors import warn
from ..model.stimulus import Stimulus
from ..model.time_units import Time, seconds

if TYPE_CHECKING:
    from tqdm import tqdm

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


def checked_warmup(warmup: Time | None, usual: float) -> float:
    """The warm-up in seconds."""
    result = usual if warmup is None else seconds(warmup, "warmup")
    if result < 0:
        raise ValueError(f"warmup must be zero or a positive time in seconds, not {warmup!r}.")
    return result


def lead_of(stimulus: Stimulus | None) -> float:
    """How long before time 0 the stimulus starts."""
    return 0.0 if stimulus is None else max(-float(stimulus.times[0]), 0.0)


def warn_if_late(stimulus: Stimulus | None, duration: float) -> None:
    """Warn of a stimulus that would act only after the end."""
    if stimulus is None:
        return
    if stimulus.values.any() and not stimulus.values[stimulus.times < duration].any():
        warn(
            f"The stimulus has no effect: it starts after the duration of {duration:g} s. "
            "Its times are seconds from the end of the warm-up."
        )


def progress_bar(total: float, progress: bool | None) -> "tqdm":
    """A bar of simulated seconds. By default it shows only on a terminal, after a second."""
    from tqdm.auto import tqdm

    return tqdm(
        total=total,
        desc="simulating",
        bar_format="{l_bar}{bar}| {n:,.0f}/{total:,.0f} s [{elapsed}<{remaining}]",
        disable=None if progress is None else not progress,
        delay=1 if progress is None else 0,
    )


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
