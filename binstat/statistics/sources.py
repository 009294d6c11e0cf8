"""Moved to binned.py."""

from .binned import binned as binned
from .binned import require_trials as require_trials
from .binned import trial_mean as trial_mean
