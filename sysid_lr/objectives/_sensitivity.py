"""A polynomial model as `Dynamics`: the Jacobian of its simulated outputs, a slice of time at once."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr.objectives._record import spans
from sysid_lr.objectives._simulation import equilibrium, recur, simulate, solve_rows
from sysid_lr.sos._basis import combined
from sysid_lr.sos._structure import Coefficients, Structure


class PolynomialDynamics:
    """Its parameters are the coefficients of e, f and g, and its starts are differentiated as e(x)."""

    def __init__(self, structure: Structure, coefficients: Coefficients) -> None:
        self.structure, self._coefficients = structure, coefficients

    @property
    def parameters(self) -> int:
        return self.structure.size

    @property
    def width(self) -> int:
        return self.structure.order + self.parameters

    def simulate(
        self, driving: Array, start: Array, begins: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        return simulate(self.structure, self._coefficients, driving, start, begins, guess)

    def start_jacobians(self, starts: Array) -> Array:
        return self.structure.states.jacobians(self._coefficients.e, self.structure.states.values(starts))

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
        return E @ np.linalg.solve(E - F, np.hstack(changes)[:, -self.parameters :])

    @cached_property
    def _jacobian_coefficients(self) -> tuple[Array, Array]:
        """Of E', and of [F; G], each with a row for each of the first few monomials."""
        basis = self.structure.states
        E, F, G = map(basis.jacobian_coefficients, self.structure.state_part(self._coefficients))
        E, F, G = (part[: np.flatnonzero(part.any(axis=(1, 2))).max(initial=0) + 1] for part in (E, F, G))
        both = np.zeros((max(len(F), len(G)), F.shape[1] + G.shape[1], basis.variables))
        both[: len(F), : F.shape[1]], both[: len(G), F.shape[1] :] = F, G
        return np.ascontiguousarray(E.transpose(0, 2, 1)), both

    def _jacobians(self, values: Array) -> tuple[Array, Array]:
        of_e, of_both = self._jacobian_coefficients
        return combined(values, of_e), combined(values, of_both)

    def slices(
        self, driving: Array, states: Array, begins: Array, final: Array
    ) -> Iterator[tuple[slice, Array]]:
        structure, order = self.structure, self.structure.order
        dynamic = self.width - self._coefficients.g.size
        carried = np.zeros((2, order + structure.outputs, dynamic))
        for span in spans(len(driving), structure.outputs * self.width):
            values = structure.states.values(states[span.start : span.stop + 1])
            rows, jacobians = (
                np.empty((len(values) - 1, structure.outputs, self.width)),
                self._jacobians(values[:-1]),
            )
            terms = *structure.state_terms, structure.g_inputs
            _carry(span.start, *jacobians, values.copy(), driving[span], begins[span], *terms, carried, rows)
            yield span, rows
        final[:, :dynamic] = carried[len(driving) & 1, :order]

    def pull_back(
        self, driving: Array, states: Array, begins: Array, errors: Array, following: Array
    ) -> tuple[Array, Array]:
        structure, basis = self.structure, self.structure.states
        e, f, g = gradient = structure.split(np.zeros(structure.size))
        of_starts = []
        for span in reversed(spans(len(errors), len(basis) + 3 * structure.order**2)):
            values, inputs = basis.values(states[span.start : span.stop + 1]), driving[span]
            is_start = begins[span.start : span.stop + 1]
            costates = self._costates(values[:-1], is_start, errors[span], following)
            of_starts.append(costates[:-1][is_start[:-1]])
            following, ahead = costates[0], (costates * ~is_start[:, None])[1:].T
            e -= ahead @ values[1:, 1 : 1 + structure.e_terms]
            f += np.hstack([ahead @ values[:-1, 1 : 1 + structure.f_terms], ahead @ inputs])
            of_y = errors[span].T
            g += np.hstack(
                [of_y @ values[:-1, 1 : 1 + structure.g_terms], of_y @ inputs[:, : structure.g_inputs]]
            )
        return np.vstack(of_starts[::-1]), gradient.flat()[-self.parameters :]

    def in_coefficients(self, derivative: Array) -> Array:
        return derivative[self.structure.free] if self.structure.pinned else derivative

    def _costates(self, values: Array, begins: Array, errors: Array, following: Array) -> Array:
        """a[t] = inv(E')(F' a[t + 1] + G' errors[t]) over one slice, ending in the `following` one."""
        costates = np.zeros((len(begins), len(following)))
        costates[-1] = following
        _carry_back(*self._jacobians(values), begins, np.ascontiguousarray(errors), costates)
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

    def slices(
        self, driving: Array, states: Array, begins: Array, final: Array
    ) -> Iterator[tuple[slice, Array]]:
        structure, order, outputs = self.structure, self.structure.order, self.structure.outputs
        _, f, g = structure.state_part(self._coefficients)
        transition, entry = np.ascontiguousarray((f @ self._inverse).T), g @ self._inverse
        dynamic = order + self._coefficients.f.size
        # One column for each output and signal. The first signal is the initial state's: an earlier pulse.
        carried = np.zeros((2, order, outputs * (1 + self._coefficients.f.shape[1])))
        for span in spans(len(driving), outputs * self.width):
            signals = np.hstack([states[span], driving[span]])
            rows = np.empty((len(signals), outputs, self.width))
            carried[np.abs(carried) < 1e-100] = 0.0  # the pulse dies out, and denormals are slow
            _filter(span.start, transition, entry, signals, begins[span], carried, rows)
            _fill_direct(rows[:, :, dynamic:], signals[:, : order + structure.g_inputs])
            yield span, rows

    def in_coefficients(self, derivative: Array) -> Array:
        """Add E: since x+ = [A B] signals, a change dE acts as the change -dE [A B] of [F K]."""
        f = self._coefficients.f
        of_e = -(self._inverse @ f) @ derivative[: f.size].reshape(*f.shape, -1)
        return super().in_coefficients(np.vstack([of_e.reshape(len(f) ** 2, -1), derivative]))

    def _costates(self, values: Array, begins: Array, errors: Array, following: Array) -> Array:
        if begins[1:].any():
            return super()._costates(values, begins, errors, following)
        _, f, g = self.structure.state_part(self._coefficients)
        backwards = np.vstack([following, errors[::-1] @ (g @ self._inverse)])
        recur(np.ascontiguousarray((f @ self._inverse).T), backwards, 1)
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
    start: int,
    e_transposed: Array,
    jacobians: Array,
    values: Array,
    driving: Array,
    begins: Array,
    e_terms: int,
    f_terms: int,
    g_terms: int,
    g_inputs: int,
    carried: Array,
    rows: Array,
) -> None:
    """Carry Z = E dx/d(parameters) forward:  Z+ = F inv(E) Z + df - de+,  and rows = G inv(E) Z + dg."""
    order, width, one = jacobians.shape[2], carried.shape[2], np.uint64(1)
    halves = (carried[0, :order], carried[1]), (carried[1, :order], carried[0])
    for s in range(len(rows)):
        now, ahead = (start + s) & 1, (start + s + 1) & 1
        for i in range(order if begins[s] else 0):
            for c in range(width):
                carried[now, i, c] = 1.0 if c == i else 0.0
        solve_rows(e_transposed[s], jacobians[s])
        np.dot(jacobians[s], halves[now][0], halves[now][1])
        for i in range(rows.shape[1]):
            for c in range(width):
                rows[s, i, c] = carried[ahead, order + i, c]
            for c in range(np.uint64(width), np.uint64(rows.shape[2])):
                rows[s, i, c] = 0.0
            at = np.uint64(width + i * (g_terms + g_inputs))
            for k in range(np.uint64(g_terms)):
                rows[s, i, at + k] = values[s, one + k]
            for j in range(g_inputs):
                rows[s, i, at + np.uint64(g_terms + j)] = driving[s, j]
        for i in range(order):
            at = np.uint64(order + i * e_terms)
            for k in range(np.uint64(e_terms)):
                carried[ahead, i, at + k] -= values[s + 1, one + k]
            at = np.uint64(order * (1 + e_terms) + i * (f_terms + driving.shape[1]))
            for k in range(np.uint64(f_terms)):
                carried[ahead, i, at + k] += values[s, one + k]
            for j in range(driving.shape[1]):
                carried[ahead, i, at + np.uint64(f_terms + j)] += driving[s, j]


@kernel
def _carry_back(e_transposed: Array, jacobians: Array, begins: Array, errors: Array, costates: Array) -> None:
    order = costates.shape[1]
    for t in range(len(errors) - 1, -1, -1):
        for i in range(order if begins[t + 1] else 0, jacobians.shape[1]):
            weight = costates[t + 1, i] if i < order else errors[t, i - order]
            for j in range(order):
                costates[t, j] += jacobians[t, i, j] * weight
        solve_rows(e_transposed[t], costates[t : t + 1])


@kernel
def _filter(
    start: int, transition: Array, entry: Array, signals: Array, begins: Array, carried: Array, rows: Array
) -> None:
    """Write out each sample's filter states, then advance them:  w+ = transition @ w + entry * signal."""
    order, count = len(transition), np.uint64(signals.shape[1])
    for s in range(len(rows)):
        now, ahead = (start + s) & 1, (start + s + 1) & 1
        for i in range(order if begins[s] else 0):
            for c in range(carried.shape[2]):
                output, signal = divmod(c, signals.shape[1] + 1)
                carried[now, i, c] = 0.0 if signal else entry[output, i]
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
