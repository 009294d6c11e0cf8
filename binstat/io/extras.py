"""Importing the optional libraries."""

import importlib
from types import ModuleType


def require_extra(name: str, purpose: str) -> ModuleType:
    """Import the library of the extra `name`, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {name}, which could not be imported ({error}). "
            f'Install it with: pip install "binstat[{name}]"'
        ) from error
