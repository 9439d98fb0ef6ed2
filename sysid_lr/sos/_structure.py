"""Which terms e, f and g have, and how their coefficients are laid out."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.sos._basis import Basis


class Degrees(NamedTuple):
    """Degrees in the state."""

    e: int
    f: int
    g: int

    def well_posed(self) -> "Degrees":
        """Without a top even degree of e, which no monotone map can have."""
        return self._replace(e=self.e - 1 + self.e % 2)

    def admissible(self) -> "Degrees":
        """Without the terms that the contraction certificate would force to zero."""
        e = self.well_posed().e
        return Degrees(e, min(self.f, (e + 1) // 2), min(self.g, (e + 1) // 2))


class Coefficients(NamedTuple):
    """One row for each equation. In f and g the state terms come first, then the input terms."""

    e: Array
    f: Array
    g: Array

    def flat(self) -> Array:
        return np.concatenate([block.ravel() for block in self])


@dataclass(frozen=True)
class Structure:
    """The model class  e(x+) = f(x, u),  y = g(x, u),  with f and g sums of state terms and input terms.

    e, f and g each use a leading run of the state basis, without its constant. f uses all of
    `input_terms`, which are positions in the input basis, and g the first `g_inputs` of them.
    """

    states: Basis
    inputs: Basis
    outputs: int
    e_terms: int
    f_terms: int
    g_terms: int
    input_terms: tuple[int, ...]
    g_inputs: int
    pinned: frozenset[int] = frozenset()  # positions of the coefficients that stay zero

    @classmethod
    def polynomial(
        cls,
        order: int,
        inputs: int,
        outputs: int,
        degrees: tuple[int, int, int] = (1, 1, 1),
        input_degree: int = 1,
        feedthrough: bool = True,
        offset: bool = False,
    ) -> "Structure":
        input_basis = _polynomial_basis(inputs, input_degree)
        input_terms = tuple(range(0 if offset else 1, len(input_basis)))
        e, f, g = (count_terms(order, degree) for degree in degrees)
        g_inputs = len(input_terms) if feedthrough else int(offset)
        return cls(
            _polynomial_basis(order, max(degrees)), input_basis, outputs, e, f, g, input_terms, g_inputs
        )

    @property
    def order(self) -> int:
        return self.states.variables

    @property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        return (
            (self.order, self.e_terms),
            (self.order, self.f_terms + len(self.input_terms)),
            (self.outputs, self.g_terms + self.g_inputs),
        )

    @functools.cached_property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    @functools.cached_property
    def free(self) -> Array:
        return np.setdiff1d(np.arange(self.size), list(self.pinned))

    @functools.cached_property
    def entries(self) -> tuple[Array, Array]:
        """Each coefficient's row in [e; f; g], and its column in [the state basis, the input terms]."""
        inputs = len(self.states) + np.arange(len(self.input_terms))
        e, f, g = (np.arange(1, 1 + count) for count in self.state_terms)
        rows = [e] * self.order + [np.append(f, inputs)] * self.order
        rows += [np.append(g, inputs[: self.g_inputs])] * self.outputs
        return np.repeat(np.arange(len(rows)), list(map(len, rows))), np.concatenate(rows)

    @property
    def is_linear_in_state(self) -> bool:
        return len(self.states) == self.order + 1

    @property
    def is_full(self) -> bool:
        """Whether e has every monomial up to its degree, and nothing is pinned."""
        degree = self.degrees.e
        return not self.pinned and not self.states.angles and self.e_terms == count_terms(self.order, degree)

    @property
    def degrees(self) -> Degrees:
        return Degrees(*(sum(self.states.monomials[last]) for last in self.state_terms))

    @property
    def input_degree(self) -> int:
        return max((sum(self.inputs.monomials[term]) for term in self.input_terms), default=0)

    @property
    def state_terms(self) -> tuple[int, int, int]:
        return self.e_terms, self.f_terms, self.g_terms

    def split(self, flat: Array) -> Coefficients:
        e, f, g = self.shapes
        f_start, g_start = math.prod(e), math.prod(e) + math.prod(f)
        return Coefficients(
            flat[:f_start].reshape(e), flat[f_start:g_start].reshape(f), flat[g_start : self.size].reshape(g)
        )

    def expand(self, free: Array) -> Coefficients:
        """All the coefficients, from the free ones."""
        flat = np.zeros(self.size)
        flat[self.free] = free
        return self.split(flat)

    def state_part(self, coefficients: Coefficients) -> Coefficients:
        return Coefficients(*(block[:, :n] for block, n in zip(coefficients, self.state_terms, strict=True)))

    def input_values(self, u: Array) -> Array:
        return np.ascontiguousarray(self.inputs.values(u)[:, self.input_terms])

    def evaluate(self, coefficients: Coefficients, values: Array, driving: Array) -> Coefficients:
        """e, f and g at each sample, from the values of the state basis and of the input terms."""
        e, f, g = self.state_part(coefficients)
        return Coefficients(
            values[:, 1 : 1 + self.e_terms] @ e.T,
            values[:, 1 : 1 + self.f_terms] @ f.T + driving @ coefficients.f[:, self.f_terms :].T,
            values[:, 1 : 1 + self.g_terms] @ g.T
            + driving[:, : self.g_inputs] @ coefficients.g[:, self.g_terms :].T,
        )

    def keeping_input_terms(self, kept: list[int]) -> "Structure":
        """Only these positions of `input_terms`."""
        old = self.split(np.arange(self.size))
        g_kept = [term for term in kept if term < self.g_inputs]
        survivors = Coefficients(
            old.e,
            old.f[:, [*range(self.f_terms), *(self.f_terms + term for term in kept)]],
            old.g[:, [*range(self.g_terms), *(self.g_terms + term for term in g_kept)]],
        ).flat()
        return replace(
            self,
            input_terms=tuple(self.input_terms[term] for term in kept),
            g_inputs=len(g_kept),
            pinned=frozenset(np.flatnonzero(np.isin(survivors, list(self.pinned))).tolist()),
        )


def count_terms(variables: int, degree: int) -> int:
    """The number of monomials of degree 1 to `degree`."""
    return math.comb(variables + degree, degree) - 1


_polynomial_basis = functools.lru_cache(maxsize=32)(Basis.polynomial)
