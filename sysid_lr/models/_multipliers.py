"""Other proofs about a contracting network: its equations times a metric X and a number for each unit."""

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.models._exact import product, rational
from sysid_lr.models._lmi import interior_ray
from sysid_lr.models._network_proof import multiplied
from sysid_lr.network._inequalities import contraction
from sysid_lr.network._layout import Weights
from sysid_lr.sos._gram import symmetric, upper_triangle


class Multipliers:
    """A point is upper(X), then the units' multipliers. The search runs where a known proof has X = L = I."""

    def __init__(self, weights: Weights, P: Array) -> None:
        """`weights` are fractions, and P proves that they contract."""
        self._weights, order = weights, len(P)
        L, E, of_units, of_states, of_outputs = (part.astype(float) for part in weights)
        self._of_equations = scipy.linalg.solve_triangular(np.linalg.cholesky(P), np.eye(order), lower=True)
        self.basis = self._of_equations @ E  # takes x to the search's states

        sides = of_units / np.sqrt(L)[:, None], self._of_equations @ of_states, of_outputs
        for side in sides:
            side[:, :order] = np.linalg.solve(self.basis.T, side[:, :order].T).T
            side[:, order : order + len(L)] /= np.sqrt(L)
        self.plain = Weights(np.ones(len(L)), np.eye(order), *sides)
        self.known = np.concatenate([upper_triangle(np.eye(order)), np.ones(len(L))])
        self.size, self._pairs = len(self.known), len(self.known) - len(L)

    def metric(self, point: Array) -> Array:
        return symmetric(point[: self._pairs])

    def rounded(self, point: Array, plain: Weights) -> tuple[Weights, Array]:
        """The weights and P, from `self.plain` or a variant of it. They are linear in the point."""
        X = self.metric(point)
        return multiplied(plain, X, point[self._pairs : self.size]), X

    def exact(self, point: Array) -> tuple[Weights, Array]:
        """The same for the network itself, in its own states."""
        left = product(self.basis.T, self.metric(point))
        of_states, of_units = product(left, self._of_equations), rational(point[self._pairs : self.size])
        return multiplied(self._weights, of_states, of_units), product(left, self.basis)

    def contracting(self, plain: Weights) -> Array | None:
        """A point that proves a variant of the network contracting."""
        return interior_ray(lambda point: contraction(*self.rounded(point, plain)), self.size)


def with_units(weights: Weights, of_inputs: Array, of_outputs: Array) -> Weights:
    """With the column of each input and the row of each output times a factor."""
    scaled = Weights(*(part.copy() for part in weights))
    scaled.of_outputs[:] *= of_outputs[:, None]
    for side in scaled[2:]:
        scaled.blocks(side).u[:] *= of_inputs
    return scaled
