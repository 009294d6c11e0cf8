"""Times as users give them, turned into seconds."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray


class Quantity(Protocol):
    """A number with a unit, from quantities or Pint."""

    @property
    def magnitude(self) -> Any: ...

    @property
    def units(self) -> Any: ...


#: Seconds as a number, a string such as "5 ms", a timedelta, or a quantities or Pint value.
#: An array may hold one of these, as ``spikes.stop[-1]`` does.
Time: TypeAlias = (
    float
    | str
    | datetime.timedelta
    | np.number
    | np.timedelta64
    | Quantity
    | np.ndarray
    | xr.DataArray
)
#: Several times: an array, which may carry a unit, or a list.
Times: TypeAlias = ArrayLike | Quantity | Sequence[Time]

#: Each unit of time: how many make a second, and its other spellings.
_UNITS = {
    "ns": (1e9, "nsec nanosecond nanoseconds"),
    "us": (1e6, "µs μs usec usecs micros microsec microsecond microseconds"),
    "ms": (1e3, "msec msecs milli millis millisec millisecond milliseconds"),
    "s": (1.0, "sec secs second seconds"),
    "min": (1 / 60, "mins minute minutes"),
    "h": (1 / 3600, "hr hrs hour hours"),
}
UNIT_SPELLED = {
    name: unit for unit, (_, names) in _UNITS.items() for name in [unit, *names.split()]
}
PER_SECOND = {name: _UNITS[unit][0] for name, unit in UNIT_SPELLED.items()}
_WITH_UNIT = re.compile(r"\s*(.*?[\d.])\s*([^\W\d]*)\s*")


def per_second(time_unit: str | None, sample_rate: Any = None) -> float:
    """The number by which times in this unit, or at this sample rate, are divided."""
    unit = None if time_unit is None else str(time_unit).strip().lower()
    if sample_rate is not None:
        if unit not in (None, "sample", "samples"):
            raise ValueError(
                f"time_unit={time_unit!r} and sample_rate contradict each other: a sample rate "
                "means that times are sample numbers. Give one of the two."
            )
        rate = _magnitude(sample_rate, "Hz", "sample_rate")
        if np.ndim(rate) or not 0 < float(rate) < np.inf:
            raise ValueError(f"sample_rate must be a positive number in Hz, not {sample_rate!r}.")
        return float(rate)
    if unit in ("sample", "samples"):
        raise ValueError("Times in samples need the sampling frequency: give sample_rate in Hz.")
    if unit is not None and unit not in PER_SECOND:
        raise ValueError(
            f"time_unit={time_unit!r} is unknown. Use 's', 'ms', 'us', 'ns', 'min' or 'h', "
            "or give sample_rate for times in samples."
        )
    return 1.0 if unit is None else PER_SECOND[unit]


def has_time_unit(value: Any) -> bool:
    """Whether the value itself says in which unit it is."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and has_time_unit(value[0])
    return (
        hasattr(value, "rescale")
        or hasattr(value, "m_as")
        or isinstance(value, datetime.timedelta)
        or getattr(getattr(value, "dtype", None), "kind", "") == "m"
    )


def seconds(value: Time, name: str) -> float:
    """One finite time in seconds. `name` is the argument's name, for messages."""
    array = seconds_array(value, name)
    if array.ndim or not np.isfinite(array):
        raise ValueError(f"{name} must be one finite time in seconds, not {value!r}.")
    return float(array)


def positive_seconds(value: Time, name: str) -> float:
    """One positive time in seconds, such as a step or a duration."""
    result = seconds(value, name)
    if result <= 0:
        raise ValueError(f"{name} must be a positive time in seconds, not {value!r}.")
    return result


def seconds_array(values: Any, name: str) -> NDArray[np.float64]:
    """Times of any shape in seconds. They are not checked for being finite."""
    if isinstance(values, str):
        return np.asarray(_parse(values, name))
    if hasattr(values, "time_support") and hasattr(values, "t"):  # pynapple's Ts and Tsd
        values = values.t
    if isinstance(values, datetime.timedelta):
        values = pd.Timedelta(values).to_timedelta64()
    if isinstance(values, list | tuple) and any(map(_needs_own_conversion, values)):
        parts = [seconds_array(item, name) for item in values]
        if len({part.shape for part in parts}) > 1:
            raise ValueError(f"The rows of {name} differ in length.")
        return np.array(parts)
    array = np.asarray(_magnitude(values, "s", name))
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"))
    if array.dtype.kind == "O" and array.size and _needs_own_conversion(array.flat[0]):
        return seconds_array(list(array.ravel()), name).reshape(array.shape)
    if array.dtype.kind == "M":
        raise TypeError(f"{name} holds dates. Subtract the recording's start to get timedeltas.")
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        return _widen(array)
    if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and values is not None):
        try:
            return array.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            pass
    raise TypeError(
        f"{name} must be in seconds, as numbers, timedeltas or quantities; "
        f"got {type(values).__name__} of dtype {array.dtype}."
    )


def _needs_own_conversion(item: Any) -> bool:
    if isinstance(item, float | int):
        return False
    return isinstance(item, str | list | tuple) or has_time_unit(item)


def _magnitude(value: Any, unit: str, name: str) -> Any:
    if hasattr(value, "dims") and hasattr(value.data, "m_as"):
        value = value.data
    try:
        if hasattr(value, "rescale"):
            # Scale by hand: rescaling a float32 or integer quantity would round it.
            return np.asarray(value.magnitude, float) * float(value.units.rescale(unit).magnitude)
        if hasattr(value, "m_as"):
            return value.m_as(unit)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is in {value.units}, which is not a kind of {unit}.") from error
    return value


def _parse(text: str, name: str) -> float:
    match = _WITH_UNIT.fullmatch(text.lower())
    try:
        if match:
            return float(match[1]) / PER_SECOND[match[2] or "s"]
    except (KeyError, ValueError):
        pass
    raise ValueError(f"{name}={text!r} is not a time. Write it like 0.005, '5 ms' or '2 min'.")


def _widen(narrow: NDArray[np.floating]) -> NDArray[np.float64]:
    """Make float32 times float64 such that 0.7 stays 0.7 and does not become 0.69999999."""
    wide = narrow.astype(np.float64)
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))
        short = np.rint(wide * scale) / scale
        return np.where(short.astype(narrow.dtype) == narrow, short, wide)
