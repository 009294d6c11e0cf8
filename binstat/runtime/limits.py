"""Refusing work that cannot fit, before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class TooLargeError(ValueError, MemoryError):
    """The work asked for needs more memory than there is."""


def memory_limit() -> int:
    """Bytes that this process may use: the setting ``binstat.memory-limit``, or else the least
    that the machine, a container or batch job, and ``ulimit`` allow."""
    import dask
    import psutil

    if (setting := dask.config.get("binstat.memory-limit", None)) is not None:
        return int(dask.utils.parse_bytes(setting))
    return int(min([psutil.virtual_memory().total, *_cgroup_limits(), *_room_under_ulimit()]))


def require_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Raise unless `n_bytes` fit. `work` names the job and `remedy` is a sentence of advice."""
    if n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{work} would need {n_bytes / 1e9:,.1f} GB of memory, "
            f"and there are {limit / 1e9:,.1f} GB. {remedy}"
        )


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's control group and of all groups above it.

    SLURM limits the job, and runs the process in a step or a task further down.
    """
    # By controller: the line of version 2 names none. In a container the group is the root.
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                yield int((_CGROUP_ROOT / controller / folder / file).read_text())


def _room_under_ulimit() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave. Libraries and threads take much of either."""
    if sys.platform != "linux":  # other systems do not enforce them
        return
    import resource

    import psutil

    for kind, usage in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield max(limit - getattr(psutil.Process().memory_info(), usage), 0)
