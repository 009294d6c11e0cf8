"""What the user asked of a test."""

from typing import NamedTuple


class Request(NamedTuple):
    """The checked arguments of `infer` that bear on the test. Times are seconds."""

    #: The step of the moments; None for rasters, which have their own, and for exact transitions.
    dt: float | None = None
    #: The delays to look at; None for a method that has no delays.
    min_delay: float | None = None
    max_delay: float | None = None
    remove_trial_mean: bool = False
