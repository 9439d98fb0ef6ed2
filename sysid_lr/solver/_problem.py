"""What the search methods are given, and what they give back."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

from sysid_lr._typing import Array


class Evaluation(Protocol):
    """A cost at one point. The value, infinite where undefined, is cheap; derivatives come on demand."""

    @property
    def value(self) -> float: ...

    def gradient(self) -> Array: ...

    def derivatives(self) -> tuple[Array, Any]:
        """The gradient and the Hessian, or a positive semidefinite stand-in: an array or an `Arrow`."""


class Cost(Protocol):
    """A smooth function of the first `size` unknowns."""

    @property
    def size(self) -> int: ...

    def __call__(self, point: Array) -> Evaluation: ...


class Status(enum.Enum):
    SOLVED = "solved"
    ALMOST_SOLVED = "almost solved"
    STALLED = "stalled"
    MAX_ITERATIONS = "stopped at MaxIterations"
    MAX_TIME = "stopped at MaxTime"
    INTERRUPTED = "interrupted"
    CALLBACK = "stopped by Callback"

    @property
    def converged(self) -> bool:
        return self in (Status.SOLVED, Status.ALMOST_SOLVED)


class Step(NamedTuple):
    """A strictly feasible iterate. `gap` estimates how far its value is above the optimum."""

    iteration: int
    point: Array
    value: float
    gap: float


class Solution(NamedTuple):
    step: Step
    status: Status


# Sees every iterate, and ends the search by returning a status.
Monitor: TypeAlias = Callable[[Step], Status | None]


@dataclass(frozen=True)
class Tolerance:
    relative: float = 1e-6
    absolute: float = 1e-14  # takes over where the optimum is zero

    def gap_at(self, value: float) -> float:
        return self.relative * abs(value) + self.absolute
