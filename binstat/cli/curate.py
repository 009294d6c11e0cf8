"""``binstat curate``"""

from functools import partial
from pathlib import Path

import click

import binstat as bs

from . import options
from .outputs import check_outputs
from .printing import print_facts
from .results import open_result, result_file
from .session import running
from .summaries import call_facts


@click.command(cls=options.Command, short_help="Apply your decisions to a saved result.")
@result_file
@click.argument("decisions", type=options.PATH)
@options.output("curated result")
@click.option("--edges", type=options.PATH, help="Also write the connections as CSV or TSV.")
@click.option("--force", is_flag=True, help="Apply decisions that were made for another recording.")
def curate(result: Path, decisions: Path, output: Path, edges: Path | None, force: bool) -> None:
    """Accept and reject pairs of RESULT.

    DECISIONS is the file that the report saved, or a CSV file with the columns source, target,
    decision (accept or reject) and optionally note.
    """
    with running(None, None) as session:
        check_outputs({"-o": output, "--edges": edges}, result, decisions)
        curated = bs.curate(open_result(result), decisions, force=force)
        # The command and the warnings on record stay those of the inference.
        session.write(output, partial(bs.save, curated))
        if edges is not None:
            session.write(edges, partial(bs.write_edges, bs.edges(curated)))
        print_facts({"Result": result} | call_facts(curated))
