"""A bar that shows how far a Dask graph has come, by the work of its tasks and not their number."""

import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_DELAY, _TICK = 1.0, 0.25
_FEWEST_TASKS_FOR_A_BAR = 8
_WAITING = "{desc} [{elapsed}]"
_COUNTING = "{l_bar}{bar}| [{elapsed}, {remaining} left]"
_COMPILING = " (compiling, on the first run only)"
#: The work of a task by its function's name, and that of any other.
_WEIGHTS: dict[str, float] = {}
_LIGHT = 0.005


def weighs(work: float) -> Callable[[Function], Function]:
    """Declare about how many seconds a task of this function takes."""

    def declare(function: Function) -> Function:
        _WEIGHTS[function.__name__] = work
        return function

    return declare


def work_of(keys: Iterable[Any]) -> float:
    """The declared work of the tasks with these keys."""
    return sum(_WEIGHTS.get(str(key).partition("-")[0], _LIGHT) for key in keys)


@contextmanager
def showing(title: str, remote: Callable[[], tuple[float, float]] | None = None) -> Iterator[None]:
    """Show `title` after a second, with a bar for the graph that is running.

    `remote` tells the work that a cluster has done, and all that it has been given.
    """
    from dask.callbacks import Callback
    from tqdm.auto import tqdm

    graphs: list[dict[str, Any]] = []
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(_TICK):
            done, total = next(map(_local_work, graphs), (0.0, 0.0))
            if remote is not None and done == total:
                done, total = remote()
            counting = total >= _FEWEST_TASKS_FOR_A_BAR * _LIGHT and done < total
            bar.bar_format = _COUNTING if counting else _WAITING
            bar.total = total if counting else None
            bar.set_description_str(title + _COMPILING * _is_compiling(), refresh=False)
            bar.update(done - bar.n)

    def started(graph: Any, state: dict[str, Any]) -> None:
        graphs[:] = [state]

    settings = {"delay": _DELAY, "leave": False, "miniters": 0, "smoothing": 0}
    with (
        tqdm(desc=title, bar_format=_WAITING, dynamic_ncols=True, **settings) as bar,
        Callback(start_state=started, finish=lambda *_: graphs.clear()),
    ):
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()


def _is_compiling() -> bool:
    """Whether some thread is inside Numba's compiler, which loading from its cache never enters."""
    frames = (traceback.walk_stack(frame) for frame in sys._current_frames().values())
    return any(frame.f_code.co_name == "compile_extra" for stack in frames for frame, _ in stack)


def _local_work(state: dict[str, Any]) -> tuple[float, float]:
    done = work_of(list(state["finished"]))
    return done, done + sum(work_of(list(state[part])) for part in ("ready", "waiting", "running"))
