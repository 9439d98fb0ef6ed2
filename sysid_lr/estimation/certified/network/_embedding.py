"""Points inside a network's cone that come from another model."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.network._stable_set import Guarantee
from sysid_lr.objectives._network import NetworkDynamics
from sysid_lr.solver._cone import MARGIN

_HALVINGS = 200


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

    def has(self, guarantee: Guarantee) -> bool:
        """By as wide a margin as the cone asks."""
        matrix = guarantee.matrix(self.weights, self.P)
        return not scipy.linalg.lapack.dpotrf(matrix - 1.01 * MARGIN * np.diag(matrix.diagonal()))[1]


def from_linear(model: Realization, data: Signals, guarantee: Guarantee, offset: bool) -> Member:
    """A stable model as a network without units, with E = P from a Lyapunov equation in white states.

    Under a limit on the gain, its inputs are weakened until it complies.
    """
    order, starts = model.order, np.zeros((len(data.experiments), model.order))
    sides = np.pad(np.block([[model.A, model.B], [model.C, model.D]]), ((0, 0), (0, 1)))
    plain = Weights(np.zeros(0), np.eye(order), sides[:0], sides[:order], sides[order:])
    white = whitened(Member(plain, np.eye(order), starts), data, offset)
    of_states, of_outputs = np.split(white.weights.explicit(), [order])
    decay, C = np.eye(order), of_outputs[:, :order]
    if guarantee.gain is not None:
        decay = 2 * C.T @ np.linalg.solve(guarantee.gain[1], C)
        decay += 0.1 * np.trace(decay) / order * np.eye(order)
    for _ in range(_HALVINGS):
        P = scipy.linalg.solve_discrete_lyapunov(of_states[:, :order].T, decay)
        P = (P + P.T) / 2
        member = Member(Weights(plain.L, P, plain.of_units, P @ of_states, of_outputs), P, white.starts)
        if member.has(guarantee):
            break
        of_states[:, order:-1] /= 2
        of_outputs[:, order:-1] /= 2
        if guarantee.gain is None:  # rounding has spoilt the proof for a pole near one
            of_states[:, :order] *= 0.999
    return member


def whitened(member: Member, data: Signals, offset: bool) -> Member:
    """The same model in the basis where its states are white. The cone's matrix changes by a congruence."""
    (L, E, *sides), order = member.weights, len(member.P)
    x = member.signals(data)[0][:order].T
    mean = x.mean(axis=0) * offset
    spread, axes = np.linalg.eigh((x - mean).T @ (x - mean) / len(x))
    to_old = axes * np.sqrt(np.maximum(spread, 1e-6 * (spread[-1] or 1.0)))
    change = np.eye(sides[0].shape[1])
    change[:order, :order], change[:order, -1] = to_old, mean
    of_units, of_states, of_outputs = (side @ change for side in sides)
    of_states[:, -1] -= E @ mean
    weights = Weights(L, to_old.T @ E @ to_old, of_units, to_old.T @ of_states, of_outputs)
    return Member(weights, to_old.T @ member.P @ to_old, np.linalg.solve(to_old, (member.starts - mean).T).T)


def of_unit_size(member: Member) -> Member:
    """The equations' common scale is free, unless the gain is limited, and the barrier inflates it."""
    size = np.trace(member.weights.E) / len(member.P)
    L, E, of_units, of_states = (part / size for part in member.weights[:4])
    return Member(
        Weights(L, E, of_units, of_states, member.weights.of_outputs), member.P / size, member.starts
    )


def with_units(member: Member, rows: Array, guarantee: Guarantee) -> Member:
    """With idle units whose v is rows @ [x, w, u, 1]. Their L is half as large as the cone allows."""
    L, E, *sides = member.weights
    at = [len(E) + len(L)] * len(rows)
    of_units, of_states, of_outputs, rows = (np.insert(side, at, 0.0, axis=1) for side in (*sides, rows))

    def scaled(size: float) -> Member:
        new = np.append(L, [size] * len(rows)), E, np.vstack([of_units, size * rows]), of_states, of_outputs
        return member._replace(weights=Weights(*new))

    sizes = np.trace(E) / len(E) * 0.5 ** np.arange(_HALVINGS)
    return scaled(next((size for size in sizes if scaled(size).has(guarantee)), sizes[-1]) / 2)
