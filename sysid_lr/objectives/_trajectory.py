"""A polynomial model along a given trajectory: its tangents, and Newton's method on the whole of it.

Time is the inner loop here, so the work is vectorised, which a simulation from sample to sample cannot be.
With z = e(x), the changes that make a trajectory a run of the model follow, to first order,

    dz+ = F inv(E) dz + f(x, u) - e(x+),      dx = inv(E) dz,      dy = G inv(E) dz.
"""

from typing import Any, NamedTuple

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._small_product import multiply
from sysid_lr._typing import Array
from sysid_lr.sos._structure import Coefficients, Structure

_WINDOW = 128  # samples that are solved for together
_MOST_SWEEPS = 10
_STEP_TOLERANCE = 3e-7  # in states of about unit size; the step that is then taken squares it


class Expansion(NamedTuple):
    """The model as matrices that act on the signals: the state basis, and then the input terms."""

    recipe: Array
    angles: Array
    values: Array  # of [e; f; g]
    of_e: Array  # the entries of E, from the first few signals
    of_rest: Array  # those of [F; G]

    @classmethod
    def of(cls, structure: Structure, coefficients: Coefficients) -> "Expansion":
        basis, order = structure.states, structure.order
        values = np.zeros((2 * order + structure.outputs, len(basis) + len(structure.input_terms)))
        values[structure.entries] = coefficients.flat()
        slopes = basis.slopes(values[:, : len(basis)]).reshape(len(values) * order, -1)
        reach = basis.derivative_reach[max(structure.f_terms, structure.g_terms)]
        of_e, of_rest = slopes[: order**2], np.ascontiguousarray(slopes[order**2 :, :reach])
        return cls(basis.recipe, basis.angle_matrix, values, of_e, of_rest)

    def tangents(self, driving: Array, states: Array) -> tuple[Array, Array]:
        """The signals, and [F; G] inv(E). The last index is the sample."""
        signals, values, jacobians = self._room(len(driving))
        _linearise(*self, driving, states, 0, signals, values, jacobians)
        return signals, jacobians.reshape(-1, states.shape[1], len(driving))[states.shape[1] : len(values)]

    def slopes_of_e(self, states: Array) -> Array:
        """E at each of the states."""
        signals, _ = self.tangents(np.zeros((len(states), self.values.shape[1] - len(self.recipe))), states)
        return (signals[: self.of_e.shape[1]].T @ self.of_e.T).reshape(*states.shape, -1)

    def solve(self, driving: Array, begins: Array, states: Array, outputs: Array) -> int:
        """Correct the states in place, and fill in the outputs. Returns how many samples that worked for."""
        return _solve(*self, driving, begins, *self._room(_WINDOW), states, outputs)

    def _room(self, samples: int) -> tuple[Array, Array, Array]:
        (equations, signals), order = self.values.shape, self.angles.shape[1] - 1
        sizes = signals, equations, (equations + order) * order
        return np.empty((sizes[0], samples)), np.empty((sizes[1], samples)), np.empty((sizes[2], samples))


@kernel
def _linearise(
    recipe: Array,
    angles: Array,
    of_values: Array,
    of_e: Array,
    of_rest: Array,
    driving: Array,
    states: Array,
    first: int,
    signals: Array,
    values: Array,
    jacobians: Array,
) -> None:
    """From sample `first` on, repeating the last. `jacobians` ends as the entries of [E; F; G; I] inv(E)."""
    order, count, terms = states.shape[1], signals.shape[1], len(recipe)
    for t in range(count):
        signals[0, t] = 1.0
        for i in range(order):
            signals[1 + i, t] = states[min(first + t, len(states) - 1), i]
        for j in range(driving.shape[1]):
            signals[terms + j, t] = driving[min(first + t, len(driving) - 1), j]
        for a in range(len(angles)):
            phase = angles[a, order]
            for i in range(order):
                phase += angles[a, i] * signals[1 + i, t]
            signals[1 + order + 2 * a, t], signals[2 + order + 2 * a, t] = np.sin(phase), np.cos(phase)
    for k in range(1 + order + 2 * len(angles), terms):
        parent, generator = recipe[k, 0], 1 + recipe[k, 1]
        for t in range(count):
            signals[k, t] = signals[parent, t] * signals[generator, t]

    identity = len(of_e) + len(of_rest)
    multiply(of_values, signals, values)
    multiply(of_e, signals, jacobians)
    multiply(of_rest, signals, jacobians[len(of_e) :])
    for entry in range(order * order):
        value = 0.0 if entry % (order + 1) else 1.0
        for t in range(count):
            jacobians[identity + entry, t] = value
    # Gauss-Jordan elimination by columns. A positive definite symmetric part makes pivoting needless.
    for k in range(order):
        pivots = k * order
        for t in range(count):
            jacobians[pivots + k, t] = 1.0 / jacobians[pivots + k, t]
        for row in range(pivots + order, identity + pivots + order, order):
            for t in range(count):
                jacobians[row + k, t] *= jacobians[pivots + k, t]
            for j in range(order):
                for t in range(count if j != k else 0):
                    jacobians[row + j, t] -= jacobians[row + k, t] * jacobians[pivots + j, t]


@kernel
def _solve(
    recipe: Array,
    angles: Array,
    of_values: Array,
    of_e: Array,
    of_rest: Array,
    driving: Array,
    begins: Array,
    signals: Array,
    values: Array,
    jacobians: Array,
    states: Array,
    outputs: Array,
) -> int:
    order, rows = states.shape[1], len(values) - states.shape[1]
    change, effects = np.empty(order), np.empty(len(values))
    first: Any = np.int64(0)  # a plain 0 would be a type of its own, and compile `_linearise` again
    sweeps = 0
    while first < len(outputs) and sweeps < _MOST_SWEEPS:
        _linearise(
            recipe, angles, of_values, of_e, of_rest, driving, states, first, signals, values, jacobians
        )
        count, is_settled = min(signals.shape[1], len(states) - first), True
        for s in range(count):
            t, is_known = first + s, s == 0 or begins[first + s]
            for i in range(order):
                change[i] = 0.0 if is_known else effects[i] - values[i, s]
            for row in range(len(effects)):  # the change in f, in g and in x
                total, entry = values[order + row, s] if row < rows else 0.0, (order + row) * order
                for j in range(order):
                    total += jacobians[np.uint64(entry + j), s] * change[j]
                effects[row] = total
            for i in range(outputs.shape[1] if t < len(outputs) else 0):
                outputs[t, i] = effects[order + i]
            for i in range(order):
                states[t, i] += effects[rows + i]
                is_settled &= abs(effects[rows + i]) < _STEP_TOLERANCE
        first, sweeps = (first + count - 1, 0) if is_settled else (first, sweeps + 1)
    return first
