"""``binstat check``"""

from pathlib import Path
from typing import Any

import click

import binstat as bs

from . import options
from .inputs import open_activity
from .printing import print_facts
from .session import running
from .summaries import activity_facts, print_findings


@click.command(cls=options.Command, short_help="Look for artefacts of recording and sorting.")
@options.input_file
@options.resources
def check(file: Path, threads: int | None, scheduler: str | None, **reading: Any) -> None:
    """Look in FILE for the faults that can pass for connections, and say what to do about each.

    It finds coarse spike times, a sorter's blind spot, one cell in two units, units locked to an
    outside clock, clocks that disagree, and silence that was not observed.
    """
    with running(threads, scheduler) as session:
        activity = open_activity(session, file, **reading)
        with session.stage("checking"):
            findings = bs.check(activity)
        print_facts({"File": file} | activity_facts(activity) | {"Findings": f"{len(findings):,}"})
        print_findings(findings)
