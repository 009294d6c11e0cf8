"""The names that metadata must not take, since it travels on to results as coordinates."""

from . import connectivity, network, raster, spikes, transitions
from .metadata import COMMON

#: Names that no kind declares as a variable: dims, and a column of the table of edges.
_OTHERS = ("spike", "flip", "mode", "repeat", "connection", "q_value")

RESERVED_NAMES = frozenset(_OTHERS).union(
    COMMON,
    spikes.VARIABLES,
    transitions.VARIABLES,
    raster.VARIABLES,
    network.VARIABLES,
    connectivity.VARIABLES,
    connectivity.DELAYED_TEST,
)
