"""Points inside a network's cone that come from another model."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.network._stable_set import Guarantee
from sysid_lr.objectives._network import NetworkDynamics


class Member(NamedTuple):
    """A network with its metric P, and its initial state in each experiment."""

    weights: Weights
    P: Array
    starts: Array

    def signals(self, data: Signals) -> tuple[Array, Array]:
        """[x, w, u, 1] and v of the free run, with one column a sample."""
        layout = Layout.of(self.weights)
        model, driving = NetworkDynamics(layout, self.weights), list(map(layout.input_values, data.inputs))
        states = [model.simulate(*pair)[1][:-1] for pair in zip(driving, self.starts, strict=True)]
        return model.signals(np.vstack(driving), np.vstack(states))


def from_linear(of_states: Array, of_outputs: Array, starts: Array) -> Member:
    """A stable model with the right sides [A, B, bx] and [C, D, by]. E = P solves a Lyapunov equation."""
    order = len(of_states)
    P = scipy.linalg.solve_discrete_lyapunov(of_states[:, :order].T, np.eye(order))
    P = (P + P.T) / 2
    return Member(Weights(np.zeros(0), P, of_states[:0], P @ of_states, of_outputs), P, starts)


def whitened(member: Member, data: Signals) -> Member:
    """The same model in the basis where its states are white. The cone's matrix changes by a congruence."""
    (L, E, *sides), order = member.weights, len(member.P)
    x = member.signals(data)[0][:order]
    mean, (spread, axes) = x.mean(axis=1), np.linalg.eigh(np.atleast_2d(np.cov(x, bias=True)))
    to_old = axes * np.sqrt(np.maximum(spread, 1e-6 * spread[-1]) + 1e-20)
    change = np.eye(sides[0].shape[1])
    change[:order, :order], change[:order, -1] = to_old, mean
    of_units, of_states, of_outputs = (side @ change for side in sides)
    of_states[:, -1] -= E @ mean
    weights = Weights(L, to_old.T @ E @ to_old, of_units, to_old.T @ of_states, of_outputs)
    return Member(weights, to_old.T @ member.P @ to_old, np.linalg.solve(to_old, (member.starts - mean).T).T)


def with_units(member: Member, rows: Array, guarantee: Guarantee) -> Member:
    """With idle units whose v is rows @ [x, w, u, 1]. Their L is as large as leaves room in the cone."""
    (L, E, *sides), count = member.weights, len(rows)
    at = [len(E) + len(L)] * count
    of_units, of_states, of_outputs, rows = (np.insert(side, at, 0.0, axis=1) for side in (*sides, rows))
    size = np.trace(member.P) / len(E)
    for _ in range(60):
        weights = Weights(np.append(L, [size] * count), E, np.vstack([of_units, size * rows]), of_states, of_outputs)
        if np.linalg.eigvalsh(guarantee.matrix(weights, member.P))[0] > 0:
            break
        size /= 2
    weights.L[len(L) :] /= 2
    weights.of_units[len(L) :] /= 2
    return member._replace(weights=weights)
