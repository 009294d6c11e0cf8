"""``binstat surrogate``"""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import binstat as bs

from ..surrogates.hidden_units import Hidden, hidden_labels
from . import options
from .inputs import ACTIVITY, named, open_input, require_kind
from .outputs import check_outputs
from .printing import print_facts, print_table
from .session import running
from .summaries import moment_facts, network_facts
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
    default=0,
    help="Add so many units that carry shared drive, as in joint bursts; auto chooses how many.",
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
    dt: float | None,
    tau: float | None,
    calibrate: bool,
    hidden: Hidden,
    budget: float | None,
    seed: int | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Make a network whose activity has the means and covariances of FILE.

    FILE is a recording, saved moments, or the result of infer. Run the network with
    `binstat simulate`.
    """
    with running(threads, scheduler) as session:
        check_outputs({"-o": output}, file)
        data = open_input(session, file, **reading)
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
