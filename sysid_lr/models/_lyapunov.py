"""A certificate for any stable linear model, from a Lyapunov equation."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from sysid_lr.models import _linear
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._normal_form import gramian_root
from sysid_lr.sos._stable_set import stable_set
from sysid_lr.sos._structure import Coefficients


def with_lyapunov_certificate(system: ImplicitSystem) -> ImplicitSystem:
    """The same linear model in a basis where |A| < 1, so that E = P = I proves it. Unchanged if unstable."""
    structure, order, (e, f, g) = system.structure, system.structure.order, system.coefficients
    dynamics = np.linalg.solve(e, f)
    radius = _linear.spectral_radius(dynamics[:, :order])
    if not radius < 1:
        return system
    A, (sizes, _) = scipy.linalg.matrix_balance(dynamics[:, :order], permute=False, separate=True)
    A, rotation = scipy.linalg.schur(A)  # powers of a triangle stay accurate where poles cluster
    root = gramian_root(A / np.sqrt(max(radius, 0.5)), np.eye(order))
    inverse_root = scipy.linalg.solve_triangular(root, np.eye(order))
    to_new, to_old = root @ rotation.T / sizes, sizes[:, None] * rotation @ inverse_root
    A, C = root @ A @ inverse_root, g[:, :order] @ to_old
    slack = 1 - np.linalg.norm(A, 2) ** 2
    if not slack > 0:
        return system
    factor = (np.linalg.norm(C, 2) or 1.0) * np.sqrt(2 / slack)  # so that C'C takes half of the slack

    coefficients = Coefficients(
        np.eye(order), np.hstack([A, to_new @ dynamics[:, order:]]), np.hstack([C, g[:, order:]]) / factor
    )
    y_matrix = factor * system.scaling.y_matrix
    gain = float(np.linalg.norm(y_matrix, 2) ** 2)
    scaling = replace(system.scaling, x_matrix=system.scaling.x_matrix @ to_old, y_matrix=y_matrix, gain=gain)
    stable = stable_set(structure)
    witness = stable.witness(stable.unknowns(coefficients, np.eye(order), np.zeros((len(stable.rows),) * 2)))
    certified = ImplicitSystem(structure, coefficients, scaling, witness, system.delays)
    return certified if certified.certify() else system
