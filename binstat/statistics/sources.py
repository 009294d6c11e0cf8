"""Moved to binned.py."""

from .binned import require_trials as require_trials
