"""What all figures share: the Axes, the colours, and text that is shown as it was written."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar

#: By the sign of a call. Red and blue are the ends of the diverging scale.
SIGN_COLOURS = {1: "#c23b32", 0: "#8a9099", -1: "#2a6fb0"}
INK, BARS = "#20262e", "#aab2bc"
#: For what was not observed or is not defined.
MISSING = "#d0cfcc"
_LONGEST_NAME = 20


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The Axes given, or those of a new figure of this size in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height that the Axes have so far."""
    per_pixel = 72 / ax.figure.dpi
    return ax.bbox.width * per_pixel, ax.bbox.height * per_pixel


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is, and does not take for a formula."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def unit_name(label: object) -> str:
    """A label for a figure. A long one loses its middle, as names tend to differ at their ends."""
    name, half = str(label), _LONGEST_NAME // 2
    return literal(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")


def name_ticks(axis: Axis, labels: np.ndarray, length: float) -> None:
    """Name the positions 0, 1, 2... on an axis of `length` points: all if they fit, else some."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

    def name(position: float, _: Any) -> str:
        return unit_name(labels[round(position)]) if -0.5 < position < len(labels) - 0.5 else ""

    room, letters = length / len(labels), max(len(str(label)) for label in labels)
    every = room >= 6 and len(labels) <= 50
    axis.set_major_locator(
        MultipleLocator(1) if every else MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
    )
    axis.set_major_formatter(FuncFormatter(name))
    size, across = min(room + 0.5, 8), axis is axis.axes.xaxis
    # The size at which the names would just fit side by side.
    fitting = room / (0.66 * max(letters, 1))
    if across and (fitting < 6 if every else letters > 4):
        axis.set_tick_params(labelrotation=90)
    elif across:
        size = min(size, fitting)
    if every:
        axis.set_tick_params(length=2, labelsize=size)


def colour_bar(
    ax: Axes | np.ndarray, image: ScalarMappable, label: str, shown: np.ndarray
) -> Colorbar:
    """A scale beside the Axes, with an arrow at each end that the values `shown` go beyond."""
    low, high = image.get_clim()
    ends: Any = ("neither", "min", "max", "both")[np.any(shown < low) + 2 * np.any(shown > high)]
    figure = (ax.flat[0] if isinstance(ax, np.ndarray) else ax).figure
    bar = figure.colorbar(image, ax=ax, label=label, extend=ends, fraction=0.045, pad=0.025)
    bar.outline.set_visible(False)  # type: ignore[operator]
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[union-attr]
    return bar


def open_frame(ax: Axes) -> None:
    """Take off the top and right edges, and write very small numbers with a common factor."""
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_xscale() == ax.get_yscale() == "linear":
        ax.ticklabel_format(scilimits=(-3, 5), useOffset=False)


def quantity(name: str, attrs: dict[str, Any]) -> str:
    """'slope (1/s)', from a variable's name and attributes."""
    units = attrs.get("units", "1")
    name = name.replace("J_over_sigma", "J / σ").replace("σ_", "σ, ")
    return literal(name if units in ("1", "") else f"{name} ({units})")
