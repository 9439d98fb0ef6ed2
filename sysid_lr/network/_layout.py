"""The coefficients of the acyclic recurrent equilibrium network of Revay, Wang and Manchester.

    L v  = C1 x + D11 w + D12 u + bv,    w = ramp(v)       L diagonal, D11 strictly lower triangular
    E x+ = F x  + B1 w  + B2 u  + bx
    y    = C2 x + D21 w + D22 u + by

Each right side is a matrix times the signals [x, w, u, 1].
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array


class Blocks(NamedTuple):
    """The columns of one right side."""

    x: Array
    w: Array
    u: Array
    bias: Array


class Weights(NamedTuple):
    L: Array  # its diagonal
    E: Array
    of_units: Array  # [C1, D11, D12, bv]
    of_states: Array  # [F, B1, B2, bx]
    of_outputs: Array  # [C2, D21, D22, by]

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])

    def blocks(self, side: Array) -> Blocks:
        """Views of the columns of a right side."""
        order, units = len(self.E), len(self.L)
        return Blocks(
            side[:, :order], side[:, order : order + units], side[:, order + units : -1], side[:, -1]
        )

    def explicit(self) -> Array:
        """The matrix that takes [x, w, u, 1] to [v, x+, y]."""
        solved = self.of_units / self.L[:, None], np.linalg.solve(self.E, self.of_states)
        return np.vstack([*solved, self.of_outputs])


@dataclass(frozen=True)
class Layout:
    """Which coefficients are free."""

    order: int
    units: int
    inputs: int
    outputs: int
    feedthrough: bool = True
    offset: bool = True  # else the biases are zero, and the origin is an equilibrium
    see_input: tuple[bool, ...] = ()  # for each unit. Without feedthrough, those that do never reach y

    @classmethod
    def of(cls, weights: Weights) -> "Layout":
        inputs = weights.blocks(weights.of_outputs).u.shape[1]
        return cls(len(weights.E), len(weights.L), inputs, len(weights.of_outputs))

    @property
    def is_linear_in_state(self) -> bool:
        return not self.units

    @property
    def signals(self) -> int:
        return self.order + self.units + self.inputs + 1

    def split(self, flat: Array) -> Weights:
        order, units = self.order, self.units
        E, sides = flat[units : units + order**2], flat[units + order**2 :].reshape(-1, self.signals)
        return Weights(
            flat[:units],
            E.reshape(order, order),
            sides[:units],
            sides[units:][:order],
            sides[units + order :],
        )

    @functools.cached_property
    def is_free(self) -> Weights:
        sides = self.units + self.order + self.outputs
        mask = self.split(np.ones(self.units + self.order**2 + sides * self.signals, dtype=bool))
        into_units, into_outputs = mask.blocks(mask.of_units), mask.blocks(mask.of_outputs)
        into_units.w[:] = np.tri(self.units, k=-1, dtype=bool)
        if not self.feedthrough:
            sees = np.array(self.see_input, dtype=bool)
            into_units.u[~sees] = into_units.w[np.ix_(~sees, sees)] = False
            into_outputs.w[:, sees] = into_outputs.u[:] = False
        for side in mask[2:]:
            side[:, -1] = self.offset
        return mask

    @functools.cached_property
    def free(self) -> Array:
        return np.flatnonzero(self.is_free.flat())

    @functools.cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and the column of each free coefficient in the right sides, one below the other."""
        return np.divmod(np.flatnonzero(np.vstack(self.is_free[2:])), self.signals)

    def expand(self, free: Array) -> Weights:
        """All the coefficients, from the free ones."""
        flat = np.zeros(sum(part.size for part in self.is_free))
        flat[self.free] = free
        return self.split(flat)

    def input_values(self, u: Array) -> Array:
        """The last signals, [u, 1]."""
        return np.hstack([u, np.ones((len(u), 1))])
