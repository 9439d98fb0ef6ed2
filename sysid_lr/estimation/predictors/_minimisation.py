"""Minimise the prediction error of any parametrisation, by Levenberg-Marquardt.

The cost is the logarithm of a mean error variance, plus the prior. The Jacobian is folded block by block into
a triangle R with R'R = [J r]'[J r], which keeps twice the digits of the normal equations and needs no array
of samples by parameters. Each experiment's own parameters are eliminated on the spot, so time is linear in
the number of experiments too. A rough problem takes its triangle from the normal equations, which is quicker.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from sysid_lr._cores import cached_property, unlocked
from sysid_lr._qr import Triangle, compressed, svd
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation.predictors._elimination import RANK_TOLERANCE, Reduced, from_grams, from_rows
from sysid_lr.estimation.predictors._filters import autoregression, filtered
from sysid_lr.estimation.predictors._parametrisation import Parametrisation
from sysid_lr.estimation.predictors._stacks import Stack, Stacked
from sysid_lr.models._report import Iterate
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._problem import Status

EXACT = math.log(1e-20)  # the cost of a fit to signals of unit size that has only rounding errors left

_ROUNDING = 1e-26  # a variance that is rounding error, in signals of unit size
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
    is_rough: bool = False  # whether its minimum only serves a comparison

    @cached_property
    def stacked(self) -> Stacked:
        if isinstance(self.experiments, Stacked):
            return self.experiments
        return Stacked(self.experiments, self.parametrisation.takes_stacks)

    def start(self, linear: bool = False) -> "Result":
        """The parametrisation's start, with the best parameters for each experiment.

        If the error is `linear` in the free parameters too, those are solved for as well.
        """
        local = np.zeros((len(self.experiments), self.parametrisation.local_size))
        point = Result(self, self.parametrisation.start, local)
        if not (linear or local.size) or not log_loss(point.errors(), self.weight) < math.inf:
            return point
        return _Linearisation(point, self.is_rough, local_only=not linear).step(0.0)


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
            return [errors(self.theta, self.local_of(s), s.experiment) for s in self.problem.stacked.stacks]

    @cached_property
    def _errors(self) -> Array:
        return self.problem.stacked.joined(self._stack_errors)

    @cached_property
    def all_errors(self) -> list[Array]:
        """Of each experiment, at every sample."""
        return np.split(self._errors, self.problem.stacked.ends[:-1])

    def errors(self, held_out: bool = False) -> Array:
        """At the fitted samples, or at the held-out ones."""
        mask = self.problem.stacked.held_out if held_out else self.problem.stacked.fitted
        return self._errors if mask.all() else self._errors[mask]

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

        Once is enough for a rough problem, if no step promised more.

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
                point, promise = following
                costs.append(point.cost)
                monitor.observe(subject, Iterate(stage, len(costs) - 1, math.exp(point.cost)))
                least = max(2 * tolerance, (costs[-1] - goal) / _PATIENCE)
                is_slow = len(costs) > 2 and costs[-3] - costs[-1] < least
                if is_slow or (self.problem.is_rough and max(promise, costs[-2] - costs[-1]) < least / 2):
                    status = Status.SOLVED
                    break
        except KeyboardInterrupt:
            monitor.interrupt()
        status = monitor.stopped or (status if math.isfinite(costs[0]) else Status.STALLED)
        result = replace(point, earlier_costs=tuple(costs[:-1]), status=status, stage=stage)
        vars(result).update(_stack_errors=point._stack_errors, _errors=point._errors, cost=point.cost)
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


def _descent(point: Result) -> Iterator[tuple[Result, float]]:
    """Points of ever lower cost, for as long as there are any, each with what an undamped step promised."""
    damping = _FIRST_DAMPING
    while point.cost >= EXACT:  # chasing rounding errors would blow up parameters that the data leave free
        linearisation = _Linearisation(point, point.problem.is_rough)
        while not (trial := linearisation.step(damping)).cost < point.cost:
            damping *= 10
            if damping > _MOST_DAMPING:
                return
        point, damping = trial, max(damping / 10, _LEAST_DAMPING)
        yield point, linearisation.promise


class _Factors(NamedTuple):
    """matrix = left @ diag(values) @ inv(right), without the directions that are rounding errors."""

    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, matrix: Array, sizes: Array, least: float) -> "_Factors":
        sizes = np.where(sizes > max(least * sizes.max(initial=0), 1e-100), sizes, np.inf)
        left, values, right = svd(matrix / sizes)
        rank = np.count_nonzero(values > RANK_TOLERANCE)
        return cls(left[:, :rank], values[:rank], right[:rank].T / sizes[:, None])


def _as_column(stack: Stack, errors: Array) -> Array:
    """Indexed like a block of the Jacobian."""
    errors = np.where(stack.experiment.fitted[..., None], errors, 0.0)
    return errors.reshape(len(errors), len(stack.positions), -1, 1).swapaxes(1, 2)


def _without_local(block: Array, maps: Array) -> Array:
    """The shared columns, when each experiment's own parameters follow the shared ones by its map."""
    (times, outputs, count, width), shared = block.shape, maps.shape[2]
    own = block[..., shared:].reshape(times * outputs, count, width - shared).swapaxes(0, 1)
    return block[..., :shared] - (own @ maps).swapaxes(0, 1).reshape(times, outputs, count, shared)


class _Linearisation:
    """The Gauss-Newton model at one point."""

    def __init__(self, point: Result, is_rough: bool = False, local_only: bool = False) -> None:
        self._point, problem = point, point.problem
        parametrisation, theta = problem.parametrisation, point.theta
        self.free = np.zeros(0, int) if local_only else parametrisation.free(theta)
        count, self._whitener = len(self.free), _whitener(point.errors(), problem.weight)

        shared, squares = Triangle(count + 1), np.zeros(count)
        self._local_maps = np.zeros((*point.local.shape, count + 1))
        for stack, errors in zip(problem.stacked.stacks, point._stack_errors, strict=True):
            with np.errstate(all="ignore"):
                reduced = (self._by_products if is_rough else self._by_reflections)(stack, errors)
            self._local_maps[stack.positions], squares = reduced.maps, squares + reduced.squares
            shared.add(reduced.rows.reshape(-1, count + 1))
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
        self.promise = float(self._errors @ self._errors) / point.errors().size
        self._normals = parametrisation.outward_normals(theta)[:, self.free]

    def _blocks(self, stack: Stack) -> Iterator[tuple[slice, Array]]:
        """Of J, indexed (time, output, experiment, column), with zeros where it is not fitted."""
        point, start, experiment, count = self._point, 0, stack.experiment, len(stack.positions)
        parametrisation = point.problem.parametrisation
        for block in parametrisation.jacobian(point.theta, self.free, point.local_of(stack), experiment):
            span = slice(start, start := start + len(block))
            block = block.reshape(*block.shape[:2], count, block.shape[-1])
            fitted = experiment.fitted[span].reshape(len(block), 1, count, 1)
            yield span, block if fitted.all() else np.where(fitted, block, 0.0)

    def _whitened(self, block: Array) -> Array:
        if np.count_nonzero(self._whitener) == np.count_nonzero(scales := self._whitener.diagonal()):
            return block * scales[:, None, None]
        return (self._whitener @ block.reshape(*block.shape[:2], -1)).reshape(block.shape)

    def _by_reflections(self, stack: Stack, errors: Array) -> Reduced:
        errors = _as_column(stack, errors)
        blocks = (
            self._whitened(np.concatenate([b, errors[span]], axis=3)) for span, b in self._blocks(stack)
        )
        count, width = len(stack.positions), len(self.free) + self._point.local.shape[1] + 1
        if count > 1:
            return from_rows(
                np.concatenate(list(blocks)).reshape(-1, count, width).swapaxes(0, 1), len(self.free)
            )
        triangle = Triangle(width)
        for block in blocks:
            triangle.add(block.reshape(-1, width))
        return from_rows(triangle.R[None], len(self.free))

    def _by_products(self, stack: Stack, errors: Array) -> Reduced:
        """Each output is summed apart, so that a diagonal weight needs no pass over J."""
        errors, weights = _as_column(stack, errors), self._whitener.diagonal() ** 2
        is_diagonal = np.count_nonzero(self._whitener) == np.count_nonzero(weights)
        if not is_diagonal:
            errors, weights = self._whitened(errors), np.ones(len(weights))
        width = len(self.free) + self._point.local.shape[1] + 1
        grams = np.zeros((len(stack.positions), width, width))
        grams[:, -1, -1] = weights @ np.sum(errors[..., 0] ** 2, axis=0)
        for span, block in self._blocks(stack):
            columns = (block if is_diagonal else self._whitened(block)).transpose(1, 2, 3, 0)
            squares = unlocked(np.matmul, columns, columns.swapaxes(2, 3))
            products = columns @ errors[span].transpose(1, 2, 0, 3)
            grams[:, :-1, :-1] += np.tensordot(weights, squares, 1)
            grams[:, -1, :-1] += np.tensordot(weights, products[..., 0], 1)
        grams[:, :, -1] = grams[:, -1]
        return from_grams(grams, len(self.free))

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
        for stack in point.problem.stacked.stacks:
            maps, blocks = self._local_maps[stack.positions, :, :-1], self._blocks(stack)
            reduced = (self._whitened(_without_local(block, maps)) for _, block in blocks)
            for block in filtered(np.ones((len(filters), 1)), filters, reduced, to_rest=True):
                spread.add((mixing @ block.reshape(*block.shape[:2], -1)).reshape(-1, count))
        return spread.R

    def covariance_root(self, white: bool) -> Array:
        """Of the sandwich inv(J'J) cov(J'e) inv(J'J). What the data do not show gets a vast variance."""
        least = self._point.problem.parametrisation.least_effect
        sizes = np.maximum(self._sizes, max(least * self._sizes.max(), 1e-100))
        _, values, right = svd(self._shared / sizes)
        is_seen = values > RANK_TOLERANCE
        right[~is_seen] *= (
            np.abs(right[~is_seen]) > 1e-6
        )  # or rounding would spread that variance to the rest
        inverse = right.T / np.maximum(values, RANK_TOLERANCE) / sizes[:, None]
        middle = self._gradient_spread(self._point.all_errors, white) @ inverse * is_seen
        return inverse @ compressed(middle, np.diag(~is_seen)).T

    def chance_of_gain(self, noise: Sequence[Array]) -> float:
        """The score test. The gain is a weighted sum of squared normals, and taken as a scaled chi-square."""
        weights = svd(self._gradient_spread(noise) @ (self._factors.right / self._factors.values))[1] ** 2
        scale = weights @ weights / weights.sum()
        return float(scipy.special.chdtrc(weights.sum() / scale, self._errors @ self._errors / scale))
