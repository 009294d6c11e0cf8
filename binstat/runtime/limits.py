"""Refusing work that cannot fit, before anything is allocated."""

from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError, MemoryError):
    """The work asked for needs more memory than there is."""


def memory_limit() -> int:
    """Bytes that one process may use: the setting ``binstat.memory-limit``, else the machine's."""
    import dask
    import psutil

    if (setting := dask.config.get("binstat.memory-limit", None)) is not None:
        return int(dask.utils.parse_bytes(setting))
    limit = psutil.virtual_memory().total
    for path in _CGROUP_LIMITS:
        try:
            limit = min(limit, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return int(limit)


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Raise unless `n_bytes` fit. `work` names the job and `remedy` is a sentence of advice."""
    if n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{work} would need {n_bytes / 1e9:,.1f} GB of memory, "
            f"and there are {limit / 1e9:,.1f} GB. {remedy}"
        )
