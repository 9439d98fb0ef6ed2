"""Levenberg-Marquardt inside the cone, for a sum of squares that need not be convex.

Each step takes a few primal-dual Newton steps on the damped Gauss-Newton model plus the barrier. The
barrier's weight follows the recent progress: a smaller one would jam the iterates against the boundary.
"""

import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.solver._arrow import Arrow, Elimination
from sysid_lr.solver._cone import Cone, barrier
from sysid_lr.solver._costs import Quadratic
from sysid_lr.solver._newton import Merit, NewtonSystem, Position, Stalled, inverse_from, padded, visit
from sysid_lr.solver._primal_dual import TO_BOUNDARY, Linearisation
from sysid_lr.solver._problem import Cost, Step

_INNER_STEPS = 3
_ATTEMPTS = 12
_ACCEPTED = 0.01  # share of the promised gain
_TRUSTED = 0.8
_LEAST_SHARE = 1e-6
_ROOM = 10.0  # how far the barrier lets the diagonal of S grow before it pulls back


class SearchState(NamedTuple):
    """The state of a search, with which another can take up where it left off."""

    damping: float
    barrier: float  # the barrier's weight, times the size of S, over the cost


@dataclass
class GaussNewton:
    """A search method. The cost's evaluations must also offer `gradient_with(other)`, which is 2 J' r_other.

    Their Hessian is an `Arrow`, whose groups come before the cone's unknowns. `state` and `position`
    follow the search, for a monitor to read.
    """

    state: SearchState
    least_damping: float = 1e-14
    position: Any = None

    def __call__(self, cost: Cost, cone: Cone, position: Position) -> Iterator[Step]:
        damping, share = self.state
        pull = np.diag(1 / (_ROOM * np.einsum("ij,ij->i", position.lower, position.lower)))
        system, dual, sizes, progress = NewtonSystem(cone), None, np.zeros(cost.size), share
        iterations = itertools.count(1)
        while True:
            value = max(position.cost.value, 1e-300)
            merit = Merit(cost, cone, share * value / cone.dimension, pull)
            dual = merit.weight * inverse_from(position.lower) if dual is None else dual
            evaluation: Any = position.cost
            gradient, hessian = evaluation.derivatives()
            model = _Model(merit, system, position, dual, gradient, hessian)
            # Halfway between Levenberg's uniform damping and Marquardt's, which lets weak terms run wild.
            sizes = np.maximum(0.7 * sizes, hessian.diagonal())
            metric = np.sqrt(sizes * statistics.median(sizes.tolist())) + 1e-6 * sizes.mean()
            for attempt in range(1, _ATTEMPTS + 1):
                position, dual, gain, ratio = model.step(damping * metric)
                if ratio > _ACCEPTED:
                    break
                damping *= 2**attempt
            else:
                if share < _LEAST_SHARE:
                    raise Stalled
                # This is a minimum of the merit only, in which the barrier may still hold the cost up.
                damping, dual, share = self.state.damping, None, share / 100
                progress = min(progress, share)
                continue
            self.state, self.position = SearchState(damping, share), position
            damping = max(damping * max(0.2, 1 - (2 * min(ratio, 1.0) - 1) ** 3), self.least_damping)
            progress = 0.6 * progress + 0.4 * gain / value
            share = min(max(3 * progress, share / 3), share)
            yield Step(next(iterations), position.point, position.cost.value, progress * value)


class _Model:
    """The Gauss-Newton model at one iterate."""

    def __init__(
        self,
        merit: Merit,
        system: NewtonSystem,
        centre: Position,
        dual: Array,
        gradient: Array,
        hessian: Arrow,
    ) -> None:
        self._merit, self._system, self._centre, self._dual = merit, system, centre, dual
        self._gradient, self._hessian, self._size = gradient, hessian, merit.cost.size
        self._before = merit.at(centre)

    def step(self, damping: Array) -> tuple[Position, Array, float, float]:
        """The new position and dual matrix, the gain in merit, and its ratio to the promised gain."""
        merit, centre, elimination = self._merit, self._centre, Elimination(self._hessian, damping)
        shared = centre.point[self._hessian.local_size :]
        target, dual = self._damped_minimum(centre._replace(point=shared), elimination)
        move = elimination.completed(self._gradient, target.point - shared)
        slope = self._gradient + self._hessian @ move[: self._size]
        modelled = centre.cost.value + float((self._gradient + slope) @ move[: self._size]) / 2
        promised = self._before - modelled - merit.weight * barrier(target.lower, merit.pull)
        point = np.append((centre.point + move)[: self._hessian.local_size], target.point)
        trial = visit(merit.cost, merit.cone, point) if promised > 0 else None
        if trial is None:
            return centre, dual, 0.0, 0.0
        if (gain := self._before - merit.at(trial)) < _TRUSTED * promised:
            trial = self._bent(trial, slope, elimination, damping)
            gain = self._before - merit.at(trial)
        return trial, dual, gain, gain / promised

    def _damped_minimum(self, position: Position, elimination: Elimination) -> tuple[Position, Array]:
        """In the unknowns of the cone alone."""
        size, slope = len(elimination.complement), elimination.reduced(self._gradient)
        damped = Quadratic(position.point[:size], 0.0, slope, elimination.complement)
        merit = self._merit._replace(cost=damped)
        cone, weight = merit.cone, merit.weight
        position, dual = position._replace(cost=damped), self._dual
        before, pull_gradient = merit.at(position), weight * cone.adjoint(merit.pull)
        try:
            for _ in range(_INNER_STEPS):
                here = Linearisation(cone, self._system, position.lower, dual, damped.hessian)
                gradient = padded(position.cost.gradient(), cone.size) + pull_gradient
                merit_gradient = gradient - cone.adjoint(here.unscaled(here.centre(weight)))
                direction = here.direction(gradient, here.centre(weight))
                reach = min(1.0, direction.primal_limit) * min(1.0, direction.dual_limit)
                if reach < 1:
                    target = here.centre(weight) - reach * here.second_order(direction)
                    other = here.direction(gradient, target)
                    descends = merit_gradient @ other.unknowns < 0.3 * merit_gradient @ direction.unknowns
                    if descends and other.primal_limit > direction.primal_limit:
                        direction = other
                descent = float(merit_gradient @ direction.unknowns)
                length = min(1.0, TO_BOUNDARY * direction.primal_limit)
                dual = here.dual_after(direction)
                position = merit.backtrack(position, direction.unknowns, descent, length)
                if length == 1 or -descent < 0.2 * (before - merit.at(position)):
                    break
        except Stalled:
            dual = weight * inverse_from(position.lower)
        return position, dual

    def _bent(self, trial: Position, slope: Array, elimination: Elimination, damping: Array) -> Position:
        """Correct for the residuals' curvature along the step, which lets it follow a curved valley."""
        merit, size = self._merit, self._size
        centre: Any = self._centre.cost
        unforeseen = centre.gradient_with(trial.cost) - slope
        shared = -self._system.solve(padded(elimination.reduced(unforeseen), merit.cone.size))
        correction = elimination.completed(unforeseen, shared)
        if not damping @ correction[:size] ** 2 <= damping @ (trial.point - self._centre.point)[:size] ** 2:
            return trial
        for length in (1.0, 0.5):
            if bent := visit(merit.cost, merit.cone, trial.point + length * correction):
                return min(trial, bent, key=merit.at)
        return trial
