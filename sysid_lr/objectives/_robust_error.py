"""Local robust identification error (RIE): a looser bound than LR, in which the samples decouple.

    RIE_t = sup over d of  |F d + eps|^2 in the P^-1 norm  -  d'(E + E' - P)d  +  |G d + eta|^2

The first term is itself the supremum over w of 2 w'(F d + eps) - w'Pw. With M = F' inv(P),

    S = E + E' - P - G'G - M F        d = inv(S)(G'eta + M eps)        w = inv(P)(F d + eps)

Let B_d and B_w be half the derivatives of a sample's gradient in d and in w. Beside the terms in g alone,

    Hessian = 2 B_w' inv(P) B_w + 2 Y'Y,    Y = inv(L)(B_d + M B_w),    S = LL'

and the first part is a Kronecker product. The last sample of an experiment has no successor, and eps = 0.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from sysid_lr._cores import cached_property
from sysid_lr._kernel import kernel
from sysid_lr._qr import Triangle
from sysid_lr._small_product import multiply
from sysid_lr._typing import Array
from sysid_lr.objectives._hessian import GramSum, add_to_each_row
from sysid_lr.objectives._record import Record, Slice, SlicedRecord
from sysid_lr.objectives._tridiagonal import BlockCholesky
from sysid_lr.sos._gram import symmetric
from sysid_lr.sos._structure import Coefficients, Structure


class _Samples(NamedTuple):
    """Any of a record's, in any order."""

    values: Array  # of the state basis
    gradients: Array
    successors: Array  # the terms of e at the next sample
    has_next: Array
    driving: Array
    y: Array

    @classmethod
    def of(cls, structure: Structure, record: Record, piece: Slice) -> "_Samples":
        successors, has_next = piece.following[:, 1 : 1 + structure.e_terms].copy(), piece.following[:, :1]
        return cls(piece.values, piece.gradients, successors, has_next, piece.driving, record.y[piece.span])


class RobustError:
    """RIE as a function of [the model coefficients, the upper triangle of P]."""

    def __init__(self, structure: Structure, records: Sequence[Record]) -> None:
        order = structure.order
        self.structure, self.size = structure, structure.size + order * (order + 1) // 2
        self.records = [SlicedRecord(structure, record) for record in records]
        # The derivative of P in each entry of its upper triangle.
        self.directions = np.array([symmetric(unit) for unit in np.eye(self.size - structure.size)])

    def __call__(self, point: Array) -> "_Bound":
        return _Bound(self, point)

    def slices(self) -> Iterator[_Samples]:
        return iter(self._compressed) if self.structure.is_linear_in_state else self._sliced()

    def _sliced(self) -> Iterator[_Samples]:
        return (_Samples.of(self.structure, each.record, piece) for each in self.records for piece in each)

    @cached_property
    def _compressed(self) -> list[_Samples]:
        """A linear model's RIE is a quadratic form in a sample, so the rows of a QR factor can stand in."""
        structure = self.structure
        ends = np.cumsum([structure.order, structure.e_terms, len(structure.input_terms), structure.outputs])
        triangles = Triangle(ends[-1]), Triangle(ends[-1])  # of the samples without a successor, and with one
        for values, _, successors, has_next, driving, y in self._sliced():
            for kind, triangle in enumerate(triangles):
                triangle.add(np.hstack([values[:, 1:], successors, driving, y])[has_next[:, 0] == kind])
        x, *others = map(np.ascontiguousarray, np.hsplit(np.vstack([t.R for t in triangles]), ends[:-1]))
        values, has_next = structure.states.values(x), np.repeat([[0.0], [1.0]], ends[-1], axis=0)
        return [_Samples(values, structure.states.gradients(values), others[0], has_next, *others[1:])]

    @cached_property
    def placement(self) -> sparse.csr_array:
        """B_w is the identity's Kronecker product with [-e(x+), f, -w], times this."""
        e, f, _ = self.structure.split(np.arange(self.structure.size))
        of_metric = np.zeros((len(e), len(e)), dtype=int)
        for unknown, direction in enumerate(self.directions, self.structure.size):
            of_metric[direction != 0] = unknown
        columns = np.hstack([e, f, of_metric]).ravel()
        return sparse.csr_array(
            (np.ones(len(columns)), (range(len(columns)), columns)), (len(columns), self.size)
        )


class _Suprema:
    """The maximisers over one slice."""

    def __init__(self, structure: Structure, model: Coefficients, P: Array, piece: _Samples) -> None:
        self._structure, basis, order = structure, structure.states, structure.order
        _, f, g = structure.evaluate(model, piece.values, piece.driving)
        eps, eta = piece.has_next * f - piece.successors @ model.e.T, g - piece.y
        E, F, self.G = (basis.jacobians(block, piece.values) for block in structure.state_part(model))
        inverse = np.linalg.inv(P)
        self.M = (F.transpose(0, 2, 1).reshape(-1, order) @ inverse).reshape(F.shape)
        S = E + E.transpose(0, 2, 1) - P - np.einsum("toi,toj->tij", self.G, self.G) - self.M @ F
        self.factor, self.value = BlockCholesky(S, np.zeros(S.shape), len(S)), np.inf
        if self.factor.is_definite:
            b = np.einsum("toi,to->ti", self.G, eta) + np.einsum("tij,tj->ti", self.M, eps)
            self.d = self.factor.solve(b)
            self.w = (np.einsum("tij,tj->ti", F, self.d) + eps) @ inverse
            self.residual = eta + np.einsum("toi,ti->to", self.G, self.d)
            self.value = float(np.vdot(eta, eta) + np.vdot(eps, eps @ inverse) + np.vdot(b, self.d))

    def regressors(self, piece: _Samples) -> Coefficients:
        """What each coefficient multiplies in E d, F d + eps and G d + eta."""
        structure = self._structure
        moved, values = np.einsum("tj,tjk->tk", self.d, piece.gradients), piece.values[:, 1:]
        f = piece.has_next * np.hstack([values[:, : structure.f_terms], piece.driving])
        f[:, : structure.f_terms] += moved[:, : structure.f_terms]
        g = np.hstack([(values + moved)[:, : structure.g_terms], piece.driving[:, : structure.g_inputs]])
        return Coefficients(moved[:, : structure.e_terms].copy(), f, g)

    def gradient(self, successors: Array, regressors: Coefficients, directions: Array) -> Array:
        d, w, (e, f, g) = self.d, self.w, regressors
        model = Coefficients(-d.T @ e - w.T @ successors, w.T @ f, self.residual.T @ g)
        return np.concatenate([2 * model.flat(), np.tensordot(directions, d.T @ d - w.T @ w)])


class _Bound:
    def __init__(self, cost: RobustError, point: Array) -> None:
        self._cost, structure = cost, cost.structure
        model, self._metric = structure.split(point), symmetric(point[structure.size :])
        self._suprema = [_Suprema(structure, model, self._metric, each) for each in cost.slices()]
        self.value = sum(suprema.value for suprema in self._suprema)

    def gradient(self) -> Array:
        pairs = zip(self._suprema, self._cost.slices(), strict=True)
        return np.sum(
            [s.gradient(piece.successors, s.regressors(piece), self._cost.directions) for s, piece in pairs],
            axis=0,
        )

    def derivatives(self) -> tuple[Array, Array]:
        cost, structure = self._cost, self._cost.structure
        positions, order = structure.split(np.arange(structure.size)).g, structure.order
        gradient, swept = np.zeros(cost.size), GramSum(cost.size)
        direct, in_w = GramSum(positions.shape[1]), GramSum(cost.placement.shape[0] // order)
        for s, piece in zip(self._suprema, cost.slices(), strict=True):
            successors, regressors = piece.successors, s.regressors(piece)
            gradient += s.gradient(successors, regressors, cost.directions)
            direct.add(regressors.g)
            in_w.add(np.hstack([-successors, regressors.f, -s.w]))
            rows, terms = np.empty((len(s.d), order, cost.size)), (structure.f_terms, structure.g_terms)
            maximisers = s.d, s.w, s.residual, s.M, s.G, s.factor.inverses
            _whitened_rows(piece.gradients, successors, *regressors, *terms, *maximisers, rows)
            swept.add(rows)
        kronecker = np.kron(np.linalg.inv(self._metric), in_w.total())
        hessian = swept.total() + cost.placement.T @ (cost.placement.T @ kronecker).T
        add_to_each_row(hessian, positions, direct.total())
        return gradient, hessian


@kernel
def _whitened_rows(
    gradients: Array,
    successors: Array,
    e: Array,
    f: Array,
    g: Array,
    f_terms: int,
    g_terms: int,
    d: Array,
    w: Array,
    residual: Array,
    M: Array,
    G: Array,
    inverses: Array,
    rows: Array,
) -> None:
    """Y, for each sample."""
    (samples, order, _), block = gradients.shape, np.empty(rows.shape[1:])
    e_width, f_width, g_width = np.uint64(e.shape[1]), np.uint64(f.shape[1]), np.uint64(g.shape[1])
    for s in range(samples):
        for j in range(order):
            at = np.uint64(0)
            for i in range(order):
                weight, own, through_w = d[s, i], 1.0 if i == j else 0.0, M[s, j, i]
                for k in range(e_width):
                    block[j, at + k] = (
                        -weight * gradients[s, j, k] - own * e[s, k] - through_w * successors[s, k]
                    )
                at += e_width
            for i in range(order):
                weight, own = w[s, i], M[s, j, i]
                for k in range(f_width):
                    block[j, at + k] = own * f[s, k]
                for k in range(np.uint64(f_terms)):
                    block[j, at + k] += weight * gradients[s, j, k]
                at += f_width
            for i in range(residual.shape[1]):
                weight, own = residual[s, i], G[s, i, j]
                for k in range(g_width):
                    block[j, at + k] = own * g[s, k]
                for k in range(np.uint64(g_terms)):
                    block[j, at + k] += weight * gradients[s, j, k]
                at += g_width
            for a in range(order):
                for b in range(a, order):
                    both = (
                        (a == j) * d[s, b] + (b == j) * d[s, a] - M[s, j, a] * w[s, b] - M[s, j, b] * w[s, a]
                    )
                    block[j, at] = both if a < b else both / 2
                    at += np.uint64(1)
        multiply(inverses[s], block, rows[s])
