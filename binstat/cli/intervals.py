"""The former home of `open_activity`."""

from binstat import read_intervals as read_interval_file

from .inputs import open_activity

__all__ = ["open_activity", "read_interval_file"]
