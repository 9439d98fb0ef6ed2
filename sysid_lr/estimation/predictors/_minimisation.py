"""Minimise the prediction error of any parametrisation, by Levenberg-Marquardt.

The cost is the logarithm of a mean error variance, plus the prior. The Jacobian is folded block by block into
a triangle R with R'R = [J r]'[J r], which keeps twice the digits of the normal equations and needs no array
of samples by parameters. Each experiment's own parameters are eliminated on the spot, so time is linear in
the number of experiments too.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from sysid_lr._cores import cached_property
from sysid_lr._qr import Triangle, compressed, svd
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation.predictors._filters import autoregression, filtered
from sysid_lr.estimation.predictors._parametrisation import Parametrisation
from sysid_lr.estimation.predictors._stacks import Stack, stacks
from sysid_lr.models._report import Iterate
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._problem import Status

EXACT = math.log(1e-20)  # the cost of a fit to signals of unit size that has only rounding errors left

_ROUNDING = 1e-26  # a variance that is rounding error, in signals of unit size
_RANK_TOLERANCE = 1e-13
_PATIENCE = 5  # pairs of steps at the present pace, within which a goal must be in reach
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-20, 1e-6, 1e6

# A matrix weights the outputs. "noise" minimises the determinant of the errors' covariance, and "separate"
# the product of their variances.
Weight = Array | str


def error_covariance(errors: Array, weight: Weight = "noise") -> Array:
    """E'E / N, kept positive definite for noiseless or repeated outputs."""
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = errors.T @ errors / len(errors)
        floor = np.diag((1 + 1e-10) * np.diag(covariance) + _ROUNDING)
        return (
            floor if isinstance(weight, str) and weight == "separate" else np.where(floor, floor, covariance)
        )


def log_loss(errors: Array, weight: Weight = "noise") -> float:
    """The logarithm of a mean variance: geometric, or arithmetic under a matrix of weights."""
    covariance = error_covariance(errors, weight)
    if not np.abs(covariance).max() < 1e200:
        return math.inf
    if isinstance(weight, str):
        return float(np.linalg.slogdet(covariance)[1]) / len(covariance)
    return math.log(np.sum(weight * covariance) / np.trace(weight))


def _whitener(errors: Array, weight: Weight) -> Array:
    """The root of the weight, scaled so that the weighted errors have a mean square of one."""
    covariance = error_covariance(errors, weight)
    if isinstance(weight, str):
        return np.linalg.inv(np.linalg.cholesky(covariance))
    values, vectors = np.linalg.eigh(weight * len(weight) / np.sum(weight * covariance))
    return (vectors * np.sqrt(np.maximum(values, 0))).T


class Penalty(NamedTuple):
    """|root @ (theta - nominal)|^2 joins the weighted sum of squared errors. The weight must be a matrix."""

    root: Array
    nominal: Array

    def errors(self, theta: Array) -> Array:
        return self.root @ (self.nominal - theta)


@dataclass(frozen=True, eq=False)
class Problem:
    """A parametrisation with its data, of about unit size."""

    parametrisation: Parametrisation
    experiments: Sequence[Experiment]
    weight: Weight = "noise"
    penalty: Penalty | None = None

    @cached_property
    def stacks(self) -> list[Stack]:
        return stacks(self.experiments, self.parametrisation.takes_stacks)

    @cached_property
    def fitted(self) -> Array:
        return np.concatenate([experiment.fitted for experiment in self.experiments])

    def start(self, linear: bool = False) -> "Result":
        """The parametrisation's start, with the best parameters for each experiment.

        If the error is `linear` in the free parameters too, those are solved for as well.
        """
        local = np.zeros((len(self.experiments), self.parametrisation.local_size))
        point = Result(self, self.parametrisation.start, local)
        if not (linear or local.size) or not log_loss(point.errors(), self.weight) < math.inf:
            return point
        return _Linearisation(point, local_only=not linear).step(0.0)


@dataclass(frozen=True, eq=False)
class Result:
    """A point of a problem, with the search that led to it."""

    problem: Problem
    theta: Array
    local: Array  # one row an experiment
    earlier_costs: tuple[float, ...] = ()
    status: Status = Status.SOLVED
    stage: str = ""

    @property
    def model(self) -> Any:
        return self.problem.parametrisation.model(self.theta)

    def local_of(self, stack: Stack) -> Array:
        return self.local[stack.positions if len(stack.positions) > 1 else stack.positions[0]]

    @cached_property
    def _stack_errors(self) -> list[Array]:
        errors = self.problem.parametrisation.errors
        with np.errstate(all="ignore"):
            return [
                errors(self.theta, self.local_of(stack), stack.experiment) for stack in self.problem.stacks
            ]

    @cached_property
    def all_errors(self) -> list[Array]:
        """Of each experiment, at every sample."""
        found: dict[int, Array] = {}
        experiments = self.problem.experiments
        for (positions, _), errors in zip(self.problem.stacks, self._stack_errors, strict=True):
            if len(positions) == 1:
                found[positions[0]] = errors
            else:
                found |= {at: errors[: len(experiments[at].y), k] for k, at in enumerate(positions)}
        return [found[at] for at in range(len(experiments))]

    def errors(self, held_out: bool = False) -> Array:
        """At the fitted samples, or at the held-out ones."""
        problem, errors = self.problem, np.concatenate(self.all_errors)
        mask = np.concatenate([e.held_out for e in problem.experiments]) if held_out else problem.fitted
        return errors if mask.all() else errors[mask]

    @cached_property
    def cost(self) -> float:
        if not self.problem.parametrisation.admits(self.theta):
            return math.inf
        errors, prior = self.errors(), self.problem.parametrisation.prior
        loss, (weight, penalty) = (
            log_loss(errors, self.problem.weight),
            (self.problem.weight, self.problem.penalty),
        )
        if penalty is not None and loss < math.inf:
            loss = math.log(
                math.exp(loss) + np.sum(penalty.errors(self.theta) ** 2) / len(errors) / np.trace(weight)
            )
        return loss + float(np.sum(prior * self.theta**2)) / errors.size

    @property
    def costs(self) -> tuple[float, ...]:
        return *self.earlier_costs, self.cost

    @property
    def history(self) -> list[Iterate]:
        return [Iterate(self.stage, step, math.exp(cost)) for step, cost in enumerate(self.costs)]

    def minimised(
        self,
        max_iterations: int,
        tolerance: float,
        monitor: Monitor | None = None,
        stage: str = "",
        subject: str = "",
        goal: float = math.inf,
    ) -> "Result":
        """Step until the cost twice running falls by less than `tolerance`, or cannot fall.

        A search for a cost below `goal` also ends once its pace shows that it will not get there.
        """
        point, costs, monitor = self, [self.cost], monitor or Monitor()
        status = monitor.stopped or Status.MAX_ITERATIONS
        try:
            steps = _descent(self)
            while math.isfinite(costs[0]) and not monitor.stopped and len(costs) <= max_iterations:
                if (following := next(steps, None)) is None:
                    status = Status.SOLVED
                    break
                point, costs = following, [*costs, following.cost]
                monitor.observe(subject, Iterate(stage, len(costs) - 1, math.exp(point.cost)))
                if len(costs) > 2 and costs[-3] - costs[-1] < max(
                    2 * tolerance, (costs[-1] - goal) / _PATIENCE
                ):
                    status = Status.SOLVED
                    break
        except KeyboardInterrupt:
            monitor.interrupt()
        status = monitor.stopped or (status if math.isfinite(costs[0]) else Status.STALLED)
        result = replace(point, earlier_costs=tuple(costs[:-1]), status=status, stage=stage)
        vars(result).update(_stack_errors=point._stack_errors, cost=point.cost)
        return result

    def covariance_root(self, white: bool = False) -> Array:
        """L such that LL' is the covariance of theta. The errors may be coloured, unless taken as `white`."""
        linearisation = self._linearisation
        root = np.zeros((len(self.theta), len(linearisation.free)))
        if len(linearisation.free):
            root[linearisation.free] = linearisation.covariance_root(white)
        return root

    @cached_property
    def _linearisation(self) -> "_Linearisation":
        return _Linearisation(self)

    def chance_of_gain(self, noise: Sequence[Array]) -> float:
        """How likely a step from here would gain as much as it does, if all that is left were such noise."""
        return _Linearisation(self).chance_of_gain(noise)


def _descent(point: Result) -> Iterator[Result]:
    """Points of ever lower cost, for as long as there are any."""
    damping = _FIRST_DAMPING
    while (
        point.cost >= EXACT
    ):  # chasing rounding errors would blow up the parameters that the data leave free
        linearisation = _Linearisation(point)
        while not (trial := linearisation.step(damping)).cost < point.cost:
            damping *= 10
            if damping > _MOST_DAMPING:
                return
        point, damping = trial, max(damping / 10, _LEAST_DAMPING)
        yield point


class _Factors(NamedTuple):
    """matrix = left @ diag(values) @ inv(right), without the directions that are rounding errors."""

    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, matrix: Array, sizes: Array, least: float) -> "_Factors":
        sizes = np.where(sizes > max(least * sizes.max(initial=0), 1e-100), sizes, np.inf)
        left, values, right = svd(matrix / sizes)
        rank = np.count_nonzero(values > _RANK_TOLERANCE)
        return cls(left[:, :rank], values[:rank], right[:rank].T / sizes[:, None])


def _projections(matrices: Array) -> tuple[Array, Array]:
    """For each matrix, a basis U of its range, and the M for which M U' solves least squares."""
    sizes = np.linalg.norm(matrices, axis=1, keepdims=True)
    sizes[~(sizes > np.maximum(1e-11 * sizes.max(axis=2, keepdims=True, initial=0), 1e-100))] = np.inf
    left, values, right = np.linalg.svd(matrices / sizes, full_matrices=False)
    is_seen = values[:, None] > _RANK_TOLERANCE
    return left * is_seen, (right / sizes).swapaxes(1, 2) / np.where(is_seen, values[:, None], np.inf)


class _Linearisation:
    """The Gauss-Newton model at one point."""

    def __init__(self, point: Result, local_only: bool = False) -> None:
        self._point, problem = point, point.problem
        parametrisation, theta = problem.parametrisation, point.theta
        self.free = np.zeros(0, int) if local_only else parametrisation.free(theta)
        count, self._whitener = len(self.free), _whitener(point.errors(), problem.weight)

        shared, squares = Triangle(count + 1), np.zeros(count)
        self._local_maps = np.zeros((*point.local.shape, count + 1))
        for stack, errors in zip(problem.stacks, point._stack_errors, strict=True):
            matrices = self._matrices(self._rows(stack, errors), len(stack.positions))
            own, rest = matrices[..., count:-1], np.delete(matrices, np.s_[count:-1], axis=-1)
            left, inverse = _projections(own)
            self._local_maps[stack.positions] = inverse @ (explained := left.swapaxes(1, 2) @ rest)
            shared.add((rest - left @ explained).reshape(-1, count + 1))
            squares += np.einsum("erc,erc->c", rest, rest)[:-1]
        if np.any(parametrisation.prior):
            roots = np.sqrt(np.broadcast_to(parametrisation.prior, theta.shape)[self.free])
            shared.add(np.column_stack([np.diag(roots), -roots * theta[self.free]]))
            squares += roots**2
        if problem.penalty is not None:  # it is weighted as the errors are
            rows = np.column_stack([problem.penalty.root[:, self.free], problem.penalty.errors(theta)])
            shared.add(rows := rows * math.sqrt(np.sum(self._whitener**2) / np.trace(problem.weight)))
            squares += np.sum(rows[:, :-1] ** 2, axis=0)
        self._shared, self._sizes = shared.R[:, :-1], np.sqrt(squares)
        self._factors = _Factors.of(self._shared, self._sizes, parametrisation.least_effect)
        self._errors = self._factors.left.T @ shared.R[:, -1]
        self._normals = parametrisation.outward_normals(theta)[:, self.free]

    def _rows(self, stack: Stack, errors: Array) -> Iterator[Array]:
        """Blocks of the weighted [J r], indexed (time, output, column), after a stack's experiments."""
        point, start, experiment = self._point, 0, stack.experiment
        scales = self._whitener.diagonal()[:, None]
        is_diagonal = np.count_nonzero(self._whitener) == np.count_nonzero(scales)
        for block in point.problem.parametrisation.jacobian(
            point.theta, self.free, point.local_of(stack), experiment
        ):
            span = slice(start, start := start + len(block))
            rows = np.concatenate([block.swapaxes(1, -2), errors[span, ..., None]], axis=-1)
            rows[~experiment.fitted[span]] = 0.0
            rows = np.multiply(rows, scales, out=rows) if is_diagonal else self._whitener @ rows
            yield rows.swapaxes(0, -3)

    def _matrices(self, blocks: Iterable[Array], count: int) -> Array:
        """For each of `count` experiments, a matrix with the Gram matrix of its rows."""
        triangle = Triangle(width := len(self.free) + self._point.local.shape[1] + 1)
        with np.errstate(all="ignore"):
            for block in blocks if count == 1 else ():
                triangle.add(block.reshape(-1, width))
            matrices = triangle.R[None] if count == 1 else np.hstack(list(blocks)).reshape(count, -1, width)
        matrices[~(np.abs(matrices).max(axis=(1, 2)) < 1e150)] = 0.0
        return matrices

    def step(self, damping: float) -> Result:
        point, (_, values, right) = self._point, self._factors
        change = right @ (values * self._errors / (values**2 + damping))
        unconstrained, is_blocking = change, np.zeros(len(self._normals), dtype=bool)
        while (pushed := ~is_blocking & (self._normals @ change > 0)).any():  # slide along the constraints
            is_blocking |= pushed
            blocking = self._normals[is_blocking]
            blocking = blocking / np.linalg.norm(blocking @ right, axis=1, keepdims=True)
            pushes = right / (values**2 + damping) @ (blocking @ right).T
            change = (
                unconstrained
                - pushes @ np.linalg.lstsq(blocking @ pushes, blocking @ unconstrained, rcond=None)[0]
            )
        # Rounding must not lift a parameter off its bound, or the next step would not know of the bound.
        is_bound = is_blocking & (np.count_nonzero(self._normals, axis=1) == 1)
        theta = point.theta.copy()
        theta[self.free] += np.where(self._normals[is_bound].any(axis=0), 0, change)
        theta = point.problem.parametrisation.projected(theta)
        moved = np.append((point.theta - theta)[self.free], 1.0)
        return Result(point.problem, theta, point.local + self._local_maps @ moved)

    def _gradient_spread(self, noise: Sequence[Array], white: bool = False) -> Array:
        """A root of the covariance of J'e, for errors e that have the autoregression of this noise.

        It is found by passing J, not e, through the autoregression's filter.
        """
        point, count = self._point, len(self.free)
        pairs = zip(noise, point.problem.experiments, strict=True)
        parts = [(part * e.fitted[:, None]) @ self._whitener.T for part, e in pairs]
        filters, innovations = (
            (np.eye(1, 2).repeat(len(self._whitener), 0), np.vstack(parts))
            if white
            else autoregression(parts)
        )
        mixing = np.linalg.cholesky(error_covariance(innovations)).T
        mixing *= math.sqrt(innovations.size / max(point.errors().size - count - point.local.size, 1))
        spread = Triangle(count)
        for index, local_map in enumerate(self._local_maps):
            rows = self._rows(Stack([index], point.problem.experiments[index]), point.all_errors[index])
            blocks = (b[:, :, :count] - b[:, :, count:-1] @ local_map[:, :-1] for b in rows)
            for block in filtered(np.ones((len(filters), 1)), filters, blocks, to_rest=True):
                spread.add((mixing @ block).reshape(-1, count))
        return spread.R

    def covariance_root(self, white: bool) -> Array:
        """Of the sandwich inv(J'J) cov(J'e) inv(J'J). What the data do not show gets a vast variance."""
        least = self._point.problem.parametrisation.least_effect
        sizes = np.maximum(self._sizes, max(least * self._sizes.max(), 1e-100))
        _, values, right = svd(self._shared / sizes)
        is_seen = values > _RANK_TOLERANCE
        right[~is_seen] *= (
            np.abs(right[~is_seen]) > 1e-6
        )  # or rounding would spread that variance to the rest
        inverse = right.T / np.maximum(values, _RANK_TOLERANCE) / sizes[:, None]
        middle = self._gradient_spread(self._point.all_errors, white) @ inverse * is_seen
        return inverse @ compressed(middle, np.diag(~is_seen)).T

    def chance_of_gain(self, noise: Sequence[Array]) -> float:
        """The score test. The gain is a weighted sum of squared normals, and taken as a scaled chi-square."""
        weights = svd(self._gradient_spread(noise) @ (self._factors.right / self._factors.values))[1] ** 2
        scale = weights @ weights / weights.sum()
        return float(scipy.special.chdtrc(weights.sum() / scale, self._errors @ self._errors / scale))
