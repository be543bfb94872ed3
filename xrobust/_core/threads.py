"""The one thread pool of eager work, and its report of progress."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import dask
import threadpoolctl

T = TypeVar("T")
R = TypeVar("R")

#: Called with (done, total) as the items of a `thread_map` finish.
progress: ContextVar[Callable[[int, int], None] | None] = ContextVar("progress", default=None)
_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


def thread_count() -> int:
    """The threads available here: one inside a worker, else dask's `num_workers` or the cores."""
    from dask.system import CPU_COUNT

    return 1 if _in_worker.get() else int(dask.config.get("num_workers", None) or CPU_COUNT)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="xrobust")


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any worker runs. The limit is global, so users are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


#: Also for work that alternates with the pool: idle BLAS threads spin, and would slow it.
serial_blas = _SerialBlas()


@contextmanager
def as_worker() -> Iterator[None]:
    """Run one of many parallel tasks, which must start no threads of its own."""
    token = _in_worker.set(True)
    try:
        with serial_blas:
            yield
    finally:
        _in_worker.reset(token)


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply `function` to the items on all cores. Only the outermost map of several is parallel."""
    if len(items) < 2 or _in_worker.get():
        return [function(item) for item in items]
    threads = thread_count()
    size = -(-len(items) // (64 * threads))

    def run(start: int) -> list[R]:
        with as_worker():
            return [function(item) for item in items[start : start + size]]

    results: list[R] = []
    report = progress.get()
    with serial_blas:
        for batch in _pool(os.getpid(), threads).map(run, range(0, len(items), size)):
            results += batch
            if report is not None:
                report(len(results), len(items))
    return results


def counted(most: int, usual: int) -> Iterator[int]:
    """The steps of an iteration that may end early. They are the progress, and not the maps inside."""
    report = None if _in_worker.get() else progress.get()
    for step in range(most):
        if report is not None:
            report(step, max(usual, step + 1))
        token = progress.set(None)
        try:
            yield step
        finally:
            progress.reset(token)
