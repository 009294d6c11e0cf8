"""The table of methods. Nothing outside it depends on a method's name."""

from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from .request import Request


class Method(NamedTuple):
    """A test for connections. It lives in the folder of its name, which defines ``test``.

    ``test(activity, request)`` returns a Dataset with `score`, `p_value` and any other variables
    of the method, lazy for lazy activity. It may hold the moments too, if it had to count them.
    """

    name: str
    #: What is tested, in a few words.
    summary: str
    #: The default `min_delay` and `max_delay` in seconds, if it looks at correlograms.
    delays: tuple[float, float] | None = None
    #: Whether shared input makes it call both directions of a pair, which deserves a warning.
    calls_shared_input: bool = False
    #: Whom to cite, if it is not binstat's own.
    origin: str = ""

    @property
    def has_delays(self) -> bool:
        """Whether it looks at correlograms. Its folder then defines ``counting`` and ``curves``."""
        return self.delays is not None

    @property
    def folder(self) -> ModuleType:
        """Its code, which is imported only now, since Numba is slow to load."""
        return import_module(f".{self.name}", __package__)

    def test(self, activity: Any, request: Request) -> Any:
        """Run the test."""
        return self.folder.test(activity, request)


METHODS = {
    method.name: method
    for method in (
        Method("lagged", "a peak or trough at a synaptic delay", (0.0006, 0.025)),
        Method(
            "convolution",
            "a peak above a smoothed baseline",
            (0.0008, 0.004),
            origin="Stark and Abeles 2009, as in CellExplorer, Petersen et al. 2021",
        ),
        Method("slope", "W = Q C⁻¹ against zero", calls_shared_input=True),
        Method("likelihood", "J / σ against zero, in the paper's model fitted to every flip"),
    )
}


def choose(name: str | None, holds_spikes: bool) -> Method:
    """The method of this name, or the default for this kind of activity."""
    if name is None:
        return METHODS["lagged" if holds_spikes else "slope"]
    if name not in METHODS:
        known = ", ".join(map(repr, METHODS))
        raise ValueError(f"method={name!r} is unknown. Use one of {known}.")
    return METHODS[name]
