"""A polynomial model as `Dynamics`."""

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Tangents
from sysid_lr.objectives._pieces import one_run
from sysid_lr.objectives._simulation import equilibrium, simulate
from sysid_lr.objectives._trajectory import Expansion
from sysid_lr.sos._structure import Coefficients, Structure


class PolynomialDynamics:
    """Its parameters are the coefficients of e, f and g, and its states are differentiated as e(x)."""

    def __init__(self, structure: Structure, coefficients: Coefficients) -> None:
        self.structure, self._coefficients = structure, coefficients

    @property
    def entries(self) -> tuple[Array, Array]:
        return self.structure.entries

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion.of(self.structure, self._coefficients)

    def simulate(
        self, driving: Array, start: Array, begins: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        if guess is not None:
            begins = one_run(len(driving)) if begins is None else begins
            outputs, states = np.empty((len(driving), self.structure.outputs)), guess.copy()
            states[begins] = start
            if (done := self._expansion.solve(driving, begins, states, outputs)) < len(driving):
                rest = begins[done:] | one_run(len(driving) - done)
                outputs[done:], states[done:] = self.simulate(driving[done:], states[done:][rest], rest)
            return outputs, states
        return simulate(self.structure, self._coefficients, driving, start, begins)

    def start_jacobians(self, starts: Array) -> Array:
        return self._expansion.slopes_of_e(starts)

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
        return E @ np.linalg.solve(E - F, np.hstack(changes)[:, -len(self.entries[0]) :])

    def tangents(self, driving: Array, states: Array, is_start: Array) -> Tangents:
        """A change of e acts as the opposite change of the state, unless that is given."""
        signals, jacobians = self._expansion.tangents(driving, states)
        return Tangents(signals, np.concatenate([jacobians * (is_start - 1.0), jacobians], axis=1))

    def in_coefficients(self, derivative: Array) -> Array:
        return derivative[self.structure.free] if self.structure.pinned else derivative


class LinearDynamics(PolynomialDynamics):
    """Of a model that is linear in its state. It has half the parameters, as those of E follow from F's."""

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._coefficients.e)

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        (equations, signals), order = self.structure.entries, self.structure.order
        return equations[order**2 :] - order, signals[order**2 :] - 1

    def simulate(
        self, driving: Array, start: Array, begins: Array | None = None, guess: Array | None = None
    ) -> tuple[Array, Array]:
        return simulate(self.structure, self._coefficients, driving, start, begins)

    def start_jacobians(self, starts: Array) -> Array:
        return np.repeat(self._coefficients.e[None], len(starts), axis=0)

    def tangents(self, driving: Array, states: Array, is_start: Array) -> Tangents:
        _, F, G = self.structure.state_part(self._coefficients)
        jacobians = np.repeat((np.vstack([F, G]) @ self._inverse)[:, :, None], len(states), axis=2)
        signals = np.ascontiguousarray(np.concatenate([states.T, driving.T]))
        return Tangents(signals, jacobians)

    def in_coefficients(self, derivative: Array) -> Array:
        """Add E: since x+ = [A B] signals, a change dE acts as the change -dE [A B] of [F K]."""
        f = self._coefficients.f
        of_e = -(self._inverse @ f) @ derivative[: f.size].reshape(*f.shape, -1)
        return super().in_coefficients(np.vstack([of_e.reshape(len(f) ** 2, -1), derivative]))


def polynomial_dynamics(structure: Structure, coefficients: Coefficients) -> PolynomialDynamics:
    return (LinearDynamics if structure.is_linear_in_state else PolynomialDynamics)(structure, coefficients)
