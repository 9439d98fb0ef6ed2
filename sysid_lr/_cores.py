"""Independent jobs side by side, on threads, for as long as there are cores to spare.

Jobs may nest: whichever level finds a core idle takes it. Each job's result is its own, and results are
combined in order, so nothing depends on the number of cores.

NumPy gives up the interpreter's lock in every small operation, and handing it over costs more than those do.
So threads take turns at running Python, and give up their turn only for a long call of compiled code.
"""

import functools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

Result = TypeVar("Result")

_LONG_CALL = 3e-4  # seconds, which is a few times the cost of waking a thread
_LARGE_CALL = 20_000  # the size from which a call is taken as long until it has been timed
_LONGEST_WAIT = 0.1  # for a thread that may be stuck. Turns only save time, so another then goes on without


if TYPE_CHECKING:  # mypy takes only this one for a property
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock that, before Python 3.12, lets only one object of a class compute it at a time."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            super().__init__(function)
            self.lock = nullcontext()


class _Cores:
    def __init__(self, count: int) -> None:
        self.pool = ThreadPoolExecutor(16 * count, "sysid_lr")  # threads that only wait hold no core
        self.spare, self._lock = count - 1, threading.Lock()
        self._turn, self._holder = threading.Lock(), 0
        self._calls = self._last_caller = 0
        self.durations: dict[tuple[object, int], float] = {}  # the least of each function at each size

    def begin_turn(self) -> None:
        """Waits for as long as the others get on with their work."""
        while True:
            calls = self._calls
            if self._turn.acquire(timeout=_LONGEST_WAIT):
                self._holder = threading.get_ident()
                return
            if calls == self._calls:
                return

    def end_turn(self) -> None:
        if self._holder == threading.get_ident():
            self._holder = 0
            self._turn.release()

    def note_call(self) -> None:
        """A thread that has gone on without a turn takes one again, once another is seen to get on."""
        this, last = threading.get_ident(), self._last_caller
        self._calls, self._last_caller = self._calls + 1, this
        if this not in (self._holder, last):
            self.begin_turn()

    def take(self) -> bool:
        with self._lock:
            is_free = self.spare > 0
            self.spare -= is_free
        return is_free

    def give(self, count: int = 1) -> None:
        with self._lock:
            self.spare += count


_CORES: ContextVar[_Cores | None] = ContextVar("cores", default=None)


def available_cores() -> int:
    """Those that this process may use. OMP_NUM_THREADS limits them, as joblib's and Dask's workers set it."""
    import joblib

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdecimal() and int(limit) else joblib.cpu_count()


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    # Once it has freed a block this large, glibc keeps smaller ones instead of mapping each afresh.
    np.empty(4_000_000)
    cores = _Cores(count) if count > 1 else None
    token = _CORES.set(cores)
    try:
        if cores:
            cores.begin_turn()
        yield
    finally:
        _CORES.reset(token)
        if cores:
            cores.end_turn()
            cores.pool.shutdown(wait=False)


def spare_cores() -> int:
    """Those idle just now. It may decide when work is done, but never what is done."""
    return max(cores.spare, 0) if (cores := _CORES.get()) else 0


def unlocked(function: Callable[..., Result], *arguments: Any, size: int = 0) -> Result:
    """Call compiled code that releases the interpreter's lock. If it is long, others get a turn meanwhile.

    That is foreseen from the calls of the same `size`, which by default counts the arrays' entries.
    """
    if (cores := _CORES.get()) is None:
        return function(*arguments)
    cores.note_call()
    size = size or sum([getattr(each, "size", 0) for each in arguments])
    quickest = cores.durations.get((function, size), math.inf)
    if is_long := quickest >= _LONG_CALL and (quickest < math.inf or size >= _LARGE_CALL):
        cores.end_turn()
    start = time.perf_counter()
    result = function(*arguments)
    cores.durations[function, size] = min(quickest, time.perf_counter() - start)
    if is_long:
        cores.begin_turn()
    return result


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
            cores.begin_turn()
            with np.errstate(**errors):
                work()
        finally:
            cores.end_turn()
            cores.give()

    work()
    if not helpers:
        return results
    cores.give()
    cores.end_turn()
    try:
        for helper in helpers:  # each adds those that it calls in before it ends
            _wait(helper, on_interrupt)
    finally:
        cores.give(-1)
        cores.begin_turn()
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
