"""A network's free run and its sensitivities, in the explicit form  [v, x+, y] = G [x, w, u, 1]."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.objectives._record import spans

_NEWTON_STEPS, _HALVINGS = 100, 30


def ramp(v: Array) -> Array:
    """A smooth max(v, 0) - 1/2. It passes through zero, and its slope is between 0 and 1."""
    return (v + np.sqrt(v * v + 1) - 1) / 2


def ramp_slope(v: Array) -> Array:
    return (1 + v / np.sqrt(v * v + 1)) / 2


class NetworkDynamics:
    """Its parameters are the free entries of G. A unit saturates where v reaches its limit."""

    def __init__(self, structure: Layout, weights: Weights, limits: Array | None = None) -> None:
        self.structure, self._weights = structure, weights
        self._limits = np.full(structure.units, np.inf) if limits is None else limits
        self._matrix = weights.explicit()

    @cached_property
    def _entries(self) -> tuple[Array, ...]:
        """The row and the column in G of each parameter."""
        return np.nonzero(np.vstack(self.structure.is_free[2:]))

    @property
    def parameters(self) -> int:
        return len(self._entries[0])

    def simulate(self, driving: Array, start: Array) -> tuple[Array, Array]:
        order, units = self.structure.order, self.structure.units
        states, outputs = (
            np.empty((len(driving) + 1, order)),
            np.empty((len(driving), self.structure.outputs)),
        )
        states[0] = start
        columns = np.ascontiguousarray(self._matrix.T)
        _run(
            columns,
            np.ascontiguousarray(self._limits[:units]),
            np.ascontiguousarray(driving),
            states,
            outputs,
        )
        return outputs, states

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

    def gains(self, v: Array) -> Array:
        """The response of [x+, y] to a change of each v, as (units, samples, states + outputs)."""
        order, units = self.structure.order, self.structure.units
        of_units, slopes = self._matrix[:, order : order + units], ramp_slope(v) * (v < self._limits[:, None])
        gains = np.empty((*v.shape, len(of_units) - units))
        for k in reversed(range(units)):
            through_later = np.tensordot(of_units[k + 1 : units, k], gains[k + 1 :], 1)
            gains[k] = slopes[k, :, None] * (of_units[units:, k] + through_later)
        return gains

    def jacobians(self, gains: Array, columns: slice) -> Array:
        """Of [x+, y] at each sample, with respect to the states' or the inputs' columns of the signals."""
        units = self.structure.units
        return self._matrix[units:, columns] + np.tensordot(gains, self._matrix[:units, columns], (0, 0))

    def _linearised(self, driving: Array, states: Array) -> tuple[Array, Array, Array]:
        signals, v = self.signals(driving, states)
        gains = self.gains(v)
        return signals, gains, self.jacobians(gains, slice(self.structure.order))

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
            step = np.linalg.lstsq(
                np.eye(order) - self._linearised(driving, x[None])[2][0, :order], left, 1e-15
            )[0]
            trials = (x + step / 2**k for k in range(_HALVINGS))
            better = next((z for z in trials if np.linalg.norm(imbalance(z)) < np.linalg.norm(left)), None)
            if better is None:
                break
            x = better
        return x

    def equilibrium_slopes(self, driving: Array, state: Array) -> Array:
        order, (rows, columns) = self.structure.order, self._entries
        signals, gains, jacobians = self._linearised(driving.reshape(1, -1), state[None])
        of_rows = np.hstack([gains[:, 0, :order].T, np.eye(order, order + self.structure.outputs)])
        return np.linalg.solve(np.eye(order) - jacobians[0, :order], of_rows[:, rows] * signals[columns, 0])

    def slices(self, driving: Array, states: Array) -> Iterator[tuple[slice, Array]]:
        order, outputs, (rows, columns) = self.structure.order, self.structure.outputs, self._entries
        ends = np.searchsorted(rows, np.arange(len(self._matrix) + 1)).astype(np.uint64)
        width = order + self.parameters
        carried = np.zeros((2, order + outputs, width))
        carried[0, :order, :order] = np.eye(order)
        for span in spans(len(driving), outputs * width):
            signals, gains, jacobians = self._linearised(driving[span], states[span])
            jacobian = np.empty((len(jacobians), outputs, width))
            carried[np.abs(carried) < 1e-100] = (
                0.0  # the initial state's part dies out, and denormals are slow
            )
            _carry(span.start, jacobians, gains, signals.T[:, columns].copy(), ends, carried, jacobian)
            yield span, jacobian

    def pull_back(self, driving: Array, states: Array, errors: Array) -> Array:
        order, gradient = self.structure.order, np.zeros(self._matrix.shape)
        following = np.zeros(order)
        for span in reversed(spans(len(errors), self._matrix.size)):
            signals, gains, jacobians = self._linearised(driving[span], states[span])
            # Row t holds the derivative of the cost with respect to [x(t+1), y(t)].
            costates = np.hstack([np.zeros((len(jacobians), order)), errors[span]])
            _carry_back(jacobians, costates, following)
            gradient += np.vstack([np.einsum("kti,ti->kt", gains, costates), costates.T]) @ signals.T
        return np.concatenate([following, gradient[self._entries]])

    def in_coefficients(self, derivative: Array) -> Array:
        """Since L v and E x+ are what is fitted, a change dL or dE acts as -dL G or -dE G on the right."""
        (L, E, *_), order, units = self._weights, self.structure.order, self.structure.units
        sides = np.zeros((*self._matrix.shape, derivative.shape[1]))
        sides[self._entries] = derivative
        of_states = sides[units : units + order]
        sides[:units] /= L[:, None, None]
        of_states[:] = np.tensordot(np.linalg.inv(E).T, of_states, 1)
        of_L = -(self._matrix[:units, None] @ sides[:units])[:, 0]
        of_E = -(self._matrix[units : units + order] @ of_states).reshape(order**2, -1)
        return np.vstack([of_L, of_E, sides[self._entries]])


@kernel
def _run(columns: Array, limits: Array, driving: Array, states: Array, outputs: Array) -> None:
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
            w = 0.5 * (v + root - 1.0) if v > 0 else 0.5 / (root - v) - 0.5  # the same, without cancelling
            for r in range(len(sums)):
                sums[r] += columns[order + k, r] * w
        for i in range(order):
            states[t + 1, i] = sums[units + i]
        for i in range(outputs.shape[1]):
            outputs[t, i] = sums[units + order + i]


@kernel
def _carry(
    start: int, jacobians: Array, gains: Array, regressors: Array, ends: Array, carried: Array, rows: Array
) -> None:
    """[Z+, rows] = jacobian @ Z, plus what each parameter adds at once. `ends` delimits the rows of G."""
    order, units, shift = jacobians.shape[2], len(gains), np.uint64(jacobians.shape[2])
    for s in range(len(rows)):
        now, ahead = (start + s) & 1, (start + s + 1) & 1
        np.dot(jacobians[s], carried[now, :order], carried[ahead])
        for i in range(carried.shape[1]):
            for k in range(units):
                gain = gains[k, s, i]
                for c in range(ends[k], ends[k + 1]):
                    carried[ahead, i, shift + c] += gain * regressors[s, c]
            for c in range(ends[units + i], ends[units + i + 1]):
                carried[ahead, i, shift + c] += regressors[s, c]
        for i in range(rows.shape[1]):
            for c in range(rows.shape[2]):
                rows[s, i, c] = carried[ahead, order + i, c]


@kernel
def _carry_back(jacobians: Array, costates: Array, following: Array) -> None:
    for t in range(len(costates) - 1, -1, -1):
        for j in range(len(following)):
            costates[t, j] = following[j]
        for j in range(len(following)):
            total = 0.0
            for i in range(costates.shape[1]):
                total += jacobians[t, i, j] * costates[t, i]
            following[j] = total
