"""``binstat infer``"""

from functools import partial
from pathlib import Path
from typing import Any

import click

import binstat as bs

from ..inference.methods import METHODS
from . import options
from .inputs import ACTIVITY, open_input, require_kind
from .outputs import check_outputs
from .printing import print_facts
from .session import running
from .summaries import activity_facts, call_facts, print_strongest, time_scales
from .values import Time

_KEYWORDS = (
    *("fdr", "method", "dt", "tau", "max_delay"),
    *("remove_trial_mean", "self_coupling", "sampling", "ridge"),
)


@click.command(cls=options.Command, short_help="Find the connections in a recording.")
@options.output("result")
@click.option("--report", type=options.PATH, help="Also write a report, as one HTML page.")
@click.option("--edges", type=options.PATH, help="Also write the connections as CSV or TSV.")
@click.option(
    "--fdr",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="RATE",
    help="The false discovery rate; by default 0.05.",
)
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    help="The test. By default lagged for spikes, and slope for rasters and transitions.",
)
@click.option("--dt", type=Time(short=True), help="The step of the moments, such as 5ms.")
@options.tau
@click.option("--max-delay", type=Time(short=True), help="The longest delay that lagged looks for.")
@click.option(
    "--remove-trial-mean",
    is_flag=True,
    help="For a raster with trials: discount the response that all trials share.",
)
@click.option(
    "--self-coupling/--no-self-coupling",
    default=True,
    help="Whether W may have a diagonal; by default it may.",
)
@click.option(
    "--sampling",
    type=click.Choice(["difference", "log"]),
    help="log corrects W for a step that is not much shorter than tau.",
)
@click.option("--ridge", type=float, metavar="R", help="Invert C + R diag(C) in place of C.")
@options.input_file
@options.resources
def infer(
    file: Path,
    output: Path,
    report: Path | None,
    edges: Path | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Find who drives whom in FILE, a recording or a sorter's folder.

    Prints a summary, and writes the moments, the couplings W and J_over_sigma, and each pair's
    score, p_value and sign.
    """
    from ..inference.edges import write_edges

    given = {name: value for name in _KEYWORDS if (value := reading.pop(name)) is not None}
    with running(threads, scheduler) as session:
        check_outputs({"-o": output, "--report": report, "--edges": edges}, file)
        activity = open_input(session, file, **reading)
        require_kind(activity, file, "spikes, transitions or a raster", *ACTIVITY)
        with session.stage("inferring"):
            result = bs.infer(activity, **given).compute()
        result = session.annotated(result)
        session.save(result, output)
        if edges is not None:
            session.write(edges, partial(write_edges, bs.edges(result)))
        if report is not None:
            session.write(report, partial(bs.report, activity, result))
        facts = activity_facts(activity) | time_scales(result) | call_facts(result)
        print_facts({"File": file, **facts})
        print_strongest(result)
