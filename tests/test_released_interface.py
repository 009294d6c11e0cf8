"""Every call and command line that worked with a release is still accepted."""

import inspect
import tomllib
from operator import attrgetter
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr

import binstat as bs
from binstat.cli import main

RELEASED = tomllib.loads(Path(__file__).with_name("released_interface.toml").read_text("utf-8"))


def promised(kind):
    return [*RELEASED[kind].items(), *RELEASED["since"][kind].items()]


@pytest.mark.parametrize(("name", "released"), promised("functions"))
def test_a_function_keeps_its_arguments(name, released):
    signature = inspect.signature(attrgetter(name)(bs))
    words = released.split()
    by_position = words[: words.index("*")] if "*" in words else words
    positional = [p.name for p in signature.parameters.values() if p.kind < p.VAR_POSITIONAL]
    assert positional == [word.rstrip("=") for word in by_position if word[0] != "*"]

    named = [word for word in words if word[0] != "*"]
    signature.bind(**{word.rstrip("="): None for word in named})
    signature.bind(**{word: None for word in named if not word.endswith("=")})
    if words[-1].startswith("**"):
        signature.bind_partial(any_other_keyword=None)


@pytest.mark.parametrize(("kind", "released"), promised("methods"))
def test_the_accessor_keeps_its_methods(kind, released):
    accessor = getattr(xr, kind)().binstat
    assert [name for name in released.split() if not callable(getattr(accessor, name, None))] == []


def test_results_keep_their_variables_and_tables_their_columns():
    times = np.sort(np.random.default_rng(0).uniform(0, 100, (4, 1000)))
    spikes = bs.from_spike_times(dict(enumerate(times)), start=0, stop=100)
    result = bs.infer(spikes.assign_coords(area=("unit", list("xxyy"))))
    made = {
        "infer": result,
        "fit_network": bs.fit_network(spikes),
        "connection_probability": bs.connection_probability(result, "area"),
    }
    for name, variables in RELEASED["since"]["variables"].items():
        assert set(variables.split()) <= set(made[name].variables), name
    for name, columns in RELEASED["since"]["columns"].items():
        assert list(getattr(bs, name)(result))[: len(columns.split())] == columns.split()


def test_the_other_names_remain():
    assert issubclass(bs.DataWarning, UserWarning)
    assert isinstance(bs.__version__, str)


@pytest.mark.parametrize(("name", "released"), promised("commands"))
def test_a_command_keeps_its_arguments_and_flags(name, released):
    params = (main if name == "binstat" else main.commands[name]).params
    words = released.split()
    flags = {word.rstrip("!"): word.endswith("!") for word in words if word[0] == "-"}
    options = [param for param in params if isinstance(param, click.Option)]
    spelled = [
        {flag + "=" * (not option.is_flag) for flag in option.opts + option.secondary_opts}
        for option in options
    ]
    assert flags.keys() <= set().union(*spelled)
    for option, spellings in zip(options, spelled, strict=True):
        assert not option.required or any(map(flags.get, spellings)), option.name

    former = [word for word in words if word[0] != "-"]
    arguments = [param for param in params if isinstance(param, click.Argument)]
    assert len(arguments) >= len(former)
    assert sum(a.required for a in arguments) <= sum(word[0] != "[" for word in former)
