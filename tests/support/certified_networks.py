"""Random networks inside the cones of their certificates, and a plain simulation to judge them by."""

import numpy as np

from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._inequalities import boundedness, contraction
from sysid_lr.network._layout import Layout


def edge(matrix, step):
    """The largest t with matrix + t * step >= 0."""
    root = np.linalg.inv(np.linalg.cholesky(matrix))
    return -1 / np.linalg.eigvalsh(root @ step @ root.T)[0]


def random_network(seed, kind="contracting", shape=(3, 4, 2, 2), depth=0.9, delays=None):
    """`shape` is states, units, inputs and outputs. `depth` is the share of the way to the cone's edge."""
    rng, layout = np.random.default_rng(seed), Layout(*shape)
    order, units, inputs, outputs = shape
    root = np.eye(order) + 0.3 * rng.normal(size=(order, order)) / np.sqrt(order)
    P, skew = root @ root.T, 0.3 * rng.normal(size=(order, order))
    P = (P + P.T) / 2
    drawn = layout.expand(rng.normal(size=len(layout.free)))
    drawn = drawn._replace(L=rng.uniform(0.5, 2, units), E=P + skew - skew.T)

    def pushed(share):
        weights = layout.split(drawn.flat())
        weights.of_states[:, : order + units * (kind == "contracting")] *= share
        weights.of_units[:, : order + units] *= share if kind == "contracting" else 1
        return weights

    inequality = contraction if kind == "contracting" else boundedness
    centre = inequality(pushed(0), P)
    weights = pushed(depth * edge(centre, inequality(pushed(1), P) - centre))
    limits = np.full(units, np.inf) if kind == "contracting" else rng.uniform(1, 4, units)
    scaling = Scaling(
        rng.normal(size=inputs),
        rng.uniform(0.5, 3, inputs),
        rng.normal(size=outputs),
        5 * (np.eye(outputs) + 0.3 * rng.normal(size=(outputs, outputs))),
        rng.normal(size=order),
        np.eye(order) + 0.2 * rng.normal(size=(order, order)),
        1.0,
    )
    return NetworkSystem(weights, P, limits, kind, scaling, delays or (0,) * inputs)


def run(system, u, x0):
    """Outputs and states in the user's units, for inputs of shape (samples, runs, inputs), without delays."""
    (L, E, of_units, of_states, of_outputs), scaling = system.weights, system.scaling
    order, ahead = len(E), np.linalg.solve(E, of_states)
    signals, outputs, states = np.ones((u.shape[1], of_units.shape[1])), [], []
    signals[:, :order] = np.linalg.solve(scaling.x_matrix, (x0 - scaling.x_offset).T).T
    for now in (u - scaling.u_offset) / scaling.u_scale:
        signals[:, order + len(L) : -1] = now
        for k, limit in enumerate(system.limits):
            v = np.minimum(signals @ of_units[k] / L[k], limit)
            signals[:, order + k] = (v + np.hypot(v, 1) - 1) / 2
        outputs.append(signals @ of_outputs.T @ scaling.y_matrix.T + scaling.y_offset)
        signals[:, :order] = signals @ ahead.T
        states.append(signals[:, :order] @ scaling.x_matrix.T + scaling.x_offset)
    return np.array(outputs), np.array(states)
