"""The true simulation error, with its gradient and Gauss-Newton Hessian."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._cores import cached_property, side_by_side
from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics, Form, Tangents
from sysid_lr.objectives._pieces import Piece, pieces
from sysid_lr.objectives._polynomial import polynomial_dynamics
from sysid_lr.objectives._record import spans
from sysid_lr.objectives._sensitivity import Derivatives, Sketch, derivatives, group_length
from sysid_lr.solver._arrow import Arrow

_PIECES_AT_ONCE = 8  # each has a Hessian of its own until it is added
_FIRST_MENDED = 128  # samples
_MERGED = 1e-11  # states of about unit size that are this close stay so


class Experiment(NamedTuple):
    """Scaled signals. The model runs through every sample, but only the `fitted` ones count in the cost."""

    u: Array
    y: Array
    fitted: Array
    held_out: Array  # the samples that are scored instead
    rest: Array | None = None  # the input whose equilibrium it starts from; None if its start is unknown

    @classmethod
    def of(cls, u: Array, y: Array) -> "Experiment":
        return cls(u, y, np.ones(len(y), dtype=bool), np.zeros(len(y), dtype=bool))

    def part(self, span: slice) -> "Experiment":
        rest = None if span.start else self.rest
        return Experiment(self.u[span], self.y[span], self.fitted[span], self.held_out[span], rest)


class SimulationError:
    """The sum of squared errors, in the unknowns [each experiment's initial state, the free coefficients].

    The initial state of an experiment that starts at rest follows from the coefficients; its unknowns idle.
    """

    def __init__(
        self,
        structure: Form,
        experiments: Sequence[Experiment],
        dynamics: Callable[[Any, Any], Dynamics] = polynomial_dynamics,
    ) -> None:
        self.structure, self.experiments, self.dynamics = structure, experiments, dynamics
        u, self.y, self.fitted, self.held_out = map(np.concatenate, list(zip(*experiments, strict=True))[:4])
        self.driving = structure.input_values(u)
        self.lengths = [len(experiment.y) for experiment in experiments]
        self.pieces = pieces(self.lengths, may_cut=not structure.is_linear_in_state)
        self.rests = {
            at: structure.input_values(e.rest[None]) for at, e in enumerate(experiments) if e.rest is not None
        }
        self.initial_size = len(experiments) * structure.order
        self.size = self.initial_size + len(structure.free)
        # The states in each piece where a search last stood. Those of its next trials are near them.
        self.recent: Sequence[Array] | None = None

    def __call__(self, point: Array) -> "Run":
        return Run(self, point)

    @cached_property
    def sketches(self) -> list[Sketch]:
        group = group_length(self.y.size, self.structure.order + len(self.structure.free))
        return [Sketch.of(piece.begins, self.fitted[piece.span], group) for piece in self.pieces]


class Run:
    """One model simulated over every experiment."""

    def __init__(self, cost: SimulationError, point: Array) -> None:
        self._cost, structure = cost, cost.structure
        self.model = cost.dynamics(structure, structure.expand(point[cost.initial_size : cost.size]))
        self.starts = point[: cost.initial_size].reshape(-1, structure.order).copy()
        for at, rest in cost.rests.items():
            self.starts[at] = self.model.equilibrium(rest)
        outputs, self._states = zip(*self._simulated(), strict=True)
        self._errors = np.concatenate(outputs) - cost.y
        self.held_out = self._errors[cost.held_out]
        self._errors[~cost.fitted] = 0.0
        self.value = float(np.vdot(self._errors, self._errors))

    @cached_property
    def errors(self) -> list[Array]:
        """Of each experiment. They are zero where it is not fitted."""
        return np.split(self._errors, np.cumsum(self._cost.lengths)[:-1])

    @cached_property
    def states(self) -> list[Array]:
        return np.split(
            np.concatenate([part[:-1] for part in self._states]), np.cumsum(self._cost.lengths)[:-1]
        )

    def _simulated(self) -> list[tuple[Array, Array]]:
        """A piece that continues another sets out from a guess, and is mended once its start is known."""
        cost, guesses = self._cost, self._cost.recent

        def simulated(at: int, start: Array | None = None) -> tuple[Array, Array]:
            (span, experiments, begins, continues), guess = cost.pieces[at], guesses[at] if guesses else None
            if start is None:
                start = guess[0] if continues and guess is not None else self.starts[experiments]
            return self.model.simulate(cost.driving[span], start, begins, guess)

        ahead = [at for at, piece in enumerate(cost.pieces) if guesses or not piece.continues]
        runs = dict(zip(ahead, side_by_side([partial(simulated, at) for at in ahead]), strict=True))
        for at, piece in enumerate(cost.pieces):
            if piece.continues and guesses:
                self._mend(cost.driving[piece.span], runs[at - 1][1][-1], *runs[at])
            elif piece.continues:
                runs[at] = simulated(at, runs[at - 1][1][-1])
        return [runs[at] for at in range(len(runs))]

    def _mend(self, driving: Array, start: Array, outputs: Array, states: Array) -> None:
        """Run again from the true start, until that run has merged with the one at hand."""
        first, length = 0, _FIRST_MENDED
        while first < len(driving) and not np.abs(start - states[first]).max() < _MERGED:
            span, ahead = slice(first, first + length), slice(first, first + length + 1)
            outputs[span], mended = self.model.simulate(driving[span], start, None, states[ahead])
            states[:-1][span], start = mended[:-1], mended[-1]
            first, length = first + length, 2 * length
        if first >= len(driving):
            states[-1] = start

    def gradient(self) -> Array:
        return self.gradient_with(self)

    def gradient_with(self, other: "Run") -> Array:
        """2 J'r, with this run's Jacobian and the other's errors."""
        self._cost.recent = other._states
        rows, shared = self._chained(other._errors, with_hessian=False)
        return np.append(rows[:, :, -1], self.model.in_coefficients(shared))

    def derivatives(self) -> tuple[Array, Arrow]:
        self._cost.recent = self._states
        (count, order), convert = self.starts.shape, self.model.in_coefficients
        rows, shared = self._chained(self._errors, with_hessian=True)
        once, coupling = convert(shared), convert(rows[:, :, order:-1].reshape(count * order, -1).T)
        local = rows[:, :, :order] @ self._start_jacobians
        hessian = Arrow(local, coupling.T.reshape(count, order, -1), convert(once[:, :-1].T).T)
        return np.append(rows[:, :, -1], once[:, -1]), hessian

    def _chained(self, errors: Array, with_hessian: bool) -> tuple[Array, Array]:
        """The `Derivatives` of the pieces, as the rows of each experiment's start and of the parameters."""
        cost, (count, order), size = self._cost, self.starts.shape, len(self.model.entries[0])
        rows, shared = np.zeros((count, order, order + size + 1)), np.zeros((size, size * with_hessian + 1))
        reach = np.zeros(0)  # the sensitivity of a piece's start, to [that of its experiment, the parameters]
        jobs = [partial(self._of_piece, at, errors, with_hessian) for at in range(len(cost.pieces))]
        batches = (
            side_by_side(jobs[at : at + _PIECES_AT_ONCE]) for at in range(0, len(jobs), _PIECES_AT_ONCE)
        )
        for piece, (own, of_parameters, final) in zip(cost.pieces, chain.from_iterable(batches), strict=True):
            shared += of_parameters
            if piece.continues:
                rows[piece.experiments[0]] += _through(reach, own[0], shared)
                final, carried = final[:, :order] @ reach, final[:, order:]
                final[:, order:] += carried
            else:
                rows[piece.experiments.start : piece.experiments.stop] = own
            reach = final
        for at in cost.rests:
            _through(np.pad(self._rest_slopes[at], ((0, 0), (order, 0))), rows[at], shared)
        return self._start_jacobians.transpose(0, 2, 1) @ rows, shared

    def _of_piece(self, at: int, errors: Array, with_hessian: bool) -> Derivatives:
        cost, order = self._cost, self.starts.shape[1]
        piece, sketch = cost.pieces[at], cost.sketches[at]
        slices = self._tangents(piece, self._states[at])
        return derivatives(slices, self.model.entries, order, sketch, errors[piece.span], with_hessian)

    def _tangents(self, piece: Piece, states: Array) -> Iterator[tuple[slice, Tangents]]:
        driving, is_start = self._cost.driving[piece.span], piece.begins.copy()
        is_start[0] = not piece.continues
        for span in spans(len(driving), self._cost.y.shape[1] * len(self.model.entries[0])):
            yield span, self.model.tangents(driving[span], states[span], is_start[span])

    @cached_property
    def _start_jacobians(self) -> Array:
        """Those of experiments at rest are zero, as their unknowns idle."""
        jacobians = self.model.start_jacobians(self.starts)
        jacobians[list(self._cost.rests)] = 0.0
        return jacobians

    @cached_property
    def _rest_slopes(self) -> dict[int, Array]:
        return {
            at: self.model.equilibrium_slopes(rest, self.starts[at]) for at, rest in self._cost.rests.items()
        }


def _through(reach: Array, own: Array, shared: Array) -> Array:
    """The rows of a start that is reach @ [another start, the parameters], passed on to those.

    Returns the rows of that other start, and adds to the parameters' `shared` ones.
    """
    order = len(reach)
    if shared.shape[1] == 1:  # the gradient alone
        shared += reach[:, order:].T @ own[:, -1:]
        return reach[:, :order].T @ own
    moved = np.hstack([own[:, :order] @ reach[:, :order], own[:, order:]])
    moved[:, order:-1] += own[:, :order] @ reach[:, order:]
    left = np.vstack([reach[:, order:], own[:, order:-1]])
    shared += left.T @ np.vstack([moved[:, order:], np.pad(reach[:, order:], ((0, 0), (0, 1)))])
    return reach[:, :order].T @ moved
