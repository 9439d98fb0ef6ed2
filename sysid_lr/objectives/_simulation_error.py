"""The true simulation error, with its gradient and Gauss-Newton Hessian."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._cores import side_by_side
from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics, Form
from sysid_lr.objectives._hessian import GramSum, affordable_share
from sysid_lr.objectives._pieces import Piece, pieces
from sysid_lr.objectives._sensitivity import polynomial_dynamics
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
        self.row_share = affordable_share(self.y.size, structure.order + len(structure.free))
        # The states in each piece where a search last stood. Those of its next trials are near them.
        self.recent: list[Array] | None = None

    def __call__(self, point: Array) -> "Run":
        return Run(self, point)


class _Derivatives(NamedTuple):
    """Of one piece, in [the start of each run in it, the parameters]."""

    of_starts: Array  # (runs, order, order + parameters + 1): the rows of the Hessian, and then the gradient
    shared: Array  # (parameters, parameters + 1): likewise
    final: Array  # the sensitivity of the start of the next piece, if that continues this one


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
        cost, of_starts = self._cost, np.zeros(self.starts.shape)

        def pulled_back(chain: list[int]) -> Array:
            following, total = np.zeros(self.starts.shape[1]), np.zeros(self.model.parameters)
            for at in reversed(chain):
                span, experiments, begins, _ = cost.pieces[at]
                signals = cost.driving[span], self._states[at], begins, other._errors[span]
                of_starts[experiments], of_parameters = self.model.pull_back(*signals, following)
                following, total = of_starts[experiments[0]].copy(), total + of_parameters
            return total

        chains: dict[int, list[int]] = {}
        for at, piece in enumerate(cost.pieces):
            chains.setdefault(piece.experiments[0], []).append(at)
        shared = np.sum(side_by_side([partial(pulled_back, chain) for chain in chains.values()]), axis=0)
        for at in cost.rests:
            shared += of_starts[at] @ self._rest_slopes[at]
        of_starts = np.einsum("ei,eij->ej", of_starts, self._start_jacobians)
        return 2 * np.append(of_starts, self.model.in_coefficients(shared[:, None]))

    def derivatives(self) -> tuple[Array, Arrow]:
        cost, (count, order), size = self._cost, self.starts.shape, self.model.parameters
        cost.recent = list(self._states)
        rows, shared = np.zeros((count, order, order + size + 1)), np.zeros((size, size + 1))
        reach = np.eye(
            order, order + size
        )  # of the start of a piece, in [that of its experiment, parameters]
        for piece, (own, of_parameters, final) in zip(cost.pieces, self._of_each_piece(), strict=True):
            shared += of_parameters
            if piece.continues:
                rows[piece.experiments[0]] += _through(reach, own[0], shared)
                reach = final[:, :order] @ reach + np.pad(final[:, order:], ((0, 0), (order, 0)))
            else:
                rows[piece.experiments], reach = own, final
        for at in cost.rests:
            _through(np.pad(self._rest_slopes[at], ((0, 0), (order, 0))), rows[at], shared)

        convert, jacobians = self.model.in_coefficients, self._start_jacobians
        rows = jacobians.transpose(0, 2, 1) @ rows
        coupling = rows[:, :, order:-1].reshape(-1, size).T
        once = convert(shared)
        of_starts, twice = np.hsplit(convert(np.hstack([coupling, once[:, :-1].T])), [count * order])
        hessian = Arrow(rows[:, :, :order] @ jacobians, of_starts.T.reshape(count, order, -1), twice)
        return np.append(rows[:, :, -1], once[:, -1]), hessian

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

    def _of_each_piece(self) -> Iterator[_Derivatives]:
        jobs = [
            partial(self._derivatives_of, *pair) for pair in zip(self._cost.pieces, self._states, strict=True)
        ]
        for first in range(0, len(jobs), _PIECES_AT_ONCE):
            yield from side_by_side(jobs[first : first + _PIECES_AT_ONCE])

    def _derivatives_of(self, piece: Piece, states: Array) -> _Derivatives:
        cost, order, runs = self._cost, self._cost.structure.order, len(piece.experiments)
        width, errors, fitted = (
            order + self.model.parameters,
            self._errors[piece.span],
            cost.fitted[piece.span],
        )
        # The rows of each start are summed apart, and must come from the same samples as the others.
        slope, curvature = np.zeros(width), GramSum(width, cost.row_share if runs == 1 else 1.0)
        own, final, run_of = (
            np.zeros((runs, order, width + 1)),
            np.zeros((order, width)),
            np.cumsum(piece.begins) - 1,
        )
        for span, rows in self.model.slices(cost.driving[piece.span], states, piece.begins, final):
            slope += 2 * errors[span].ravel() @ rows.reshape(-1, width)
            curvature.add(rows if fitted[span].all() else rows[fitted[span]])
            if runs > 1:
                both = np.concatenate([rows, errors[span, :, None]], axis=2) * fitted[span, None, None]
                edges = np.flatnonzero(np.diff(run_of[span], prepend=-1))
                products = np.einsum("toi,toc->tic", both[:, :, :order], both)
                own[run_of[span][edges]] += 2 * np.add.reduceat(products, edges)
        total = np.column_stack([curvature.total(), slope])
        return _Derivatives(own if runs > 1 else total[None, :order], total[order:, order:], final)


def _through(reach: Array, own: Array, shared: Array) -> Array:
    """The rows of a start that is reach @ [another start, the parameters], passed on to those.

    Returns the rows of that other start, and adds to the parameters' `shared` ones.
    """
    order = len(reach)
    moved = np.hstack([own[:, :order] @ reach[:, :order], own[:, order:]])
    moved[:, order:-1] += own[:, :order] @ reach[:, order:]
    shared += reach[:, order:].T @ moved[:, order:]
    shared[:, :-1] += own[:, order:-1].T @ reach[:, order:]
    return reach[:, :order].T @ moved
