"""Monomials in some variables and in the sines and cosines of some angles."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sysid_lr._typing import Array

# Powers of the generators: the variables, then (sine, cosine) of each angle.
Monomial: TypeAlias = tuple[int, ...]
# The weight of each variable, then the phase.
Angle: TypeAlias = tuple[float, ...]


def monomials_up_to(degree: int, variables: int) -> list[Monomial]:
    """Every monomial of at most this degree, in graded order."""
    return [
        tuple(factors.count(variable) for variable in range(variables))
        for size in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(variables), size)
    ]


def graded(monomials: Iterable[Monomial]) -> tuple[Monomial, ...]:
    return tuple(sorted(monomials, key=lambda powers: (sum(powers), [-power for power in powers])))


def shifted(monomial: Monomial, generator: int, by: int) -> Monomial:
    return (*monomial[:generator], monomial[generator] + by, *monomial[generator + 1 :])


def product(left: Monomial, right: Monomial) -> Monomial:
    return tuple(a + b for a, b in zip(left, right, strict=True))


@dataclass(frozen=True)
class Basis:
    """Functions of `variables` arguments, in graded order with the constant first.

    The set holds every divisor and every derivative of its members, so that each is one multiplication
    away from an earlier one, and a Jacobian is a linear map of the values.
    """

    variables: int
    monomials: tuple[Monomial, ...]
    angles: tuple[Angle, ...] = ()

    @classmethod
    def polynomial(cls, variables: int, degree: int) -> "Basis":
        return cls(variables, tuple(monomials_up_to(degree, variables)))

    @classmethod
    def spanning(
        cls,
        variables: int,
        wanted: Iterable[Monomial],
        angles: tuple[Angle, ...] = (),
        most: float = math.inf,
    ) -> "Basis":
        """The smallest basis that holds the wanted monomials and the variables themselves."""
        empty = cls(variables, (), angles)
        found: set[Monomial] = set()
        pending = [*wanted, *empty._affine()]
        while pending:
            monomial = pending.pop()
            if monomial not in found:
                found.add(monomial)
                pending += empty._relatives(monomial)
            if len(found) > most:
                raise ValueError(
                    f"The terms, with their divisors and derivatives, are more than {most} functions. "
                    "Use lower powers, or fewer factors in a term."
                )
        return cls(variables, graded(found), angles)

    def is_closed(self) -> bool:
        needed = {*self._affine(), *itertools.chain.from_iterable(map(self._relatives, self.monomials))}
        return self.monomials == graded(needed.union(self.monomials))

    def _affine(self) -> list[Monomial]:
        return [powers + (0, 0) * len(self.angles) for powers in monomials_up_to(1, self.variables)]

    def _relatives(self, monomial: Monomial) -> list[Monomial]:
        divisors = [shifted(monomial, index, -1) for index, power in enumerate(monomial) if power]
        return divisors + [term for _, term, _ in self.gradient_of(monomial)]

    def __len__(self) -> int:
        return len(self.monomials)

    def gradient_of(self, monomial: Monomial) -> Iterator[tuple[int, Monomial, float]]:
        """The gradient as a sum of (variable, monomial, weight)."""
        for variable, power in enumerate(monomial[: self.variables]):
            if power:
                yield variable, shifted(monomial, variable, -1), power
        for index, angle in enumerate(self.angles):
            sine, cosine = self.variables + 2 * index, self.variables + 2 * index + 1
            for source, target, sign in ((sine, cosine, 1), (cosine, sine, -1)):
                if monomial[source]:
                    term = shifted(shifted(monomial, source, -1), target, 1)
                    for variable in np.flatnonzero(angle[:-1]).tolist():
                        yield variable, term, sign * monomial[source] * angle[variable]

    def reduced(self, monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
        """The monomial as a sum of ones with no squared cosine, which are linearly independent."""
        for cosine in range(self.variables + 1, len(monomial), 2):
            if monomial[cosine] >= 2:
                squares = monomial[cosine] // 2
                rest = shifted(monomial, cosine, -2 * squares)
                for k in range(squares + 1):  # the binomial terms of (1 - sine**2)**squares
                    for term, weight in self.reduced(shifted(rest, cosine - 1, 2 * k)):
                        yield term, (-1) ** k * math.comb(squares, k) * weight
                return
        yield monomial, 1

    @functools.cached_property
    def index(self) -> dict[Monomial, int]:
        return {monomial: position for position, monomial in enumerate(self.monomials)}

    @functools.cached_property
    def recipe(self) -> Array:
        """For each monomial, the earlier one and the generator whose product it is."""
        steps = [(0, 0)]
        for monomial in self.monomials[1:]:
            generator = next(index for index, power in enumerate(monomial) if power)
            steps.append((self.index[shifted(monomial, generator, -1)], generator))
        return np.array(steps, dtype=np.int64)

    @functools.cached_property
    def angle_matrix(self) -> Array:
        return np.array(self.angles, dtype=float).reshape(len(self.angles), self.variables + 1)

    @functools.cached_property
    def derivative(self) -> Array:
        """D with d(monomial k)/d(variable j) = sum of D[m, j, k] * monomial m, over the first few m."""
        entries = [
            (self.index[term], variable, position, weight)
            for position, monomial in enumerate(self.monomials)
            for variable, term, weight in self.gradient_of(monomial)
        ]
        tensor = np.zeros((1 + max((entry[0] for entry in entries), default=0), self.variables, len(self)))
        for source, variable, position, weight in entries:
            tensor[source, variable, position] += weight
        return tensor

    @functools.cached_property
    def derivative_reach(self) -> Array:
        """For each k, how many leading monomials the gradients of those up to k are sums of."""
        is_used = np.count_nonzero(self.derivative, axis=1) > 0
        return np.maximum.accumulate((is_used * np.arange(1, len(is_used) + 1)[:, None]).max(axis=0)).clip(1)

    def slopes(self, coefficients: Array) -> Array:
        """The gradient of `coefficients @ values`, as (rows, variables, the first few monomials)."""
        return (coefficients @ self._derivative_matrix).reshape(len(coefficients), self.variables, -1)

    @functools.cached_property
    def _derivative_matrix(self) -> Array:
        return self.derivative.transpose(2, 1, 0).reshape(len(self), -1)

    def values(self, points: Array) -> Array:
        """Each monomial at each row of `points`: (samples, monomials)."""
        phases = self.angle_matrix[:, :-1] @ points.T + self.angle_matrix[:, -1:]
        generators = [*points.T, *(wave(phase) for phase in phases for wave in (np.sin, np.cos))]
        values = np.ones((len(self), len(points)))
        for row, (parent, generator) in zip(values[1:], self.recipe[1:].tolist(), strict=True):
            np.multiply(values[parent], generators[generator], out=row)
        return values.T

    def gradients(self, values: Array) -> Array:
        """The gradient of each monomial but the constant, from `values`: (samples, variables, monomials)."""
        return combined(values, self.derivative[:, :, 1:])

    def jacobian_coefficients(self, coefficients: Array) -> Array:
        """The Jacobian of `coefficients @ values[1:]`, as one matrix for each of the first few monomials."""
        derivative = self.derivative[:, :, 1 : 1 + coefficients.shape[1]]
        return np.ascontiguousarray((derivative @ coefficients.T).transpose(0, 2, 1))

    def jacobians(self, coefficients: Array, values: Array) -> Array:
        """That Jacobian at each sample: (samples, rows, variables)."""
        return combined(values, self.jacobian_coefficients(coefficients))


def combined(values: Array, matrices: Array) -> Array:
    """At each sample, the sum of the first few monomials times their matrices."""
    count, *shape = matrices.shape
    return np.dot(values[:, :count], matrices.reshape(count, -1)).reshape(len(values), *shape)
