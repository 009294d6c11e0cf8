"""Running work through Dask: at once on threads for data in memory, lazily otherwise."""

import operator
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

#: A dask.delayed object.
Task: TypeAlias = Any


def task(function: Callable[..., Any], *args: Any) -> Task:
    """A call to be made later. Arguments that are tasks arrive as their results."""
    import dask
    from dask.delayed import Delayed

    def gathered(arg: Any) -> Any:
        # Dask would optimise the whole graph of each task that it finds inside a list.
        holds_tasks = type(arg) is list and any(isinstance(item, Delayed) for item in arg)
        return task(_listed, *arg) if holds_tasks else arg

    return dask.delayed(function, pure=False)(*map(gathered, args))


def _listed(*items: Any) -> list[Any]:
    return list(items)


def threads() -> int:
    """How many threads to use: Dask's setting ``num_workers``, else all cores."""
    import dask.system

    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def total(tasks: Iterable[Task], add: Callable[[Any, Any], Any] = operator.add) -> Task:
    """Sum tasks in a binary tree, so that only about log2(n) partial sums exist at a time.

    `add` must not change its arguments: a cluster may run a task twice.
    """
    level = list(tasks)
    while len(level) > 1:
        pairs = [task(add, a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
        level = pairs + level[2 * len(pairs) :]
    return level[0]


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """Threads that are waited for, except after Ctrl-C. They then end with their present task."""
    pool, interrupted = ThreadPoolExecutor(threads()), False
    try:
        yield pool
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        pool.shutdown(wait=not interrupted, cancel_futures=True)


def run(*tasks: Any) -> tuple[Any, ...]:
    """Compute now, on this process's threads, whatever scheduler the user has set."""
    import dask

    if threads() == 1:
        return dask.compute(*tasks, scheduler="synchronous")
    with thread_pool() as pool:  # Dask's setting "pool" may hold processes.
        return dask.compute(*tasks, scheduler="threads", pool=pool)


def computed(lazy: bool, *tasks: Any) -> tuple[Any, ...]:
    """Compute now: with the user's scheduler if the data is `lazy`, else on threads."""
    import dask

    return dask.compute(*tasks) if lazy else run(*tasks)


def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """``map`` on threads, with no more results waiting than there are threads."""
    if threads() == 1:
        yield from map(function, items)
        return
    with thread_pool() as pool:
        waiting: deque[Future[Any]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def is_lazy(obj: Any) -> bool:
    """Whether an xarray object, or an array, is backed by Dask."""
    graph = getattr(obj, "__dask_graph__", None)
    return graph is not None and graph() is not None


def arrays(
    result: Task, layout: Mapping[str, tuple[tuple[int, ...], DTypeLike]], lazy: bool
) -> dict[str, Any]:
    """The arrays in a task that returns a dict: Dask arrays if `lazy`, else computed now.

    `layout` gives the shape and dtype for each name wanted.
    """
    if not lazy:
        (values,) = run(result)
        return {name: _entry(values, name, dtype) for name, (_, dtype) in layout.items()}
    import dask.array as da

    return {
        name: da.from_delayed(task(_entry, result, name, dtype), shape, dtype)
        for name, (shape, dtype) in layout.items()
    }


def _entry(values: Mapping[str, Any], name: str, dtype: DTypeLike) -> np.ndarray:
    return np.asarray(values[name], dtype)


def tiled(tiles: Sequence[Task], chunks: tuple[tuple[int, ...], ...], dtype: DTypeLike) -> Any:
    """One Dask array from tasks for its chunks, in C order, with a graph of a single layer."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Alias

    name = f"tiled-{uuid.uuid4().hex}"
    graph = dict(HighLevelGraph.merge(*(tile.dask for tile in tiles)))
    for index, tile in zip(np.ndindex(*map(len, chunks)), tiles, strict=True):
        graph[(name, *index)] = Alias((name, *index), tile.key)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
