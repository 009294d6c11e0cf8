"""``binstat report``"""

from functools import partial
from pathlib import Path
from typing import Any

import click

import binstat as bs

from . import options
from .inputs import open_activity
from .outputs import HTML, check_outputs
from .printing import print_facts
from .results import open_result, result_file
from .session import running
from .summaries import call_facts


@click.command(cls=options.Command, short_help="Write the report for a saved result.")
@click.option(
    "-o", "--output", type=options.PATH, help="The page; by default RESULT with the suffix .html."
)
@options.input_file
@result_file
@options.resources
def report(
    file: Path,
    result: Path,
    output: Path | None,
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
        check_outputs({"-o": page}, file, result, main=HTML)
        activity = open_activity(session, file, **reading)
        session.write(page, partial(bs.report, activity, connectivity))
        print_facts({"File": file, "Result": result} | call_facts(connectivity))
