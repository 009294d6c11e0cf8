"""Opening a saved result, for the commands that go on from one."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import binstat as bs

from . import options
from .inputs import require_kind

#: The argument RESULT.
result_file = click.argument("result", type=options.PATH)


def open_result(path: Path) -> xr.Dataset:
    """What ``binstat infer`` or ``binstat curate`` wrote."""
    result: Any = bs.read(path)
    require_kind(result, path, "a result of binstat infer in this place", "connectivity")
    return result
