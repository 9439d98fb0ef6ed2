"""A network's free run and its tangents, in the explicit form  [v, x+, y] = G [x, w, u, 1]."""

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.objectives._dynamics import Tangents
from sysid_lr.objectives._pieces import one_run

_NEWTON_STEPS, _HALVINGS = 100, 30


def ramp(v: Array) -> Array:
    """A smooth max(v, 0) - 1/2: (v + sqrt(v^2 + 1) - 1) / 2. Its slope is between 0 and 1."""
    return np.maximum(v, 0) + 0.5 / (np.hypot(v, 1) + np.abs(v)) - 0.5


class NetworkDynamics:
    """Its parameters are the free entries of G. A unit saturates where v reaches its limit."""

    def __init__(self, structure: Layout, weights: Weights, limits: Array | None = None) -> None:
        self.structure, self._weights = structure, weights
        self._limits = np.full(structure.units, np.inf) if limits is None else np.array(limits, dtype=float)
        self._matrix = np.ascontiguousarray(weights.explicit())

    @property
    def entries(self) -> tuple[Array, Array]:
        return self.structure.entries

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._weights.E)

    def simulate(
        self, driving: Array, start: Array, begins: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        states = np.empty((len(driving) + 1, self.structure.order))
        outputs = np.empty((len(driving), self.structure.outputs))
        states[begins := one_run(len(driving)) if begins is None else begins] = start
        _run(self._matrix.T.copy(), self._limits, np.ascontiguousarray(driving), begins, states, outputs)
        return outputs, states

    def start_jacobians(self, starts: Array) -> Array:
        return np.tile(np.eye(self.structure.order), (len(starts), 1, 1))

    def signals(self, driving: Array, states: Array) -> tuple[Array, Array]:
        """[x, w, u, 1] and v, with one column for each row of the arguments."""
        order, units = self.structure.order, self.structure.units
        signals, v = (
            np.vstack([states.T, np.zeros((units, len(states))), driving.T]),
            np.empty((units, len(states))),
        )
        for k in range(units):
            v[k] = self._matrix[k] @ signals
            signals[order + k] = ramp(np.minimum(v[k], self._limits[k]))
        return signals, v

    def tangents(self, driving: Array, states: Array, is_start: Array | None = None) -> Tangents:
        """The inner equations are those of v."""
        order, units, count = self.structure.order, self.structure.units, len(states)
        signals, rows = np.empty((self.structure.signals, count)), len(self._matrix) - units
        signals[:order], signals[order + units :] = states.T, driving.T
        responses = np.empty((rows, units + order, count))
        _linearise(self._matrix, self._limits, signals, np.empty((units, count)), responses)
        return Tangents(signals, responses)

    def tangent(self, driving: Array, state: Array) -> Array:
        """[A, B; C, D] at one point."""
        order, units = self.structure.order, self.structure.units
        of_units, direct = np.split(np.delete(self._matrix[:, :-1], range(order, order + units), 1), [units])
        return direct + self.tangents(driving.reshape(1, -1), state[None]).responses[:, :units, 0] @ of_units

    def equilibrium(self, driving: Array, guess: Array | None = None) -> Array:
        """By damped Newton steps, which find the one of a contracting model from anywhere."""
        order, driving = self.structure.order, driving.reshape(1, -1)

        def imbalance(x: Array) -> Array:
            return self.simulate(driving, x)[1][1] - x

        x = np.zeros(order) if guess is None else guess
        for _ in range(_NEWTON_STEPS):
            left = imbalance(x)
            if not np.isfinite(left).all():
                break
            step = np.linalg.lstsq(np.eye(order) - self.tangent(driving, x)[:order, :order], left, 1e-15)[0]
            trials = (x + step / 2**k for k in range(_HALVINGS))
            better = next((z for z in trials if np.linalg.norm(imbalance(z)) < np.linalg.norm(left)), None)
            if better is None:
                break
            x = better
        return x

    def equilibrium_slopes(self, driving: Array, state: Array) -> Array:
        order, (rows, columns) = self.structure.order, self.entries
        signals, responses = self.tangents(driving.reshape(1, -1), state[None])
        gains, A = np.hsplit(responses[:order, :, 0], [self.structure.units])
        of_rows = np.hstack([gains, np.eye(order, order + self.structure.outputs)])
        return np.linalg.solve(np.eye(order) - A, of_rows[:, rows] * signals[columns, 0])

    def in_coefficients(self, derivative: Array) -> Array:
        """Since L v and E x+ are what is fitted, a change dL or dE acts as -dL G or -dE G on the right."""
        L, order, units = self._weights.L, self.structure.order, self.structure.units
        sides = np.zeros((*self._matrix.shape, derivative.shape[1]))
        sides[self.entries] = derivative
        sides[:units] /= L[:, None, None]
        of_states = sides[units : units + order]
        of_states[:] = (self._inverse.T @ of_states.reshape(order, -1)).reshape(of_states.shape)
        of_L = -(self._matrix[:units, None] @ sides[:units])[:, 0]
        of_E = -(self._matrix[units : units + order] @ of_states).reshape(order**2, -1)
        return np.vstack([of_L, of_E, sides[self.entries]])


@kernel
def _run(columns: Array, limits: Array, driving: Array, begins: Array, states: Array, outputs: Array) -> None:
    """Each signal adds its column of G to [v, x+, y], as soon as it is known."""
    order, units, sums = states.shape[1], len(limits), np.empty(columns.shape[1])
    for t in range(len(outputs)):
        for r in range(len(sums)):
            sums[r] = 0.0
        for j in range(order + driving.shape[1]):
            signal = states[t, j] if j < order else driving[t, j - order]
            column = j if j < order else j + units
            for r in range(len(sums)):
                sums[r] += columns[column, r] * signal
        for k in range(units):
            v = limits[k] if sums[k] > limits[k] else sums[k]
            root = np.sqrt(v * v + 1.0)
            w = 0.5 * (v + root - 1.0) if v > -1e3 else 0.5 / (root - v) - 0.5  # slower, but does not cancel
            for r in range(len(sums)):
                sums[r] += columns[order + k, r] * w
        for i in range(0 if begins[t + 1] else order):
            states[t + 1, i] = sums[units + i]
        for i in range(outputs.shape[1]):
            outputs[t, i] = sums[units + order + i]


@kernel
def _linearise(G: Array, limits: Array, signals: Array, slopes: Array, responses: Array) -> None:
    """Forwards through the units for w, and backwards for the response to each. Time is the inner loop."""
    order, units, count = responses.shape[1] - len(limits), len(limits), signals.shape[1]
    for k in range(units):
        for t in range(count):
            slopes[k, t] = 0.0
        for j in range(len(signals)):
            weight = G[k, j]
            for t in range(count if weight != 0 else 0):  # later units are not known yet
                slopes[k, t] += weight * signals[j, t]
        limit = limits[k]
        for t in range(count):
            v = limit if slopes[k, t] > limit else slopes[k, t]
            root = np.sqrt(v * v + 1.0)
            doubled = (2 * v if v > 0 else 0.0) + 1.0 / (root + abs(v))
            signals[order + k, t], slopes[k, t] = (
                0.5 * doubled - 0.5,
                0.5 * doubled / root if v < limit else 0.0,
            )
    for i in range(len(responses)):
        for k in range(units - 1, -order - 1, -1):  # the states come before the first unit
            response = responses[i, k]  # a state counts from the end
            weight = G[units + i, order + k]
            for t in range(count):
                response[t] = weight
            for later in range(max(k + 1, 0), units):
                weight = G[later, order + k]
                for t in range(count):
                    response[t] += weight * responses[i, later, t]
            for t in range(count if k >= 0 else 0):
                response[t] *= slopes[k, t]
