"""Work spread over threads, or over any executor, with results in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TypeVar

from qdp_gym._support.errors import require_whole
from qdp_gym._support.memory import chosen_limit, limited_to
from qdp_gym._support.remote import guarded as guarded
from qdp_gym._support.remote import unguarded

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_IN_FLIGHT_ON_AN_EXECUTOR = 256  # tasks; an executor does not say how many workers it has
_ONE_AT_A_TIME = threading.RLock()


def worker_count(workers: int | None) -> int:
    """`workers`, or by default every core that this process may use."""
    if workers is not None:
        return require_whole("workers", workers, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    workers: int | None,
    executor: Executor | None = None,
    *,
    thread_safe: bool = True,
) -> Iterator[_Result]:
    """Like `map`. Few tasks are in flight at once, so memory does not grow with the number of items.

    A function that is not `thread_safe`, such as one that calls a user's policy, runs in the caller's thread, or one
    task at a time in each of the executor's processes.
    """
    if not thread_safe and isinstance(unguarded(executor), ThreadPoolExecutor | None):
        yield from map(function, items)
    elif (remote := guarded(executor)) is not None:
        task = function if thread_safe else partial(_under_lock, function)
        yield from _map_in_window(remote, task, iter(items), _IN_FLIGHT_ON_AN_EXECUTOR)
    elif (threads := worker_count(workers)) == 1:
        yield from map(function, items)
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            yield from _map_in_window(pool, limited_to(chosen_limit())(function), iter(items), 2 * threads)
        finally:
            pool.shutdown(wait=False)


def _under_lock(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    with _ONE_AT_A_TIME:
        return function(item)


def _map_in_window(
    executor: Executor, function: Callable[[_Item], _Result], items: Iterator[_Item], window: int
) -> Iterator[_Result]:
    """The results in order, with at most `window` tasks submitted and not yet yielded."""
    pending: deque[Future[_Result]] = deque()
    try:
        while True:
            pending.extend(executor.submit(function, item) for item in islice(items, window - len(pending)))
            if not pending:
                return
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
