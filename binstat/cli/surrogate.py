"""``binstat surrogate``"""

from pathlib import Path
from typing import Any

import click

import binstat as bs

from . import options
from .inputs import ACTIVITY, named, open_input, require_kind
from .outputs import check_outputs
from .printing import print_facts
from .session import running
from .summaries import moment_facts, network_facts
from .values import Time

_STEP_FOR_SPIKES = 0.01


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
        network = session.call(
            "calibrating", bs.surrogate, moments, tau, calibrate=calibrate, budget=budget, seed=seed
        )
        session.save(network, output)
        print_facts({"File": file, **moment_facts(moments), **network_facts(network)})
