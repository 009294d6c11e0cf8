"""``binstat surrogate``"""

import math
from pathlib import Path
from typing import Any

import click
import xarray as xr

import binstat as bs

from ..model.errors import counted
from ..surrogates.hidden_units import Hidden, hidden_labels
from . import options
from .inputs import ACTIVITY, named, open_input, require_kind
from .outputs import check_outputs
from .printing import print_facts, print_table
from .session import running
from .summaries import Facts, moment_facts, network_facts
from .values import Time

_STEP_FOR_SPIKES = 0.01
_PERCENTILES = (50, 90, 99, 99.9)


class _HiddenUnits(click.ParamType):
    name = "n|auto"

    def convert(self, value: Any, param: Any, ctx: Any) -> Hidden:
        if value == "auto":
            return "auto"
        if not str(value).isdecimal():
            self.fail(f"{value!r} is not a number of units. Write a whole number, or auto.")
        return int(value)


@click.command(cls=options.Command, short_help="Make a network with a recording's statistics.")
@options.output("network")
@click.option(
    "--spiking",
    is_flag=True,
    help="Fit a spiking network, which keeps the correlograms, in place of a binary one.",
)
@click.option(
    "--max-lag",
    type=Time(short=True),
    help="With --spiking, how long a spike acts; by default 50ms.",
)
@click.option("--dt", type=Time(short=True), help="The bin width; for spikes by default 10ms.")
@options.tau
@click.option(
    "--calibrate/--no-calibrate",
    default=True,
    help="Correct the network until it matches (the default), or keep the closed form.",
)
@click.option(
    "--hidden",
    type=_HiddenUnits(),
    help="So many units, or components, carry shared drive. By default 0, or auto with --spiking.",
)
@click.option(
    "--budget",
    type=click.FloatRange(min=0, min_open=True),
    metavar="N",
    help="The most updates of single units that calibration may simulate, such as 1e9.",
)
@options.seed
@options.input_file
@options.resources
def surrogate(
    file: Path,
    output: Path,
    spiking: bool,
    max_lag: float | None,
    dt: float | None,
    tau: float | None,
    calibrate: bool,
    hidden: Hidden | None,
    budget: float | None,
    seed: int | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Make a network whose activity has the means and covariances of FILE.

    FILE is a recording, saved moments, or the result of infer. A binary network matches at one
    bin width. For spikes, --spiking gives a twin with their bursts, rhythms and synaptic peaks.
    Run either with `binstat simulate`.
    """
    with running(threads, scheduler) as session:
        check_outputs({"-o": output}, file)
        of_binary = {"--dt": dt, "--tau": tau, "--budget": budget, "--no-calibrate": not calibrate}
        for flag, value in (of_binary if spiking else {"--max-lag": max_lag}).items():
            if value:
                raise ValueError(f"{flag} does not apply with{'' if spiking else 'out'} --spiking.")
        data = open_input(session, file, **reading)
        if spiking:
            require_kind(data, file, "spikes or a raster", "spikes", "raster")
            with session.stage("fitting"):
                components = "auto" if hidden is None else hidden
                network = bs.fit_network(data, max_lag=max_lag or 0.05, hidden=components).compute()
            session.save(network, output)
            print_facts({"File": file, **spiking_facts(network), **_rhythm(network)})
            return
        hidden = hidden or 0
        kind = require_kind(data, file, "activity or moments", *ACTIVITY, "moments", "connectivity")
        if kind not in ACTIVITY and dt is not None:
            raise ValueError(f"--dt does not apply to {named(kind)}. Leave it out.")
        if kind == "spikes" and dt is None:
            dt = _STEP_FOR_SPIKES
        with session.stage("counting"):
            moments = (bs.moments(data, dt) if kind in ACTIVITY else data).compute()
        settings = {"calibrate": calibrate, "hidden": hidden, "budget": budget, "seed": seed}
        network = session.call("calibrating", bs.surrogate, moments, tau, **settings)
        session.save(network, output)
        facts = {"File": file, **moment_facts(moments), **network_facts(network)}
        if hidden:
            added = len(hidden_labels(network))
            facts["Units"] = f"{moments.sizes['unit']:,}, and {added:,} hidden"
        print_facts(facts)
        if calibrate and kind in ACTIVITY:
            with session.stage("drawing"):
                table = _active_at_once(data, dt, network)
            print_table("Units active at once, which is not fitted", table)


def spiking_facts(network: xr.Dataset) -> Facts:
    """The size of a spiking network, and how well it fits."""
    explained = float(network.get("explained", "nan"))
    return {
        "Units": f"{network.sizes['unit']:,}",
        "Hidden drive": counted(int(network.get("hidden", 0)), "component"),
        "Fit": f"predicts {explained:.0%} of the correlograms' structure in held-out time"
        if math.isfinite(explained)
        else "the cross-correlograms have no structure to predict",
    }


def _rhythm(network: xr.Dataset) -> Facts:
    """The strongest mode that lasts for half a cycle or more."""
    modes = bs.modes(network)[["frequency", "decay_rate", "share"]].to_dataframe()
    lasting = modes[(modes["decay_rate"] < 2 * modes["frequency"]) & (modes["share"] > 0.005)]
    if lasting.empty:
        return {}
    strongest = lasting.loc[lasting["share"].idxmax()]
    return {"Rhythm": f"{strongest['frequency']:.1f} Hz, with a share of {strongest['share']:.0%}"}


def _active_at_once(
    activity: xr.Dataset | xr.DataArray, dt: float | None, network: xr.Dataset
) -> dict[str, list[str]]:
    """The columns of a table that sets the recording beside one draw of the same length."""
    from ..surrogates.synchrony import active_at_once, percentile  # SciPy is slow to load.

    if isinstance(activity, xr.Dataset):
        duration = float((activity["stop"] - activity["start"]).max())
        activity = bs.binarize(activity, dt or min(float(network["tau"]), duration))
    both = active_at_once(activity, network, int(network.attrs["seed"]))
    columns = {"": ["recording", "surrogate"], "silent bins": [f"{x[0]:.1%}" for x in both]}
    for percent in _PERCENTILES:
        columns[f"{percent:g}th percentile"] = [str(percentile(x, percent)) for x in both]
    return columns
