"""One line on the terminal that says what is being done, and how far that has come."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0
_TICK = 0.25
_FEWEST_TASKS_FOR_A_BAR = 8
_WAITING = "{desc} [{elapsed}]"
_COUNTING = "{l_bar}{bar}| {n}/{total} tasks [{elapsed}]"


@contextmanager
def stage(title: str, cluster: Any = None) -> Iterator[None]:
    """Show `title` on a terminal, after a second, with a bar for the Dask graph that is running."""
    if not sys.stderr.isatty():
        yield
        return
    from dask.callbacks import Callback
    from tqdm import tqdm

    graphs: list[dict[str, Any]] = []
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(_TICK):
            done, total = next(map(_local_tasks, graphs), (0, 0))
            if cluster is not None and done == total:
                done, total = cluster.tasks()
            counting = total >= _FEWEST_TASKS_FOR_A_BAR and done < total
            bar.bar_format = _COUNTING if counting else _WAITING
            bar.total = total if counting else None
            bar.update(done - bar.n)

    def started(graph: Any, state: dict[str, Any]) -> None:
        graphs[:] = [state]

    with (
        tqdm(
            desc=title,
            bar_format=_WAITING,
            delay=_DELAY,
            leave=False,
            miniters=0,
            dynamic_ncols=True,
        ) as bar,
        Callback(start_state=started, finish=lambda *_: graphs.clear()),
    ):
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()


def _local_tasks(state: dict[str, Any]) -> tuple[int, int]:
    done = len(state["finished"])
    return done, done + sum(len(state[part]) for part in ("ready", "waiting", "running"))
