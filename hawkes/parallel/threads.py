"""An ordered map over a pool of threads, and Ctrl-C that is not lost."""

import _thread
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import current_thread
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

from hawkes.errors import HawkesError

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREAD_NAME = "hawkes-worker"
_SECONDS_TO_LEAVE = 0.02


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise a dropped `KeyboardInterrupt` again, once the callback is left."""
    usual = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(_SECONDS_TO_LEAVE, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


def n_threads() -> int:
    """`HAWKES_THREADS` if it is set, otherwise the cores that this process may use."""
    setting = os.environ.get("HAWKES_THREADS")
    if setting:
        if not (setting.isdecimal() and int(setting) > 0):
            raise HawkesError(f"HAWKES_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(size, _THREAD_NAME)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """For work that alternates with JAX's: BLAS threads spin after each call, on the cores that JAX needs."""
    return cast(AbstractContextManager[object], _libraries().limit(limits=1, user_api="blas"))


def map_in_order(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`, on all cores, with few results waiting in memory at a time."""
    size = n_threads()
    # A worker that waited on its own pool could deadlock it.
    if size == 1 or len(items) <= 1 or current_thread().name.startswith(_THREAD_NAME):
        yield from map(function, items)
        return
    pool = _pool(size, os.getpid())
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * size:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
