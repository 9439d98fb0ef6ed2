"""The paper's costs and its contraction condition, written out with dense matrices.

A model here is anything with e(x), f(x, u) and g(x, u) that take one point a row. A record is (u, y, x).
"""

import itertools
from types import SimpleNamespace

import numpy as np
import scipy.linalg

# Central differences on seven points, which are exact up to degree six.
_STENCIL = {1: 45 / 60, 2: -9 / 60, 3: 1 / 60}


def jacobians(function, x, step=1e-2):
    """At each row of x: (points, rows, variables)."""
    columns = [
        sum(weight * (function(x + k * move) - function(x - k * move)) for k, weight in _STENCIL.items())
        for move in step * np.eye(x.shape[1])
    ]
    return np.stack(columns, axis=2) / step


def derivative(function, point, step=1e-6):
    """The gradient of a scalar function, or the Jacobian of a vector one, by central differences."""
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]).T / (2 * step)


def powers(variables, lowest, highest):
    every = itertools.product(range(highest + 1), repeat=variables)
    return [power for power in every if lowest <= sum(power) <= highest]


def monomials(points, exponents):
    exponents = np.reshape(exponents, (len(exponents), points.shape[1]))
    return np.prod(points[:, None, :] ** exponents, axis=2)


def from_structure(structure, flat):
    """The functions that a coefficient vector stands for. Only the layout comes from the package."""
    e, f, g = structure.split(np.asarray(flat))
    inputs = [structure.inputs.monomials[term] for term in structure.input_terms]

    def terms(basis, points, exponents):
        phases = [points @ angle[:-1] + angle[-1] for angle in basis.angles]
        waves = [wave(phase) for phase in phases for wave in (np.sin, np.cos)]
        return monomials(np.column_stack([points, *waves]), exponents)

    def in_x(x, count):
        return terms(structure.states, x, structure.states.monomials[1 : 1 + count])

    def in_both(x, u, count, input_count):
        return np.hstack([in_x(x, count), terms(structure.inputs, u, inputs[:input_count])])

    return SimpleNamespace(
        e=lambda x: in_x(x, structure.e_terms) @ e.T,
        f=lambda x, u: in_both(x, u, structure.f_terms, len(inputs)) @ f.T,
        g=lambda x, u: in_both(x, u, structure.g_terms, structure.g_inputs) @ g.T,
    )


def from_public(model):
    """The functions of an LTIImplicitModel or an ImplicitPolyModel, with its P."""
    if not hasattr(model, "implicit"):
        return model
    E, F, K, C, D, P = model.implicit
    return SimpleNamespace(
        e=lambda x: x @ E.T, f=lambda x, u: x @ F.T + u @ K.T, g=lambda x, u: x @ C.T + u @ D.T, P=P
    )


def slopes(model, x, u, step=1e-2):
    """E, F and G at each point."""
    functions = model.e, lambda x: model.f(x, u), lambda x: model.g(x, u)
    return [jacobians(function, x, step) for function in functions]


def equation_errors(model, record):
    """eps, which has one row fewer than the record, and eta."""
    u, y, x = record
    return model.f(x, u)[:-1] - model.e(x)[1:], model.g(x, u) - y


def lifted(model, record):
    """The lifted F, G, eps and eta."""
    u, _, x = record
    (E, F, G), (eps, eta), order = slopes(model, x, u), equation_errors(model, record), x.shape[1]
    dynamics = scipy.linalg.block_diag(*E)
    if len(x) > 1:
        dynamics[order:, :-order] -= scipy.linalg.block_diag(*F[:-1])
    return dynamics, scipy.linalg.block_diag(*G), np.append(np.zeros(order), eps), eta.ravel()


def linearised_error(model, record):
    F, G, eps, eta = lifted(model, record)
    return np.sum((G @ np.linalg.solve(F, eps) + eta) ** 2)


def lagrangian_bound(model, record):
    """The Lagrangian at its stationary point."""
    F, G, eps, eta = lifted(model, record)
    delta = np.linalg.solve(F + F.T - G.T @ G, G.T @ eta + eps)
    return np.sum((G @ delta + eta) ** 2) - 2 * delta @ (F @ delta - eps)


def robust_error(model, P, record):
    """The last sample has no successor, so its eps is zero."""
    u, _, x = record
    (eps, eta), inverse, total = equation_errors(model, record), np.linalg.inv(P), 0.0
    for E, F, G, miss, error in zip(*slopes(model, x, u), [*eps, 0 * x[0]], eta, strict=True):
        d = np.linalg.solve(E + E.T - P - F.T @ inverse @ F - G.T @ G, F.T @ inverse @ miss + G.T @ error)
        ahead = F @ d + miss
        total += ahead @ inverse @ ahead - d @ (E + E.T - P) @ d + np.sum((G @ d + error) ** 2)
    return total


def contraction_matrices(model, P, x, u, step=1e-2):
    """M(x, u) at each point. The model contracts if all of them are positive definite."""
    matrices = []
    for E, F, G in zip(*slopes(model, x, u, step), strict=True):
        matrices.append(np.block([[E + E.T - P, F.T, G.T], [F, P, 0 * G.T], [G, 0 * G, np.eye(len(G))]]))
    return np.array(matrices)


def least_eigenvalue(matrices):
    """Of any of the symmetric matrices, each scaled so that its diagonal has unit size."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    return np.linalg.eigvalsh(matrices / (sizes[..., :, None] * sizes[..., None, :])).min()


def contraction_margin(model, states, inputs, with_outputs=True):
    """The least eigenvalue of M at random points, from within the data out to a thousand times its size."""
    random, model = np.random.default_rng(0), from_public(model)
    margins = []
    for reach in (0.3, 1, 10, 1000):
        x, u = (
            reach * part.std(axis=0) * random.normal(size=(20, part.shape[1])) for part in (states, inputs)
        )
        step = 1e-2 if "trigonometric" in str(model) else 0.1 * reach * states.std()
        matrices = contraction_matrices(model, model.P, x + states.mean(axis=0), u, step)
        kept = slice(None if with_outputs else 2 * x.shape[1])
        margins.append(least_eigenvalue(matrices[:, kept, kept]))
    return min(margins)


def matrix_of(operator, size):
    return np.array([operator @ unit for unit in np.eye(size)])
