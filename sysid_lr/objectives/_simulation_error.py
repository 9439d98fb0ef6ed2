"""The true simulation error, with its gradient and Gauss-Newton Hessian."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics, Form
from sysid_lr.objectives._hessian import GramSum, affordable_share
from sysid_lr.objectives._sensitivity import polynomial_dynamics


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
        self.driving = [structure.input_values(experiment.u) for experiment in experiments]
        self.initial_size = len(experiments) * structure.order
        self.size = self.initial_size + len(structure.free)
        self.row_share = affordable_share(sum(experiment.y.size for experiment in experiments), self.size)

    def __call__(self, point: Array) -> "Run":
        return Run(self, point)


class Run:
    """One model simulated over every experiment."""

    def __init__(self, cost: SimulationError, point: Array) -> None:
        self._cost, structure = cost, cost.structure
        self.model = cost.dynamics(structure, structure.expand(point[cost.initial_size : cost.size]))
        starts = point[: cost.initial_size].reshape(-1, structure.order)
        self.states: list[Array] = []
        self.errors: list[Array] = []
        self.held_out: list[Array] = []  # samples that are not fitted are zero in `errors`
        self.value = 0.0
        for experiment, driving, start in zip(cost.experiments, cost.driving, starts, strict=True):
            if experiment.rest is not None:
                start = self.model.equilibrium(structure.input_values(experiment.rest[None]))
            outputs, states = self.model.simulate(driving, start)
            errors = outputs - experiment.y
            self.held_out.append(errors[experiment.held_out])
            errors[~experiment.fitted] = 0.0
            self.states.append(states)
            self.errors.append(errors)
            self.value += float(np.vdot(errors, errors))

    def gradient(self) -> Array:
        return self.gradient_with(self)

    def gradient_with(self, other: "Run") -> Array:
        """2 J'r, with this run's Jacobian and the other's errors."""
        order, signals = (
            self._cost.structure.order,
            zip(self._cost.driving, self.states, other.errors, strict=True),
        )
        parts = np.array(
            [self._through_start(at, self.model.pull_back(*each)) for at, each in enumerate(signals)]
        )
        shared = self.model.in_coefficients(parts[:, order:].sum(axis=0)[:, None])
        return 2 * np.append(parts[:, :order], shared)

    def derivatives(self) -> tuple[Array, Array]:
        cost, order, initial = self._cost, self._cost.structure.order, self._cost.initial_size
        gradient, hessian = np.zeros(cost.size), np.zeros((cost.size, cost.size))
        count = self.model.parameters
        slope, coupling, shared = np.zeros((count, 1)), np.zeros((count, initial)), np.zeros((count, count))
        for index in range(len(cost.experiments)):
            own, (first, second) = slice(index * order, (index + 1) * order), self._derivatives_of(index)
            gradient[own], hessian[own, own] = first[:order], second[:order, :order]
            slope[:, 0] += first[order:]
            coupling[:, own] = second[order:, :order]
            shared += second[order:, order:]
        convert = self.model.in_coefficients
        gradient[initial:] = convert(slope)[:, 0]
        hessian[initial:] = convert(np.hstack([coupling, convert(shared).T]))
        hessian[:initial, initial:] = hessian[initial:, :initial].T
        return gradient, hessian

    def _through_start(self, index: int, derivative: Array) -> Array:
        """For an experiment at rest, the rows of the initial state pass on to the parameters."""
        structure, rest = self._cost.structure, self._cost.experiments[index].rest
        if rest is None:
            return derivative
        slopes = self.model.equilibrium_slopes(structure.input_values(rest[None]), self.states[index][0])
        of_start, of_parameters = np.split(derivative, [structure.order])
        return np.concatenate([0 * of_start, of_parameters + slopes.T @ of_start])

    def _derivatives_of(self, index: int) -> tuple[Array, Array]:
        width = self._cost.structure.order + self.model.parameters
        slope, curvature = np.zeros(width), GramSum(width, self._cost.row_share)

        def fitted_rows() -> Iterator[Array]:
            for span, rows in self.model.slices(self._cost.driving[index], self.states[index]):
                slope[:] += 2 * self.errors[index][span].ravel() @ rows.reshape(-1, width)
                fitted = self._cost.experiments[index].fitted[span]
                yield rows if fitted.all() else rows[fitted]

        curvature.add_all(fitted_rows())
        hessian = self._through_start(index, self._through_start(index, curvature.total()).T)
        return self._through_start(index, slope), hessian
