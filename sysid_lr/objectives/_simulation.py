"""Free-run simulation of an implicit model: solve e(x+) = f(x, u) at each step."""

from dataclasses import replace

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr.objectives._pieces import one_run
from sysid_lr.sos._structure import Coefficients, Structure

# The generated code and matlab_interop stop by the same three figures.
_STEP_TOLERANCE = 3e-7  # of each state; Newton's method squares it in the step that is then taken
_LEAST_STEP = 1e-300  # below this a state has too few digits for a relative test
_ROUNDING = 4e-15  # of an equation, against the size of its terms
_MAX_EVALUATIONS = 2000


def simulate(
    structure: Structure,
    coefficients: Coefficients,
    driving: Array,
    start: Array,
    begins: Array | None = None,
) -> tuple[Array, Array]:
    """The outputs and the states, given the values of the input terms. See `Dynamics`."""
    basis, order = structure.states, structure.order
    begins = one_run(len(driving)) if begins is None else begins
    e, f, g = (np.ascontiguousarray(block) for block in structure.state_part(coefficients))
    states = np.empty((len(driving) + 1, order))
    states[1:] = driving @ coefficients.f[:, structure.f_terms :].T
    outputs = driving[:, : structure.g_inputs] @ coefficients.g[:, structure.g_terms :].T
    if structure.is_linear_in_state and np.size(start) == order:
        inverse = np.linalg.inv(e)
        states[0], states[1:] = start, states[1:] @ inverse.T
        recur(inverse @ f, states, 1)
        return outputs + states[:-1] @ g.T, states
    states[begins] = start
    jacobian = basis.jacobian_coefficients(e).reshape(-1, order * order).T.copy()
    reached = _run(basis.recipe, basis.angle_matrix, e, f, g, jacobian, begins, states, outputs)
    states[reached:] = outputs[reached:] = np.nan
    return outputs, states


def equilibrium(structure: Structure, coefficients: Coefficients, driving: Array) -> Array:
    """The state at which e(x) = f(x, u), for one row of input terms.

    The certificate makes e - f strongly monotone in x, as it does e. So the root is unique, and it is one
    simulated step of the model that has the state terms of f moved over to e.
    """
    e, f, _ = structure.state_part(coefficients)
    balance = np.zeros((structure.order, max(structure.e_terms, structure.f_terms)))
    balance[:, : structure.e_terms] = e
    balance[:, : structure.f_terms] -= f
    moved = coefficients._replace(e=balance, f=np.hstack([0 * f, coefficients.f[:, structure.f_terms :]]))
    return simulate(replace(structure, e_terms=balance.shape[1]), moved, driving, np.zeros(len(e)))[1][1]


@kernel
def recur(A: Array, states: Array, runs: int) -> None:
    """Add A times each row to the next of its run, in place. The runs take the rows by turns."""
    order, one = np.uint64(len(A)), np.uint64(1)
    for t in range(len(states) - runs):
        ahead = np.uint64(t + runs)
        for i in range(np.uint64(0), order, one + one):  # two sums at once, which the processor overlaps
            k, j = min(i + one, order - one), np.uint64(0)
            first, second = states[ahead, i], states[ahead, k]
            while j < order:  # too few turns for a vectorised `for`
                first += A[i, j] * states[t, j]
                second += A[k, j] * states[t, j]
                j += one
            states[ahead, i] = 0.0 if abs(first) < 1e-290 else first  # denormals are slow
            states[ahead, k] = 0.0 if abs(second) < 1e-290 else second


@kernel
def _solve(matrix: Array, vector: Array) -> None:
    """In place, for a matrix given row by row. A positive definite symmetric part makes pivoting needless."""
    size = len(vector)
    for k in range(size):
        matrix[k * size + k] = 1.0 / matrix[k * size + k]
        for i in range(k + 1, size):
            factor = matrix[i * size + k] * matrix[k * size + k]
            for j in range(k + 1, size):
                matrix[i * size + j] -= factor * matrix[k * size + j]
            vector[i] -= factor * vector[k]
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, size):
            total -= matrix[i * size + j] * vector[j]
        vector[i] = total * matrix[i * size + i]


@kernel
def _evaluate(recipe: Array, angles: Array, generators: Array, values: Array) -> None:
    """The basis at the state in the leading entries of `generators`."""
    order = angles.shape[1] - 1
    for a in range(len(angles)):
        phase = angles[a, order]
        for i in range(order):
            phase += angles[a, i] * generators[i]
        generators[order + 2 * a], generators[order + 2 * a + 1] = np.sin(phase), np.cos(phase)
    for k in range(1, len(values)):
        values[k] = values[np.uint64(recipe[k, 0])] * generators[np.uint64(recipe[k, 1])]


@kernel
def _row_value(coefficients: Array, row: int, values: Array) -> float:
    total = 0.0
    for k in range(coefficients.shape[1]):
        total += coefficients[row, k] * values[k + 1]
    return total


@kernel
def _run(
    recipe: Array,
    angles: Array,
    e: Array,
    f: Array,
    g: Array,
    jacobian: Array,
    begins: Array,
    states: Array,
    outputs: Array,
) -> int:
    """On entry outputs[t] and states[t + 1] hold the input's share of g and f, or the start of a run.

    e is strongly monotone, so Newton's method converges if it is damped: from the last state.
    Each state is judged by its own size, as they may differ by many orders of magnitude.
    Returns the number of states that are finite.
    """
    order = states.shape[1]
    x, values = np.empty(order + 2 * len(angles)), np.empty(len(recipe))
    target, step, matrix = np.empty(order), np.empty(order), np.empty(order * order)
    values[0] = 1.0
    for i in range(order):
        x[i] = states[0, i]
    _evaluate(recipe, angles, x, values)
    for t in range(len(outputs)):
        for i in range(len(g)):
            outputs[t, i] += _row_value(g, i, values)
        for i in range(order):
            target[i] = states[t + 1, i] + _row_value(f, i, values)
        if begins[t + 1]:
            for i in range(order):
                x[i] = states[t + 1, i]
            _evaluate(recipe, angles, x, values)
        best, length = np.inf, 1.0  # states[t + 1] is the best point so far, and x the one on trial
        for attempt in range(0 if begins[t + 1] else _MAX_EVALUATIONS):
            error = 0.0
            for i in range(order):
                value, size = 0.0, 0.0
                for k in range(e.shape[1]):
                    term = e[i, k] * values[k + 1]
                    value += term
                    size += abs(term)
                step[i] = target[i] - value
                if abs(step[i]) < _ROUNDING * size:  # it would drown the smaller equations
                    step[i] = 0.0
                error += abs(step[i])
            if error == 0:
                break
            if attempt == 0 and not error < np.inf:  # a model without a certificate has diverged
                return t + 1
            if attempt == 0 or error <= (1.0 - 0.1 * length) * best:
                best, length = error, 1.0
                for c in range(len(matrix)):
                    total = 0.0
                    for m in range(jacobian.shape[1]):
                        total += values[m] * jacobian[c, m]
                    matrix[c] = total
                _solve(matrix, step)
                for i in range(order):
                    states[t + 1, i] = x[i]
                    x[i] += step[i]
            else:
                length /= 2
                for i in range(order):
                    x[i] = (x[i] + states[t + 1, i]) / 2
            _evaluate(recipe, angles, x, values)
            is_settled = True
            for i in range(order):
                origin = states[t + 1, i]
                is_settled &= abs(x[i] - origin) <= _STEP_TOLERANCE * abs(origin) + _LEAST_STEP
            if is_settled:
                break
        for i in range(order):
            states[t + 1, i] = x[i]
    return len(states)
