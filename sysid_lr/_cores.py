"""Independent jobs side by side, on threads, for as long as there are cores to spare.

Jobs may nest: whichever level finds a core idle takes it. Each job's result is its own, and results are
combined in order, so nothing depends on the number of cores.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")


class _Cores:
    def __init__(self, count: int) -> None:
        self.pool = ThreadPoolExecutor(16 * count, "sysid_lr")  # threads that only wait hold no core
        self._spare, self._lock = count - 1, threading.Lock()

    def take(self) -> bool:
        with self._lock:
            is_free = self._spare > 0
            self._spare -= is_free
        return is_free

    def give(self, count: int = 1) -> None:
        with self._lock:
            self._spare += count


_CORES: ContextVar[_Cores | None] = ContextVar("cores", default=None)


def available_cores() -> int:
    """Those that this process may use. OMP_NUM_THREADS limits them, as joblib's and Dask's workers set it."""
    import joblib

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdecimal() and int(limit) else joblib.cpu_count()


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    cores = _Cores(count) if count > 1 else None
    token = _CORES.set(cores)
    try:
        yield
    finally:
        _CORES.reset(token)
        if cores:
            cores.pool.shutdown(wait=False)


def side_by_side(
    jobs: Sequence[Callable[[], Result]], on_interrupt: Callable[[], None] | None = None
) -> list[Result]:
    """The results in order. `on_interrupt` takes a Ctrl-C that comes while this thread only waits."""
    if (cores := _CORES.get()) is None or len(jobs) < 2:
        return [job() for job in jobs]
    waiting, errors = deque(enumerate(jobs)), np.geterr()
    results: list[Any] = [None] * len(jobs)
    helpers: list[Future[None]] = []

    def work() -> None:
        try:
            while (item := _next(waiting)) is not None:
                if waiting and cores.take():
                    helpers.append(cores.pool.submit(copy_context().run, assist))
                results[item[0]] = item[1]()
        finally:
            waiting.clear()

    def assist() -> None:
        try:
            with np.errstate(**errors):
                work()
        finally:
            cores.give()

    work()
    cores.give()
    try:
        for helper in helpers:  # each adds those that it calls in before it ends
            _wait(helper, on_interrupt)
    finally:
        cores.give(-1)
    return results


def _next(waiting: deque[Result]) -> Result | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _wait(helper: Future[None], on_interrupt: Callable[[], None] | None) -> None:
    while True:
        try:
            return helper.result()
        except KeyboardInterrupt:
            if on_interrupt is None:
                raise
            on_interrupt()
