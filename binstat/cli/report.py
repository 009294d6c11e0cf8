"""``binstat report``"""

from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

import binstat as bs

from . import options
from .inputs import open_activity, require_kind
from .outputs import HTML, check_outputs
from .printing import print_facts
from .results import open_result, result_file
from .session import Session, running
from .summaries import call_facts
from .wording import with_flags


@click.command(cls=options.Command, short_help="Write the report for a saved result.")
@click.option(
    "-o", "--output", type=options.PATH, help="The page; by default RESULT with the suffix .html."
)
@click.option("--network", type=options.PATH, help="A saved spiking network of FILE, to show too.")
@options.input_file
@result_file
@options.resources
def report(
    file: Path,
    result: Path,
    output: Path | None,
    network: Path | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Write one HTML page in which each connection of RESULT can be inspected and judged.

    FILE is the recording that RESULT was inferred from. Give it the same input options as then;
    `binstat info RESULT` shows that command.
    """
    with running(threads, scheduler) as session:
        connectivity = open_result(result)
        page = output or result.with_suffix(".html")
        check_outputs({"-o": page}, file, result, network, main=HTML)
        fitted = network and bs.read(network)
        if network:
            require_kind(fitted, network, "a spiking network in this place", "spiking network")
        activity = open_activity(session, file, **reading)
        write_report(session, activity, connectivity, page, fitted)
        print_facts({"File": file, "Result": result} | call_facts(connectivity))


def write_report(
    session: Session, activity: Any, result: xr.Dataset, path: Path, network: Any = None
) -> None:
    """Write a page whose advice names the flags of ``binstat infer`` and of this command."""
    from ..report.page import write_page
    from .infer import infer

    params = (param for param in (*infer.params, *report.params) if isinstance(param, click.Option))
    reword = partial(with_flags, flags={str(param.name): param.opts[-1] for param in params})
    session.write(path, partial(write_page, activity, result, network=network, reword=reword))
