"""``binstat infer``"""

from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

import binstat as bs

from ..inference.methods import METHODS
from ..model.errors import listing
from ..model.metadata import PAIR
from . import options
from .batch import run_batch
from .inputs import names_a_file, open_activity, read_conditions
from .outputs import check_outputs
from .printing import print_facts
from .report import write_report
from .session import Session, running
from .summaries import Facts, activity_facts, call_facts, print_strongest, time_scales
from .values import Names, Time, joined

_ENDS = ("sources", "targets")
_KEYWORDS = (
    *("fdr", "method", "dt", "tau", "min_delay", "max_delay", "by", "per", *_ENDS),
    *("remove_trial_mean", "self_coupling", "sampling", "ridge"),
)
_units_option = partial(click.option, type=Names(ranges=True), multiple=True, callback=joined)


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
    help="The test. By default lagged for spikes and their rasters, and otherwise slope.",
)
@click.option("--dt", type=Time(short=True), help="The step of the moments, such as 5ms.")
@options.tau
@click.option(
    "--min-delay", type=Time(short=True, zero=True), help="The shortest delay that is tested."
)
@click.option("--max-delay", type=Time(short=True), help="The longest delay that is tested.")
@_units_option("--sources", help="Test only the connections from these units, such as 3,10..19.")
@_units_option("--targets", help="Test only the connections to these units.")
@click.option("--by", metavar="NAME", help="Test only within each well, shank or other such group.")
@click.option(
    "--per",
    metavar="TABLE",
    help="Analyse each row or condition of this table alone. Or give the length of windows, epoch, "
    "or a column of the trials.",
)
@click.option(
    "--remove-trial-mean",
    is_flag=True,
    help="For a raster with trials: discount the response that all trials share.",
)
@click.option(
    "--condition",
    metavar="NAME",
    help="Likewise, but within each value of this column of the trials.",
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
@click.argument("more_files", nargs=-1, type=options.PATH, metavar="[FILE]...")
@options.resources
def infer(
    file: Path,
    more_files: tuple[Path, ...],
    output: Path,
    report: Path | None,
    edges: Path | None,
    condition: str | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Find who drives whom in FILE, a recording or a sorter's folder.

    Prints a summary, and writes the moments, the couplings W and J_over_sigma, and each pair's
    score, p_value and sign.

    Several FILEs are analysed one by one. Then -o and --report name folders, with a file for each
    input, and --edges writes one table for all.
    """
    given = {name: value for name in _KEYWORDS if (value := reading.pop(name)) is not None}
    if condition is not None:
        given["remove_trial_mean"] = condition
    if "per" in given and report is not None:
        raise click.UsageError("A report shows one result. Leave out --report or --per.")
    with running(threads, scheduler) as session:
        if "per" in given and names_a_file(given["per"]):
            table = bs.read_intervals(given["per"])
            given["per"] = read_conditions(Path(given["per"])) if "condition" in table else table
        analyse = partial(_analyse, session, reading, given)
        if more_files:
            run_batch(session, [file, *more_files], analyse, output, report, edges)
        else:
            check_outputs({"-o": output, "--report": report, "--edges": edges}, file)
            result = analyse(file, output, report, edges)
            if "per" not in given:
                print_strongest(result)


def _analyse(
    session: Session,
    reading: dict[str, Any],
    given: dict[str, Any],
    file: Path,
    output: Path,
    report: Path | None,
    edges: Path | None = None,
) -> xr.Dataset:
    """Infer from one input, write its files and print its summary."""
    activity = open_activity(session, file, **reading)
    ends: dict[str, Any] = {
        name: _labels(activity, name, given[name]) for name in _ENDS if name in given
    }
    with session.stage("inferring"):
        result = bs.infer(activity, **given | ends).compute()
    result = session.annotated(result)
    session.save(result, output)
    if edges is not None:
        session.write(edges, partial(bs.write_edges, bs.edges(result)))
    if report is not None:
        write_report(session, activity, result, report)
    if "per" in given:
        dim = result["sign"].dims[0]
        calls = (result["sign"].fillna(0) != 0).sum(PAIR).to_series()
        facts: Facts = {f"Connections per {dim}": listing(f"{n} ({k})" for k, n in calls.items())}
    else:
        facts = call_facts(result)
    print_facts({"File": file} | activity_facts(activity) | time_scales(result) | facts)
    return result


def _labels(activity: Any, flag: str, names: list[str]) -> list[Any]:
    """The labels that were typed as these names."""
    labels = {str(label): label for label in activity["unit"].values.tolist()}
    if absent := [name for name in names if name not in labels]:
        raise ValueError(
            f"--{flag} names units that are not there: {listing(absent)}. "
            f"The labels are {listing(labels)}."
        )
    return [labels[name] for name in names]
