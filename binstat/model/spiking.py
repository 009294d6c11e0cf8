"""Spiking networks: each spike changes the rates of all units for a while (Hawkes 1971).

With the spike trains n and their means n̄, the rate of unit k is

    λ_k(t) = baseline_k + Σ_l (kernel_kl ∗ n_l)(t) + Σ_l (drive_kl ∗ (n_l − n̄_l))(t).

`kernel` is what a spike causes. `drive` is what it reveals of input that was not recorded: it
shapes the fluctuations, but has no part in the mean rates or in the response to a stimulus.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import listing
from .labels import per_unit, square, unit_coords
from .metadata import PAIR, Meaning, require_dataset

Floats = NDArray[np.floating]

VARIABLES = {
    "kernel": Meaning("extra rate of the target after one spike of the source", "1/s"),
    "W": Meaning("extra spikes of the target for each spike of the source"),
    "W_se": Meaning("standard error of W"),
    "baseline": Meaning("rate without any recorded input", "1/s"),
    "rate": Meaning("mean rate", "1/s"),
    "refractory": Meaning("time after a spike in which the unit cannot fire", "s"),
    "drive": Meaning("hidden drive of the target that one spike of the source reveals", "1/s"),
    "drive_lag": Meaning("end of the range of lags; it starts where the one before ends", "s"),
    "hidden": Meaning("number of components of the hidden drive"),
    "shrinkage": Meaning("multiple of its noise that is taken off the rest of the drive"),
    "explained": Meaning("share of the correlograms' structure predicted in held-out time"),
}


class Filter(NamedTuple):
    """Rates `values` (box, target, source) in 1/s, each constant between two `edges` of lag."""

    edges: Floats
    values: Floats

    def integral(self) -> Floats:
        """The spikes of each target for one spike of each source."""
        return np.einsum("b,bkl->kl", np.diff(self.edges), self.values)

    def between(self, edges: Floats) -> "Filter":
        """The means between other edges."""
        weights = (overlap(edges, self.edges) / np.diff(edges)[:, None]).astype(self.values.dtype)
        return Filter(edges, np.tensordot(weights, self.values, 1))

    def damped(self, rate: float) -> "Filter":
        """Times exp(−rate · lag), which makes every mode decay faster by that rate."""
        factor = np.exp(-rate * (self.edges[1:] + self.edges[:-1]) / 2).astype(self.values.dtype)
        return Filter(self.edges, self.values * factor[:, None, None]) if rate else self

    def plus(self, other: "Filter") -> "Filter":
        """The sum, between the edges of both."""
        edges = np.unique(np.r_[self.edges, other.edges].round(9))
        return Filter(edges, self.between(edges).values + other.between(edges).values)

    def on_grid(self, step: float) -> Floats:
        """The time (lag, box) that each box has in the bins around the lags 0, step, 2 step..."""
        bins = np.arange(np.ceil(self.edges[-1] / step + 1.499)) - 0.5
        return overlap(bins * step, self.edges)

    def transfer(self, frequency: Floats, step: float) -> NDArray[np.complexfloating]:
        """The Fourier transform (frequency in Hz, target, source) on a grid of this step."""
        times = self.on_grid(step)
        waves = np.exp(-2j * np.pi * np.outer(frequency, np.arange(len(times)) * step)) @ times
        result = np.empty((len(waves), *self.values.shape[1:]), np.complex64)
        result.real = np.tensordot(waves.real.astype(np.float32), self.values, 1)
        result.imag = np.tensordot(waves.imag.astype(np.float32), self.values, 1)
        return result


class SpikingNetwork(NamedTuple):
    """The arrays of a spiking network."""

    #: `unit` and the metadata along it.
    coords: dict[str, xr.Variable]
    baseline: Floats
    refractory: Floats
    kernel: Filter
    drive: Filter
    #: The step between the kernel's lags.
    step: float


def overlap(rows: Floats, columns: Floats) -> Floats:
    """The length that each interval between the edges `rows` shares with each of `columns`."""
    shared = np.minimum.outer(rows[1:], columns[1:]) - np.maximum.outer(rows[:-1], columns[:-1])
    return np.maximum(shared, 0)


def checked_spiking_network(net: xr.Dataset, action: str) -> SpikingNetwork:
    """The arrays, whatever the user has done to the network. `W` and `rate` are not read."""
    net = square(require_dataset(net, action, "spiking network")).compute()
    labels = net["unit"].values
    kernel = _values(net, "kernel", "lag")
    lag = net["lag"].values
    step = lag[1] - lag[0] if len(lag) > 1 else lag[0]
    if "lag" not in net.coords or step <= 0 or lag[0] < 0 or not np.allclose(np.diff(lag), step):
        raise ValueError(
            "The kernel needs the coordinate lag, in seconds, rising in equal steps from 0 or "
            "later. To remove some lags, set the kernel to 0 there."
        )
    edges = np.maximum(np.r_[lag, lag[-1] + step] - step / 2, 0)
    if "drive" in net:
        drive = Filter(np.r_[0, net["drive_lag"].values], _values(net, "drive", "drive_lag"))
    else:
        drive = Filter(edges[:2], np.zeros_like(kernel[:1]))
    return SpikingNetwork(
        unit_coords(net),
        per_unit(net["baseline"], "baseline", labels),
        per_unit(net.get("refractory", 0.0), "refractory", labels),
        Filter(edges, kernel),
        drive,
        float(step),
    )


def _values(net: xr.Dataset, name: str, lag: str) -> Floats:
    if set(net[name].dims) != {lag, *PAIR}:
        raise ValueError(
            f"{name} must have the dims {(*PAIR, lag)}, not {net[name].dims}. Choose one network "
            "along any other dim with .sel."
        )
    values = np.ascontiguousarray(net[name].transpose(lag, *PAIR).values, np.float32)
    if not (finite := np.isfinite(values).all(axis=(0, 1))).all():
        raise ValueError(
            f"{name} is not finite for the sources {listing(net['source'].values[~finite])}. Use "
            f"0 for no effect, as in net.{name}.where(kept, 0)."
        )
    return values
