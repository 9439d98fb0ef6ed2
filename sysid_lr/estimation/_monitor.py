"""What watches over a fit: the clock, Ctrl-C, the user's callback, the progress display and the workers."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any, TypeVar

from sysid_lr._cores import side_by_side
from sysid_lr._threads import one_blas_thread
from sysid_lr.models._report import Iterate
from sysid_lr.solver._problem import Status

Result = TypeVar("Result")

_QUIET_SECONDS = 2.0


@dataclass
class Monitor:
    """Once it has `stopped`, every search ends at once and only what is needed for a model is still done."""

    name: str = ""
    deadline: float = math.inf
    callback: Callable[[Iterate], Any] | None = None
    display: str = "off"
    workers: int | None = 1
    stopped: Status | None = None
    steps: list[tuple[str, Iterate]] | None = None  # kept by a worker, to be shown when it returns
    _bar: Any = field(default=None, repr=False)
    _has_run: bool = False
    _depth: int = 0

    def observe(self, subject: str, iterate: Iterate) -> Status | None:
        """Report one step. A status asks the search to end."""
        if self.steps is not None:
            self.steps.append((subject, iterate))
        try:
            self._show(subject, iterate)
            if self.callback is not None and not self.stopped and self.callback(iterate):
                self.stopped = Status.CALLBACK
        except KeyboardInterrupt:
            self.interrupt()
        if time.time() > self.deadline:
            self.stopped = self.stopped or Status.MAX_TIME
        return self.stopped

    def interrupt(self) -> None:
        """Take note of a Ctrl-C. A second one means it."""
        if self.stopped:
            raise KeyboardInterrupt
        self.stopped = Status.INTERRUPTED

    def settle(self, status: Status) -> Status:
        """How a search ended, given its own account."""
        if status is Status.INTERRUPTED and not self.stopped:
            self.interrupt()
        return self.stopped or status

    def run(self, jobs: Sequence[Callable[["Monitor"], Result]]) -> list[Result]:
        """The results in order. After a stop the jobs not yet begun are left out, but for the first."""
        if len(jobs) > 1 and self.workers != 1 and not self.stopped:
            import joblib

            if joblib.effective_n_jobs(self.workers) > 1:
                return self._run_on_workers(jobs) or [jobs[0](self)]

        def attempt(at: int) -> list[Result]:
            try:
                return [] if at and self.stopped else [jobs[at](self)]
            except KeyboardInterrupt:
                self.interrupt()
                return []

        ends = self.share([partial(attempt, at) for at in range(len(jobs))])
        return [result for (result,) in takewhile(bool, ends)] or [jobs[0](self)]

    def share(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The results of jobs that report to this monitor, on this process's threads. None is left out."""
        # A callback and a printed table get the steps in order, and from the caller's thread.
        is_in_turn = self.callback is not None or self.display == "full" or self.steps is not None
        return [job() for job in jobs] if is_in_turn else side_by_side(jobs, self.interrupt)

    def _run_on_workers(self, jobs: Sequence[Callable[["Monitor"], Result]]) -> list[Result]:
        import joblib

        try:
            parallel = joblib.Parallel(self.workers, return_as="generator", max_nbytes=None)
        except ValueError:  # some backends, such as "multiprocessing", return only when every job is done
            parallel = joblib.Parallel(self.workers, max_nbytes=None)
        results: list[Result] = []
        outcomes: Iterable[tuple[Result, Monitor]] = []
        try:
            outcomes = parallel(joblib.delayed(_work)(job, self.deadline) for job in jobs)
            for result, worker in outcomes:
                results.append(result)
                for step in worker.steps or ():
                    self.observe(*step)
                self.stopped = self.stopped or worker.stopped
                if self.stopped in (Status.CALLBACK, Status.INTERRUPTED):
                    break
        except KeyboardInterrupt:
            self.interrupt()
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib warns of the jobs that a stop cancels
                getattr(outcomes, "close", bool)()
        return results

    def _show(self, subject: str, iterate: Iterate) -> None:
        if self.display == "full":
            gap = "" if math.isnan(iterate.Gap) else f", gap {iterate.Gap:.2g}"
            print(f"{subject}: {iterate.Stage} {iterate.Iteration}, cost {iterate.Cost:.8g}{gap}")
        elif self._bar is not None:
            self._bar.set_description_str(
                f"{subject}: {iterate.Stage}, cost {iterate.Cost:.4g}", refresh=False
            )
            self._bar.update()

    def __enter__(self) -> "Monitor":
        """Shows the progress of the first job alone, which is the search. Later ones may be within it."""
        self._depth += 1
        is_watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
        is_first, self._has_run = not self._has_run, True
        if is_first and (self.display == "on" or (self.display == "auto" and is_watched)):
            from tqdm import tqdm

            delay = _QUIET_SECONDS if self.display == "auto" else 0
            layout = self.name + " [{elapsed}, {n} steps] {desc}"
            self._bar = tqdm(delay=delay, leave=self.display == "on", bar_format=layout, miniters=1)
        return self

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if self._bar is not None and not self._depth:
            self._bar.close()
            self._bar = None


def _work(job: Callable[[Monitor], Result], deadline: float) -> tuple[Result, Monitor]:
    monitor = Monitor(deadline=deadline, steps=[])
    with one_blas_thread():
        return job(monitor), monitor
