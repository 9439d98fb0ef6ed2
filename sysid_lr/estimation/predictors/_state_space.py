"""The one-step predictor of a state-space model, over any of its matrices. With K = 0 it is a free run."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sysid_lr._kernel import kernel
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
        return np.vstack([np.hstack([A, B, K]), np.hstack([C, D, np.zeros((self._ny, self._ny))])]).ravel()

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
        order = np.arange(len(moves))
        for row, pivot in enumerate(scipy.linalg.lapack.dgetrf(moves)[1]):
            order[[row, pivot]] = order[[pivot, row]]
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
        """Each entry of theta weighs one signal of [x u e], and adds it to one state or output."""
        model, n, ny = self.model(theta), self._order, self._ny
        x0 = self.x0(model, local, experiment.u)
        F, G, C, H = _linear.predictor(*model.matrices)
        rows, columns = np.divmod(free, n + self._nu + ny)
        used, sources = np.unique(columns, return_inverse=True)
        # The response to x0 rides along as that to a last signal, of zeros.
        rows = np.r_[rows, : self.local_size]
        sources = np.r_[sources, [len(used)] * self.local_size].astype(int)
        stacked, width = experiment.y.shape[1:-1], len(rows)
        runs = math.prod(stacked)  # each has signals of its own
        rows, sources = np.tile(rows, runs), np.add.outer(np.arange(runs) * (len(used) + 1), sources).ravel()
        carry = np.zeros((n, ny, runs, len(used) + 1))
        carry[..., -1] = C.T[:, :, None]
        if self.initial_state == "steady":  # the sensitivities are at rest too
            first = np.concatenate([x0, experiment.u[0]], axis=-1)[..., used]
            carry[..., :-1] = np.linalg.solve((np.eye(n) - F).T, C.T)[:, :, None, None] * first
        F, C, K = (np.array(part, order="C") for part in (F, C, model.K))
        length = max(_BLOCK_ENTRIES // (ny * len(rows) + 1), 128)
        for start in range(0, len(experiment.y), length):
            u, y = experiment.u[start : start + length], experiment.y[start : start + length]
            prediction, x = _linear.simulate(F, G, C, H, measured := np.concatenate([u, y], axis=-1), x0)
            x0 = x[-1] @ F.T + measured[-1] @ G.T
            signals = np.concatenate([x, u, y - prediction, np.zeros_like(y[..., :1])], axis=-1)[
                ..., [*used, -1]
            ]
            signals, block = (
                np.ascontiguousarray(signals.reshape(len(y), -1)),
                np.empty((len(y), ny, len(rows))),
            )
            _filter_signals(F, C, K, rows, sources, signals, carry.reshape(n, -1), block)
            yield block.reshape(len(y), ny, *stacked, width)


@kernel
def _filter_signals(
    F: Array, C: Array, K: Array, rows: Array, sources: Array, signals: Array, carry: Array, block: Array
) -> None:
    """carry[a, i * count + b] is how output i answers to signal b entering state a of the predictor."""
    order, count = len(carry), signals.shape[1]
    now = np.empty(carry.shape)
    for t in range(len(signals)):
        for a in range(order):
            for c in range(carry.shape[1]):
                now[a, c] = carry[a, c]
        np.dot(F.T, now, carry)
        for i in range(len(C)):
            first = np.uint64(i * count)
            for a in range(order):
                for j in range(np.uint64(count)):
                    carry[a, first + j] += C[i, a] * signals[t, j] + 1e-200  # keeps clear of slow denormals
            for k in range(len(rows)):
                row, b = rows[k], np.uint64(sources[k])
                if row < order:
                    block[t, i, k] = now[np.uint64(row), first + b]
                else:  # it enters an output, and through K the states
                    total = signals[t, b] if row - order == i else 0.0
                    for a in range(order):
                        total -= K[a, row - order] * now[a, first + b]
                    block[t, i, k] = total
