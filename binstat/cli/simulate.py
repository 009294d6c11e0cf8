"""``binstat simulate``"""

import secrets
from pathlib import Path
from typing import cast

import click
import xarray as xr

import binstat as bs

from . import options
from .inputs import require_kind
from .outputs import check_outputs
from .printing import print_facts
from .session import running
from .summaries import activity_facts, time_scales
from .values import Time


@click.command(cls=options.Command, short_help="Simulate a binary or a spiking network.")
@click.argument("file", metavar="[NETWORK]", type=options.PATH, required=False)
@options.output("activity")
@click.option(
    "--duration", type=Time(positive=True), default="100s", help="Of each repeat; by default 100s."
)
@click.option(
    "--repeats", type=click.IntRange(min=1), default=1, metavar="N", help="Independent runs."
)
@click.option("--warmup", type=Time(), help="Not recorded; by default 100 times tau, or 20s.")
@click.option("--dt", type=Time(short=True), help="Save a raster with this step, not the events.")
@click.option("--save-network", type=options.PATH, help="Also write the network, as netCDF.")
@options.seed
@options.resources
def simulate(
    file: Path | None,
    output: Path,
    duration: float,
    repeats: int,
    warmup: float | None,
    dt: float | None,
    save_network: Path | None,
    seed: int | None,
    threads: int | None,
    scheduler: str | None,
) -> None:
    """Simulate NETWORK, which gives transitions, or spikes if it is a spiking network.

    NETWORK is a saved network, or an .npz file with J, theta and tau. Without one, the seed draws
    the 625 excitatory and inhibitory units of Dahmen, Bos and Helias (2016).
    """
    seed = secrets.randbits(32) if seed is None else seed
    with running(threads, scheduler) as session:
        check_outputs({"-o": output, "--save-network": save_network}, file)
        if dt is not None and dt > duration:
            raise ValueError("--dt is longer than --duration, so there would be no whole bin.")
        if file is None:
            network = bs.random_network(seed=seed)
        else:
            network = cast(xr.Dataset, bs.read(file))
            require_kind(
                network,
                file,
                "a network, such as `binstat surrogate` makes",
                "network",
                "spiking network",
            )
        activity = session.call(
            "simulating", bs.simulate, network, duration, repeats=repeats, warmup=warmup, seed=seed
        )
        if dt is not None:
            activity = bs.binarize(activity, dt).assign_attrs(seed=activity.attrs["seed"])
        session.save(activity, output)
        if save_network is not None:
            session.save(network, save_network)
        facts = activity_facts(activity) | {"tau": time_scales(network).get("tau"), "Seed": seed}
        print_facts({"Network": file or "drawn at random", **facts})
