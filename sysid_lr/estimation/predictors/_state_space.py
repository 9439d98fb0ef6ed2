"""The one-step predictor of a state-space model, over any of its matrices. With K = 0 it is a free run."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sysid_lr._kernel import kernel
from sysid_lr._small_product import multiply
from sysid_lr._typing import Array
from sysid_lr.estimation.predictors._parametrisation import Parametrisation
from sysid_lr.estimation.predictors._poles import has_logarithm, outward_slopes, stabilized, with_logarithm
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.models import _linear
from sysid_lr.objectives._simulation_error import Experiment

_BLOCK_ENTRIES = 2**17  # of the Jacobian, so that a block stays in the cache


@dataclass(eq=False)
class StateSpace(Parametrisation):
    """theta is [A B K; C D 0], row by row. An experiment's own parameters are its initial state."""

    initial: Realization
    fitted: str  # letters among "ABCK"; C may be fitted only along with A and B
    direct: Array | bool = False  # the inputs whose column of D is fitted, along with B
    initial_state: str = "estimate"  # or "zero", or for K = 0 "steady": at rest under the first input
    stable: bool = False  # whether to keep the poles of A inside the unit circle
    continuous: bool = False  # whether to keep them where a continuous model can sample to them

    takes_stacks = True

    def __post_init__(self) -> None:
        A, B, C, D, K = self.initial.matrices
        self._order, self._nu, self._ny = len(A), B.shape[1], len(C)
        self.start = self._packed(A, B, C, D, K)
        self.local_size = self._order * (self.initial_state == "estimate")

    def _packed(self, A: Array, B: Array, C: Array, D: Array, K: Array) -> Array:
        model = self.model(theta := np.zeros((self._order + self._ny) * (self._order + self._nu + self._ny)))
        model.A[:], model.B[:], model.C[:], model.D[:], model.K[:] = A, B, C, D, K
        return theta

    def model(self, theta: Array) -> Realization:
        system, n, last = theta.reshape(self._order + self._ny, -1), self._order, self._order + self._nu
        return Realization(
            system[:n, :n], system[:n, n:last], system[n:, :n], system[n:, n:last], system[:n, last:]
        )

    def x0(self, model: Realization, local: Array, u: Array) -> Array:
        if self.initial_state == "steady":
            return np.linalg.solve(np.eye(self._order) - model.A, model.B @ u[0].T).T
        return local if self.initial_state == "estimate" else np.zeros((*u.shape[1:-1], self._order))

    def errors(self, theta: Array, local: Array, experiment: Experiment) -> Array:
        model, u, y = self.model(theta), experiment.u, experiment.y
        return y - _linear.predict(*model.matrices, u, y, self.x0(model, local, u), 1)

    @functools.cached_property
    def _movable(self) -> Array:
        A, B, C, D, K = (
            np.full(m.shape, name in self.fitted)
            for name, m in zip("ABCBK", self.initial.matrices, strict=True)
        )
        return np.flatnonzero(self._packed(A, B, C, D & self.direct, K))

    def free(self, theta: Array) -> Array:
        """Without the order^2 entries that a change of basis moves most surely, as that changes no output."""
        if "C" not in self.fitted:
            return self._movable
        n, system = self._order, theta.reshape(self._order + self._ny, -1)
        moves = np.zeros((*system.shape, n, n))  # of theta under the basis I + T, for each entry of T
        for i in range(n):
            moves[i, :, i, :] -= system[:n].T
            moves[:, i, :, i] += system[:, :n]
        moves = moves.reshape(len(theta), -1)[self._movable]
        order = list(range(len(moves)))
        for row, pivot in enumerate(scipy.linalg.lapack.dgetrf(moves)[1].tolist()):
            order[row], order[pivot] = order[pivot], order[row]
        return np.sort(self._movable[order[n * n :]])

    def admits(self, theta: Array) -> bool:
        model = self.model(theta)
        return ("K" not in self.fitted or model.predictor_radius < 1) and (
            not self.continuous or has_logarithm(model.A)
        )

    def projected(self, theta: Array) -> Array:
        A = self.model(theta := theta.copy()).A
        if self.continuous:
            A[:] = with_logarithm(A)
        if self.stable:
            A[:] = stabilized(A, reflect=False)
        return theta

    def outward_normals(self, theta: Array) -> Array:
        is_bounded = self.stable or self.continuous
        slopes = list(outward_slopes(self.model(theta).A, self.stable, self.continuous)) if is_bounded else []
        normals = np.zeros((len(slopes), len(theta)))
        for normal, slope in zip(normals, slopes, strict=True):
            self.model(normal).A[:] = slope
        return normals

    def jacobian(self, theta: Array, free: Array, local: Array, experiment: Experiment) -> Iterator[Array]:
        return self.columns(
            theta, np.append(free, len(theta) + np.arange(self.local_size)), local, experiment
        )

    def columns(
        self, theta: Array, positions: Array, local: Array, experiment: Experiment
    ) -> Iterator[Array]:
        """Of the Jacobian in [theta, local]. A position of -1 gives a column of zeros.

        Each entry of theta weighs one signal of [x u e], and adds it to one state or output. The response to
        x0 rides along as that to a last signal, of zeros.
        """
        model, n, ny, stacked = self.model(theta), self._order, self._ny, experiment.y.shape[1:-1]
        x0, runs, signal_count = self.x0(model, local, experiment.u), math.prod(stacked), n + self._nu + ny
        rows, sources = np.divmod(positions, signal_count)
        is_local = positions >= len(theta)
        rows[is_local], sources[is_local | (positions < 0)] = positions[is_local] - len(theta), signal_count
        used = np.flatnonzero(np.bincount(np.append(sources, signal_count)))
        has_states = used[0] < n or (used[:-1] >= n + self._nu).any()

        # Its rows: the responses to a signal that enters each state, the signals, the next responses, those
        # to a signal that enters each output, and zeros. Its columns: each output, run and signal.
        table = np.zeros((2 * (n + ny) + 1, ny, runs, len(used)))
        table[:n, ..., -1] = model.C.T[:, :, None]
        F, G, C, H = _linear.predictor(*model.matrices)
        if self.initial_state == "steady":  # the sensitivities are at rest too
            first = np.concatenate([x0, experiment.u[0]], axis=-1)[..., used[:-1]]
            table[:n, ..., :-1] = np.linalg.solve((np.eye(n) - F).T, C.T)[:, :, None, None] * first
        update = np.eye(n + ny)
        update[:n, :n], update[:n, n:], update[n:, :n] = F.T, C.T, -model.K.T
        rows = np.where(rows < 0, len(table) - 1, np.where(rows < n, rows, rows + n + ny))
        places = np.arange(table[0].size, step=len(used), dtype=np.uint64)[:, None]
        places = (places + (rows * table[0].size + used.searchsorted(sources)).astype(np.uint64)).ravel()

        length = max(_BLOCK_ENTRIES // (len(places) + 1), 128)
        for start in range(0, len(experiment.y), length):
            u, y = experiment.u[start : start + length], experiment.y[start : start + length]
            signals = np.zeros((*y.shape[:-1], signal_count + 1))
            signals[..., n : n + self._nu] = u
            if has_states:
                prediction, x = _linear.simulate(F, G, C, H, measured := np.concatenate([u, y], axis=-1), x0)
                x0 = x[-1] @ F.T + measured[-1] @ G.T
                signals[..., :n], signals[..., n + self._nu : -1] = x, y - prediction
            signals, block = signals.take(used, axis=-1).reshape(len(y), -1), np.empty((len(y), len(places)))
            _filter_signals(update, n, places, signals, table.reshape(len(table), -1), block)
            yield block.reshape(len(y), ny, *stacked, len(positions))


@kernel
def _filter_signals(
    update: Array, order: int, places: Array, signals: Array, table: Array, block: Array
) -> None:
    size, count, entries = len(update), signals.shape[1], table.reshape(table.size)
    following, ahead = table[size:], np.uint64(size * table.shape[1])
    for t in range(len(signals)):
        for i in range(size - order):
            first = np.uint64((order + i) * table.shape[1] + i * count)
            for j in range(np.uint64(count)):
                entries[first + j] = signals[t, j]
        multiply(update, table, following)
        for k in range(len(places)):
            block[t, k] = entries[places[k]]
        for k in range(np.uint64(order * table.shape[1])):
            entries[k] = entries[ahead + k] + 1e-200  # keeps clear of slow denormals
