"""Moved to packing.py."""

from .packing import trailing_zeros as trailing_zeros
