"""The Lagrangian relaxation of linearised simulation error, with its exact derivatives in O(T).

With the lifted matrices F and G and the equation errors eps and eta, H = F + F' - G'G is block tridiagonal:

    b = G'eta + eps        Delta = H^-1 b        J = |eta|^2 + b'Delta        r = G Delta + eta

and for coefficient i, with subscripts for derivatives,

    A_i = G_i Delta + eta_i                              gradient_i = 2 r'A_i - 2 Delta'(F_i Delta - eps_i)
    B_i = G'A_i + G_i'r - (F_i + F_i')Delta + eps_i      Hessian = 2 A'A + 2 Y'Y,  Y = L^-1 B,  H = LL'
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._small_product import multiply
from sysid_lr._typing import Array
from sysid_lr.objectives._hessian import GramSum, add_to_each_row
from sysid_lr.objectives._record import Record, Slice, SlicedRecord
from sysid_lr.objectives._tridiagonal import BlockCholesky
from sysid_lr.sos._structure import Coefficients, Structure


class LagrangianBound:
    """The bound as a function of the model coefficients, summed over the experiments."""

    def __init__(self, structure: Structure, records: Sequence[Record]) -> None:
        self.size = structure.size
        self._structure = structure
        self._records = [SlicedRecord(structure, record) for record in records]

    def __call__(self, point: Array) -> "_Bound":
        coefficients = self._structure.split(point)
        experiments = [_Supremum(self._structure, coefficients, record) for record in self._records]
        return _Bound(self._structure, experiments)


class _Supremum:
    """The maximising Delta of one experiment."""

    def __init__(self, structure: Structure, coefficients: Coefficients, slices: SlicedRecord) -> None:
        self._structure, self._slices = structure, slices
        samples, order, basis = len(slices.record.y), structure.order, structure.states
        blocks = 1 if structure.is_linear_in_state else samples
        diagonal, below = np.empty((blocks, order, order)), np.empty((blocks + 1, order, order))
        self._output_jacobian = np.empty((blocks, structure.outputs, order))
        eps, eta = np.zeros((samples + 1, order)), np.empty((samples, structure.outputs))

        state_part = structure.state_part(coefficients)
        for piece in slices:
            e, f, g = structure.evaluate(coefficients, piece.values, piece.driving)
            eps[piece.span] -= e
            eps[1:][piece.span] += f
            eta[piece.span] = g - slices.record.y[piece.span]
            if piece.span.start < blocks:
                E, F, G = (basis.jacobians(block, piece.values[:blocks]) for block in state_part)
                diagonal[piece.span] = E + E.transpose(0, 2, 1) - np.einsum("toi,toj->tij", G, G)
                below[1:][piece.span] = -F
                self._output_jacobian[piece.span] = G
        eps[0] = 0.0

        self._factor = BlockCholesky(diagonal, below[1:] if blocks < samples else below[:-1], samples)
        self.value = np.inf
        if self._factor.is_definite:
            b = eps[:-1] + np.einsum("toi,to->ti", self._output_jacobian, eta)
            delta = self._factor.solve(b)
            self.value = float(np.vdot(eta, eta) + np.vdot(b, delta))
            self._residual = eta + np.einsum("toi,ti->to", self._output_jacobian, delta)
            self._delta = np.vstack([delta, np.zeros(order)])

    def regressors(self) -> Iterator[tuple[Slice, Coefficients]]:
        """What each coefficient multiplies in e, f and g, once they are linearised and moved by Delta."""
        structure = self._structure
        for piece in self._slices:
            moved = piece.values[:, 1:] + np.einsum("tj,tjk->tk", self._delta[piece.span], piece.gradients)
            e = moved[:, : structure.e_terms].copy()
            if piece.span.start == 0:
                e[0] -= piece.values[0, 1 : 1 + structure.e_terms]  # the first sample has no equation error
            f = np.hstack([moved[:, : structure.f_terms], piece.driving])
            g = np.hstack([moved[:, : structure.g_terms], piece.driving[:, : structure.g_inputs]])
            yield piece, Coefficients(e, f, g)

    def gradient_over(self, span: slice, regressors: Coefficients) -> Array:
        e, f, g = regressors
        delta, ahead, residual = self._delta[span], self._delta[1:][span], self._residual[span]
        return 2 * Coefficients(-delta.T @ e, ahead.T @ f, residual.T @ g).flat()

    def sweep(self, piece: Slice, regressors: Coefficients, previous_f: Array, rows: Array) -> None:
        """Fill rows[1:] with this slice's part of Y. rows[0] and `previous_f` are the sample before."""
        structure, span, order, (e, f, g) = self._structure, piece.span, self._structure.order, regressors
        terms = np.hstack([e, np.vstack([previous_f, f[:-1]]), g])
        weights = np.hstack([-self._delta[span], self._delta[1:][span], self._residual[span]])
        G = self._output_jacobian[slice(1) if structure.is_linear_in_state else span]
        mixing = np.empty((len(G), weights.shape[1], order))
        mixing[:, :order], mixing[:, order : 2 * order], mixing[:, 2 * order :] = (
            -np.eye(order),
            np.eye(order),
            G,
        )
        counts, widths = zip(*structure.shapes, strict=True)
        layout = np.array([[0, widths[0], widths[0] + widths[1]], widths, structure.state_terms], np.uint64)
        factor = self._factor.inverses, self._factor.couplings
        room = np.empty((order, 2 * order)), np.empty((order, structure.size))
        arguments = span.start, layout.repeat(counts, axis=1), piece.gradients, terms, weights, mixing
        _sweep(*arguments, *factor, *room, rows.reshape(-1, structure.size))


class _Bound:
    def __init__(self, structure: Structure, experiments: list[_Supremum]) -> None:
        self._structure, self._experiments = structure, experiments
        self.value = sum(experiment.value for experiment in experiments)

    def gradient(self) -> Array:
        gradient = np.zeros(self._structure.size)
        for experiment in self._experiments:
            for piece, regressors in experiment.regressors():
                gradient += experiment.gradient_over(piece.span, regressors)
        return gradient

    def derivatives(self) -> tuple[Array, Array]:
        structure = self._structure
        positions = structure.split(np.arange(structure.size))
        gradient, swept = np.zeros(structure.size), GramSum(structure.size)
        direct = np.zeros((positions.g.shape[1],) * 2)
        for experiment in self._experiments:
            for piece, regressors in experiment.regressors():
                if piece.span.start == 0:
                    previous, previous_f = np.zeros(structure.size), np.zeros(positions.f.shape[1])
                rows = np.empty((len(piece.values) + 1, structure.order, structure.size))
                rows[0] = previous
                gradient += experiment.gradient_over(piece.span, regressors)
                direct += regressors.g.T @ regressors.g
                experiment.sweep(piece, regressors, previous_f, rows)
                swept.add(rows[1:])
                previous, previous_f = rows[-1], regressors.f[-1]
        hessian = swept.total()
        add_to_each_row(hessian, positions.g, 2 * direct)
        return gradient, hessian


@kernel
def _sweep(
    start: int,
    layout: Array,
    gradients: Array,
    terms: Array,
    weights: Array,
    mixing: Array,
    inverses: Array,
    couplings: Array,
    step: Array,
    solved: Array,
    rows: Array,
) -> None:
    """Build each sample's block of B, and turn it into Y by forward substitution while it is in cache.

    An equation's columns of B are its `mixing` times its `terms`, plus its weight times the gradients. The
    `layout` has its first term, its number of terms, and how many of them depend on the state.
    """
    samples, order, _ = gradients.shape
    for s in range(samples):
        block, seen = min(start + s, len(inverses) - 1), min(s, len(mixing) - 1)
        for j in range(order):
            # Unsigned indices spare the test for negative ones, which would keep the loops from vectorising.
            row, at = (s + 1) * order + j, np.uint64(0)
            for q in range(weights.shape[1]):
                first, share, weight = layout[0, q], mixing[seen, q, j], weights[s, q]
                for k in range(layout[1, q]):
                    rows[row, at + k] = share * terms[s, first + k]
                for k in range(layout[2, q]):
                    rows[row, at + k] += weight * gradients[s, j, k]
                at += layout[1, q]
            for i in range(order):
                total = 0.0
                for k in range(j + 1):
                    total -= inverses[block, j, k] * couplings[block, k, i]
                step[j, i], step[j, order + i] = total, inverses[block, j, i]
        multiply(step, rows[s * order :], solved)
        for j in range(order):
            for c in range(rows.shape[1]):
                rows[(s + 1) * order + j, c] = solved[j, c]
