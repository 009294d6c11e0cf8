"""The observed time, for the review of a result."""

from ...activity.restriction import observed_time

__all__ = ["observed_time"]
