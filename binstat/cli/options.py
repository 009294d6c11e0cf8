"""The options that several commands share, and a help page that lists options in sections."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from .values import Address, Chunks, Frequency, Names, Time, column, joined

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)


class _Option(click.Option):
    def __init__(self, *args: Any, section: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class Command(click.Command):
    """A command that remembers its arguments as typed, and whose help has sections."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = ["binstat", str(self.name), *args]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


_selection = partial(click.option, cls=_Option, section="What to keep of the input")
_reading = partial(click.option, cls=_Option, section="How to read the input")
_running = partial(click.option, cls=_Option, section="Where to run")
_FORMATS = (
    "nwb, kilosort, alf, spikeinterface, suite2p, neuroscope, matlab, nest, numpy, hdf5, table, "
    "netcdf, zarr, neo, or a Neo reader"
)

#: The argument FILE and the keywords of `inputs.open_input`.
input_file = _together(
    click.argument("file", type=PATH),
    _selection(
        "--units",
        type=Names(ranges=True),
        multiple=True,
        callback=joined,
        help="These units, such as 3,7,10..19.",
    ),
    _selection(
        "--quality",
        type=Names(),
        multiple=True,
        callback=joined,
        help="Units with these labels, such as good,mua, or all. By default noise is left out.",
    ),
    _selection("--start", type=Time(), help="From this time on."),
    _selection("--stop", type=Time(), help="Up to this time."),
    _selection(
        "--intervals",
        metavar="TABLE",
        help="The time within this CSV file's start and stop, or this table of the NWB file.",
    ),
    _selection("--exclude", metavar="TABLE", help="All but the time within such a table."),
    _reading("--time-unit", metavar="UNIT", help="Of the file's times: s, ms, us, ns, min or h."),
    _reading("--sample-rate", type=Frequency(), help="If the times are sample numbers."),
    _reading("--format", metavar="NAME", help=f"If it is not recognised: {_FORMATS}."),
    _reading("--variable", metavar="NAME", help="What holds the activity; sig* takes several."),
    _reading("--time-column", type=column, metavar="COLUMN", help="By name, or position from 0."),
    _reading(
        "--unit-column",
        type=column,
        metavar="COLUMN",
        multiple=True,
        callback=lambda ctx, param, given: given[0] if len(given) == 1 else list(given) or None,
        help="Likewise. Repeat it if several columns name a unit together.",
    ),
    _reading(
        "--layout",
        type=click.Choice(["long", "columns", "rows"]),
        help="A row for each spike, a column for each unit, or a row for each unit.",
    ),
    _reading("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
    _reading("--encoding", metavar="NAME", help="A table's encoding, such as cp1252."),
    _reading(
        "--threshold",
        type=click.FloatRange(min=0),
        metavar="SD",
        help="For suite2p: a cell is active above this many standard deviations of its trace.",
    ),
    _reading(
        "--original-times/--no-original-times",
        default=None,
        help="For Neuralynx: keep the file's clock, or count from the first timestamp.",
    ),
    _reading(
        "--chunks",
        type=Chunks(),
        metavar="N|auto",
        help="Stream the file, N spikes, flips or bins at a time. Large files stream by default.",
    ),
)

#: The keywords of `session.running`.
resources = _together(
    _running(
        "--threads", type=click.IntRange(min=1), metavar="N", help="Use N cores; by default all."
    ),
    _running("--scheduler", type=Address(), help="Use the Dask cluster at this address."),
)

seed = click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same result."
)
tau = click.option(
    "--tau",
    type=Time(short=True),
    help="The time constant of the dynamics. By default the data's own, or an estimate.",
)


def output(what: str) -> Decorator:
    """The option -o."""
    return click.option(
        "-o", "--output", type=PATH, required=True, help=f"The netCDF file for the {what}."
    )
