"""A polynomial model as `Dynamics`: the Jacobian of its simulated outputs, a slice of time at once."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr.objectives._record import spans
from sysid_lr.objectives._simulation import equilibrium, recur, simulate, solve_rows
from sysid_lr.sos._structure import Coefficients, Structure


class PolynomialDynamics:
    """Its parameters are the coefficients of e, f and g."""

    def __init__(self, structure: Structure, coefficients: Coefficients) -> None:
        self.structure, self._coefficients = structure, coefficients

    @property
    def parameters(self) -> int:
        return self.structure.size

    @property
    def width(self) -> int:
        return self.structure.order + self.parameters

    def simulate(self, driving: Array, start: Array) -> tuple[Array, Array]:
        return simulate(self.structure, self._coefficients, driving, start)

    def equilibrium(self, driving: Array) -> Array:
        return equilibrium(self.structure, self._coefficients, driving)

    def equilibrium_slopes(self, driving: Array, state: Array) -> Array:
        """From (E - F) dx = df - de."""
        structure, coefficients = self.structure, self._coefficients
        values, unit = structure.states.values(state[None]), np.eye(structure.order)
        E, F, _ = (structure.states.jacobians(part, values)[0] for part in structure.state_part(coefficients))
        of_e = values[0, 1 : 1 + structure.e_terms]
        of_f = np.append(values[0, 1 : 1 + structure.f_terms], driving)
        changes = [-np.kron(unit, of_e), np.kron(unit, of_f), np.zeros((len(unit), coefficients.g.size))]
        return np.linalg.solve(E - F, np.hstack(changes)[:, -self.parameters :])

    def slices(self, driving: Array, states: Array) -> Iterator[tuple[slice, Array]]:
        structure, basis, order = self.structure, self.structure.states, self.structure.order
        e, f, g = structure.state_part(self._coefficients)
        dynamic = self.width - self._coefficients.g.size
        carried = np.zeros((2, order + structure.outputs, dynamic))
        carried[0, :order, :order] = basis.jacobians(e, basis.values(states[:1]))[0]
        for span in spans(len(driving), structure.outputs * self.width):
            values = np.ascontiguousarray(basis.values(states[span.start : span.stop + 1]))
            here = values[:-1]
            rows = np.empty((len(here), structure.outputs, self.width))
            _carry(
                span.start,
                np.ascontiguousarray(basis.jacobians(e, here).transpose(0, 2, 1)),
                np.concatenate([basis.jacobians(f, here), basis.jacobians(g, here)], axis=1),
                np.ascontiguousarray(values[1:, 1 : 1 + structure.e_terms]),
                np.hstack([here[:, 1 : 1 + structure.f_terms], driving[span]]),
                carried,
                rows,
            )
            direct = np.hstack([here[:, 1 : 1 + structure.g_terms], driving[span, : structure.g_inputs]])
            _fill_direct(rows[:, :, dynamic:], direct)
            yield span, rows

    def pull_back(self, driving: Array, states: Array, errors: Array) -> Array:
        structure, basis = self.structure, self.structure.states
        e, f, g = gradient = structure.split(np.zeros(structure.size))
        following = np.zeros(structure.order)
        for span in reversed(spans(len(errors), len(basis) + 3 * structure.order**2)):
            values = basis.values(states[span.start : span.stop + 1])
            here, inputs = values[:-1], driving[span]
            costates = self._costates(here, errors[span], following)
            following = costates[0]
            e -= costates[1:].T @ values[1:, 1 : 1 + structure.e_terms]
            f += costates[1:].T @ np.hstack([here[:, 1 : 1 + structure.f_terms], inputs])
            direct = np.hstack([here[:, 1 : 1 + structure.g_terms], inputs[:, : structure.g_inputs]])
            g += errors[span].T @ direct
        first = basis.jacobians(self._coefficients.e, basis.values(states[:1]))[0]
        return np.concatenate([following @ first, gradient.flat()[-self.parameters :]])

    def in_coefficients(self, derivative: Array) -> Array:
        return derivative[self.structure.free] if self.structure.pinned else derivative

    def _costates(self, values: Array, errors: Array, following: Array) -> Array:
        """a[t] = inv(E')(G' errors[t] + F' a[t + 1]) over one slice, ending in the `following` one."""
        basis = self.structure.states
        E, F, G = (basis.jacobians(block, values) for block in self.structure.state_part(self._coefficients))
        costates = np.vstack([np.einsum("toi,to->ti", G, errors), following])
        _carry_back(np.ascontiguousarray(E.transpose(0, 2, 1)), F, costates)
        return costates


class LinearDynamics(PolynomialDynamics):
    """The same for a model that is linear in its state, at a fraction 1 / order of the cost.

    Time invariance lets one transposed filter, driven by one signal, give that signal's column of [F K] for
    every equation at once. The columns of E are combinations of those, so they are added only at the end.
    """

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._coefficients.e)

    @property
    def parameters(self) -> int:
        return self._coefficients.f.size + self._coefficients.g.size

    def slices(self, driving: Array, states: Array) -> Iterator[tuple[slice, Array]]:
        structure, order, outputs = self.structure, self.structure.order, self.structure.outputs
        e, f, g = structure.state_part(self._coefficients)
        transition, entry = np.ascontiguousarray((f @ self._inverse).T), g @ self._inverse
        dynamic = order + self._coefficients.f.size
        # One column for each output and signal. The first signal is the initial state's: an earlier pulse.
        carried = np.zeros((2, order, outputs * (1 + self._coefficients.f.shape[1])))
        carried[0].reshape(order, outputs, -1)[:, :, 0] = entry.T
        for span in spans(len(driving), outputs * self.width):
            signals = np.hstack([states[span], driving[span]])
            rows = np.empty((len(signals), outputs, self.width))
            carried[np.abs(carried) < 1e-100] = 0.0  # the pulse dies out, and denormals are slow
            _filter(span.start, transition, entry, signals, carried, rows)
            rows[:, :, :order] = (rows.reshape(-1, self.width)[:, :order] @ e).reshape(-1, outputs, order)
            _fill_direct(rows[:, :, dynamic:], signals[:, : order + structure.g_inputs])
            yield span, rows

    def in_coefficients(self, derivative: Array) -> Array:
        """Add E: since x+ = [A B] signals, a change dE acts as the change -dE [A B] of [F K]."""
        f = self._coefficients.f
        of_e = -(self._inverse @ f) @ derivative[: f.size].reshape(*f.shape, -1)
        return super().in_coefficients(np.vstack([of_e.reshape(len(f) ** 2, -1), derivative]))

    def _costates(self, values: Array, errors: Array, following: Array) -> Array:
        _, f, g = self.structure.state_part(self._coefficients)
        backwards = np.vstack([following, errors[::-1] @ (g @ self._inverse)])
        recur(np.ascontiguousarray((f @ self._inverse).T), backwards)
        return backwards[::-1]


def polynomial_dynamics(structure: Structure, coefficients: Coefficients) -> PolynomialDynamics:
    return (LinearDynamics if structure.is_linear_in_state else PolynomialDynamics)(structure, coefficients)


def _fill_direct(columns: Array, regressors: Array) -> None:
    """Each output depends on its own row of g alone."""
    width = regressors.shape[1]
    columns[:] = 0.0
    for output in range(columns.shape[1]):
        columns[:, output, output * width : (output + 1) * width] = regressors


@kernel
def _carry(
    start: int, e_transposed: Array, jacobians: Array, e_ahead: Array, f: Array, carried: Array, rows: Array
) -> None:
    """Carry Z = E dx/d(parameters) forward:  Z+ = F inv(E) Z + df - de+,  and rows = G inv(E) Z."""
    order, width = jacobians.shape[2], carried.shape[2]
    e_width, f_width = np.uint64(e_ahead.shape[1]), np.uint64(f.shape[1])
    for s in range(len(rows)):
        now, ahead = (start + s) & 1, (start + s + 1) & 1
        solve_rows(e_transposed[s], jacobians[s])
        np.dot(jacobians[s], carried[now, :order], carried[ahead])
        for i in range(rows.shape[1]):
            for c in range(width):
                rows[s, i, c] = carried[ahead, order + i, c]
        for i in range(order):
            at = np.uint64(order + i * e_ahead.shape[1])
            for k in range(e_width):
                carried[ahead, i, at + k] -= e_ahead[s, k]
            at = np.uint64(order * (1 + e_ahead.shape[1]) + i * f.shape[1])
            for k in range(f_width):
                carried[ahead, i, at + k] += f[s, k]


@kernel
def _carry_back(e_transposed: Array, f: Array, costates: Array) -> None:
    for t in range(len(f) - 1, -1, -1):
        for i in range(f.shape[1]):
            for j in range(f.shape[1]):
                costates[t, j] += f[t, i, j] * costates[t + 1, i]
        solve_rows(e_transposed[t], costates[t : t + 1])


@kernel
def _filter(start: int, transition: Array, entry: Array, signals: Array, carried: Array, rows: Array) -> None:
    """Write out each sample's filter states, then advance them:  w+ = transition @ w + entry * signal."""
    order, count = len(transition), np.uint64(signals.shape[1])
    for s in range(len(rows)):
        now, ahead = (start + s) & 1, (start + s + 1) & 1
        for i in range(order):
            column = np.uint64(order + i * signals.shape[1])
            for output in range(len(entry)):
                pulse = output * (signals.shape[1] + 1)
                rows[s, output, i], carried[ahead, i, pulse] = carried[now, i, pulse], 0.0
                first, weight = np.uint64(pulse + 1), entry[output, i]
                for k in range(count):
                    rows[s, output, column + k] = carried[now, i, first + k]
                    carried[ahead, i, first + k] = weight * signals[s, k]
            for j in range(order):
                weight = transition[i, j]
                for c in range(carried.shape[2]):
                    carried[ahead, i, c] += weight * carried[now, j, c]
