"""Both sides of the identity  v'M(x)v = w'Qw,  as sparse maps onto the monomials that they share.

            | E + E' - P   F'  G' |
    M(x) =  | F            P   0  |        w = (an entry of v) * (a monomial of x), for each row of Q
            | G            0   I  |

Q > 0 then proves M(x) > 0 for every x, which is contraction. For well-posedness alone M(x) is E + E' - P.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sparse

from sysid_lr._typing import Array
from sysid_lr.sos._basis import Monomial, product
from sysid_lr.sos._structure import Structure

GramRow: TypeAlias = tuple[int, Monomial]  # v[i] * monomial
Term: TypeAlias = tuple[int, int, Monomial]  # v[i] * v[j] * monomial, with i <= j


def coefficient_terms(structure: Structure, contracting: bool) -> Iterator[tuple[int, Term, float]]:
    """What each model coefficient adds to v'Mv: (its position, term, weight)."""
    basis, order = structure.states, structure.order
    gradients = [
        [
            (variable, term, weight * share)
            for variable, raw, weight in basis.gradient_of(monomial)
            for term, share in basis.reduced(raw)
        ]
        for monomial in basis.monomials[1:]
    ]
    blocks = structure.state_part(structure.split(np.arange(structure.size)))
    for block, positions in enumerate(blocks if contracting else blocks[:1]):
        for (equation, column), position in np.ndenumerate(positions):
            row = block * order + equation
            for variable, term, weight in gradients[column]:
                yield int(position), (min(row, variable), max(row, variable), term), 2 * weight


def entry_terms(structure: Structure, left: GramRow, right: GramRow) -> Iterator[tuple[Term, float]]:
    """The product of two rows of the Gram basis."""
    for monomial, weight in structure.states.reduced(product(left[1], right[1])):
        yield (min(left[0], right[0]), max(left[0], right[0]), monomial), weight


class GramIdentity:
    """`from_model @ [coefficients, upper(P), 1] = from_gram @ upper(Q)`, one equation for each term.

    `pivots` gives each term an entry of Q that feeds that term alone, or -1 if Q cannot produce the term.
    """

    def __init__(self, structure: Structure, rows: tuple[GramRow, ...], contracting: bool) -> None:
        self._structure, self._contracting, self.rows = structure, contracting, rows
        self.upper = np.triu_indices(len(rows))
        gram_side, pivots = [], {}
        for entry, (i, j) in enumerate(itertools.combinations_with_replacement(range(len(rows)), 2)):
            terms = list(entry_terms(structure, rows[i], rows[j]))
            gram_side += [(entry, term, weight if i == j else 2 * weight) for term, weight in terms]
            if len(terms) == 1 and (i == j or terms[0][0] not in pivots):
                pivots[terms[0][0]] = entry
        model_side = [*coefficient_terms(structure, contracting), *_metric_terms(structure, contracting)]

        terms_in_use = dict.fromkeys(term for _, term, _ in gram_side + model_side)
        self._index = index = {term: position for position, term in enumerate(terms_in_use)}
        model_size = structure.size + structure.order * (structure.order + 1) // 2 + 1
        self.from_model = _assemble(model_side, index, model_size)
        self.from_gram = _assemble(gram_side, index, len(self.upper[0]))
        self.pivots = np.array([pivots.get(term, -1) for term in index])

    @functools.cached_property
    def onto_pivots(self) -> sparse.csr_array:
        """A right inverse of `from_gram`: it gives each term wholly to its pivot."""
        terms = np.flatnonzero(self.pivots >= 0)
        entries = self.pivots[terms]
        weights = np.where(self.upper[0][entries] == self.upper[1][entries], 1.0, 0.5)
        return sparse.csr_array((weights, (entries, terms)), shape=self.from_gram.shape[::-1])

    @functools.cached_property
    def spare_entries(self) -> Array:
        """The entries of Q that are no pivot. Each is an unknown of its own."""
        return np.setdiff1d(np.arange(len(self.upper[0])), self.pivots)

    def projected(self, model: Array, gram: Array) -> Array | None:
        """upper(Q) with its pivots moved so that the identity holds exactly, or None. All are fractions."""
        # The weights of `from_model` are rounded where they hold the frequency of a sine.
        states = self._structure.states
        angles: Any = tuple(tuple(map(Fraction, angle)) for angle in states.angles)
        structure = replace(self._structure, states=replace(states, angles=angles))
        missing = np.zeros(len(self.pivots), dtype=object)
        for side in (coefficient_terms, _metric_terms):
            for position, term, weight in side(structure, self._contracting):
                missing[self._index[term]] += Fraction(weight) * model[position]
        products = self.from_gram.tocoo()
        np.subtract.at(missing, products.row, products.data.astype(int).astype(object) * gram[products.col])
        if missing[self.pivots < 0].any():
            return None
        shares, moved = self.onto_pivots.tocoo(), gram.copy()
        moved[shares.row] += [Fraction(share) for share in shares.data] * missing[shares.col]
        return moved


gram_identity = functools.lru_cache(maxsize=32)(GramIdentity)


def _metric_terms(structure: Structure, contracting: bool) -> Iterator[tuple[int, Term, float]]:
    """What P and the constant identity block add to v'Mv."""
    order, one = structure.order, structure.states.monomials[0]
    pairs = list(itertools.combinations_with_replacement(range(order), 2))
    for position, (i, j) in enumerate(pairs, start=structure.size):
        weight = 1.0 if i == j else 2.0
        yield position, (i, j, one), -weight
        if contracting:
            yield position, (order + i, order + j, one), weight
    if contracting:
        for row in range(2 * order, 2 * order + structure.outputs):
            yield structure.size + len(pairs), (row, row, one), 1.0


def _assemble(side: list[tuple[int, Term, float]], index: dict[Term, int], width: int) -> sparse.csr_array:
    columns, terms, weights = zip(*side, strict=True)
    matrix = sparse.csr_array(
        (weights, ([index[term] for term in terms], columns)), shape=(len(index), width), dtype=float
    )
    matrix.eliminate_zeros()
    return matrix


def symmetric(upper: Array) -> Array:
    """The symmetric matrix with this upper triangle, read row by row."""
    size = int(np.sqrt(2 * len(upper)))
    matrix = np.empty((size, size), dtype=np.result_type(upper, float))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = upper
    return matrix


def upper_triangle(matrix: Array) -> Array:
    return matrix[np.triu_indices(len(matrix))]
