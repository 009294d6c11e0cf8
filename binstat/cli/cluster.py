"""Work on the Dask cluster that --scheduler names."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..io.extras import require_extra

_SECONDS_TO_CONNECT = 10


class Cluster:
    """A connected client, and how far its work has come."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._most = 0

    def tasks(self) -> tuple[int, int]:
        """Roughly how many of the cluster's tasks are done, and how many there were."""
        try:
            # A lambda travels whole, so the scheduler need not import anything.
            left = self.client.run_on_scheduler(
                lambda dask_scheduler: sum(
                    group.states[state]
                    for group in dask_scheduler.task_groups.values()
                    for state in ("waiting", "queued", "processing", "no-worker")
                )
            )
        except OSError:  # the work itself will report a lost scheduler
            return 0, 0
        self._most = max(self._most, left) if left else 0
        return self._most - left, self._most


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Make the cluster at `address` Dask's scheduler."""
    distributed = require_extra("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answered at {address}. Check the address, or start one with "
            "`dask scheduler`."
        ) from error
    # The client would log each failure with a traceback, and then raise it.
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with client:
            if not client.nthreads():
                click.echo(f"Waiting for a worker to join {address}.", err=True)
            yield Cluster(client)
    except distributed.KilledWorker as error:
        raise MemoryError(
            "Workers of the cluster died again and again, most likely for lack of memory. Give "
            "them more, or fewer threads each."
        ) from error
    except distributed.client.FutureCancelledError as error:
        raise ConnectionError(
            f"The scheduler at {address} was lost, or dropped the work."
        ) from error
    finally:
        logger.disabled = was_disabled
