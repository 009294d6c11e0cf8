"""The command ``binstat``. Its modules import the slow libraries late, to keep --help quick."""

import click

from ..model.metadata import VERSION
from .check import check
from .curate import curate
from .efficacy import efficacy
from .infer import infer
from .info import info
from .report import report
from .simulate import simulate
from .surrogate import surrogate


@click.group(
    "binstat",
    commands=[check, curate, efficacy, infer, info, report, simulate, surrogate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, message="binstat %(version)s")
def main() -> None:
    """Who drives whom: statistics and connectivity of many neurons recorded at once.

    \b
      binstat info recording.nwb
      binstat infer recording.nwb -o result.nc --report report.html
      binstat curate result.nc decisions.json -o curated.nc --edges edges.csv

    Times are seconds, or carry a unit: 5ms, 2min, 1.5h.
    """
