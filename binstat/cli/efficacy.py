"""``binstat efficacy``"""

from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import binstat as bs

from ..model.errors import counted
from . import options
from .inputs import open_activity, read_conditions
from .outputs import TABLE, check_outputs
from .printing import print_facts
from .results import open_result, result_file
from .session import running
from .values import Time


@click.command(cls=options.Command, short_help="Measure the connections in each condition.")
@click.option("-o", "--output", type=options.PATH, required=True, help="The CSV or TSV to write.")
@click.option("--window", type=Time(positive=True), help="Compare windows of this length.")
@click.option(
    "--conditions",
    type=options.PATH,
    help="Compare the conditions of this CSV file, with the columns start, stop and condition.",
)
@options.input_file
@result_file
@options.resources
def efficacy(
    file: Path,
    result: Path,
    output: Path,
    window: float | None,
    conditions: Path | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    """Measure each connection of RESULT in each condition of FILE, and test for a difference.

    The table has a row for each connection in each condition.
    """
    if (window is None) == (conditions is None):
        raise click.UsageError("Give either --window or --conditions.")
    with running(threads, scheduler) as session:
        check_outputs({"-o": output}, file, result, conditions, main=TABLE)
        divided = window if conditions is None else read_conditions(conditions)
        connectivity, activity = open_result(result), open_activity(session, file, **reading)
        with session.stage("measuring"):
            found = bs.efficacy(activity, connectivity, divided).compute()
        session.write(output, partial(bs.write_edges, _as_table(found)))
        changed, tested = int((found["q_value"] <= 0.05).sum()), int(found["p_value"].count())
        print_facts(
            {
                "File": file,
                "Conditions": f"{found.sizes['condition']:,}",
                "Changed": f"{changed:,} of {counted(tested, 'connection')} tested, "
                "at a false discovery rate of 5%",
            }
        )


def _as_table(found: xr.Dataset) -> pd.DataFrame:
    table = found.to_dataframe(["connection", "condition"]).reset_index().drop(columns="connection")
    first = ["source", "target", "condition"]
    return table[[*first, *table.columns.drop(first)]]
