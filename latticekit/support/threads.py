"""The one pool of threads. Kernels release the GIL, so plain Python threads run them side by side."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .checks import whole

T = TypeVar("T")
R = TypeVar("R")

MOST_THREADS = 1024
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="latticekit")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def thread_count(threads: int | None) -> int:
    """Return the number of threads asked for; None asks for every core that this process may use."""
    if threads is not None:
        return whole(threads, "threads", 1, MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(function: Callable[[T], R], tasks: Sequence[T], threads: int) -> list[R]:
    """Return `[function(task) for task in tasks]`, computed by this thread and `threads − 1` others.

    After an exception or Ctrl-C no further task starts, and the exception reaches the caller as itself.
    """
    if threads == 1 or len(tasks) == 1:
        return [function(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = deque(range(len(tasks)))

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(tasks[index])
        finally:
            waiting.clear()

    helpers = [_pool.submit(work) for _ in range(min(threads, len(tasks)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


class PerThread(threading.local):
    """Holds one `value` for each thread, made on first use."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.value = make()
