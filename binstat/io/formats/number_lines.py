"""Files that a program wrote as lines of plain numbers."""

import re
import warnings
from pathlib import Path

import numpy as np

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_number_lines(path: Path, n_columns: int, skip: int = 0) -> np.ndarray:
    """The (line, column) numbers after `skip` lines, or an error that names the first bad line."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(no data|Empty input)", UserWarning)
            values = np.loadtxt(path, skiprows=skip, ndmin=2, encoding="latin-1")
        if not values.size:
            return np.empty((0, n_columns))
        if values.shape[1] == n_columns and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    with path.open(encoding="latin-1") as lines:
        for number, line in enumerate(lines, 1):
            cells = line.partition("#")[0].split()
            is_sound = len(cells) == n_columns and all(map(_PLAIN.fullmatch, cells))
            if number > skip and cells and not is_sound:
                raise ValueError(
                    f"line {number} should hold {n_columns} number{'s' * (n_columns > 1)}, but is "
                    f"{line.strip()[:40]!r}. The file is truncated or of another kind."
                )
    raise ValueError("it does not hold plain numbers.")
