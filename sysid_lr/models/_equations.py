"""An implicit system as sympy equations in the user's units."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.sos._basis import Basis, Monomial, shifted

_PRINTED_DIGITS = 5
_LARGEST_CANCELLATION = 1e5  # multiplying out may cost five of the sixteen digits


class PrintedEquations(list[Any]):
    """A list of `sympy.Eq`, which prints as the rows `shown`, to five digits, and then the `brackets`."""

    def __init__(
        self, equalities: list[Any], shown: list[Any], brackets: dict[Any, Any], delays: Sequence[int]
    ) -> None:
        super().__init__(equalities)
        self._printed = [tuple(map(_rounded, row.args)) for row in shown] + [*brackets.items()]
        self._notes = [f"u{k} is input {k} delayed by {d} sample(s)" for k, d in enumerate(delays, 1) if d]

    def __repr__(self) -> str:
        import sympy

        rows = (" = ".join(sympy.sstr(side, full_prec=False) for side in row) for row in self._printed)
        return "\n".join([*rows, *self._notes])

    def _repr_latex_(self) -> str:
        import sympy

        names = {
            sympy.Symbol(f"{letter}{k}_next"): f"{{{letter}_{{{k}}}^+}}"
            for letter in "xz"
            for k in range(1, len(self) + 1)
        }
        rows = [" &= ".join(sympy.latex(side, symbol_names=names) for side in row) for row in self._printed]
        rows += [rf"& \text{{{note}}}" for note in self._notes]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


class Equations(PrintedEquations):
    """A list of `sympy.Eq`: e(x_next) = f(x, u) for each state, then y = g(x, u) for each output.

    It prints five digits and holds them all. Where multiplying out would lose digits, to a large offset or
    to nearly dependent states, brackets stay. They print as z1, z2, ... (v1, v2, ... for inputs).

    Attributes
    ----------
    e, f, g : sympy.Matrix
        The columns of expressions in x1, x2, ... and u1, u2, ..., which `ImplicitPolyModel` also accepts.
    """

    def __init__(self, columns: Sequence[Any], brackets: dict[Any, Any], delays: Sequence[int]) -> None:
        self.e, self.f, self.g = (column.xreplace(brackets) for column in columns)
        super().__init__(_equalities(self.e, self.f, self.g), _equalities(*columns), brackets, delays)


class _Terms(NamedTuple):
    """A basis in the user's variables."""

    terms: list[Any]  # the constant first
    weights: Array  # of each term in each function of the basis
    brackets: dict[Any, Any]  # what the symbols of scaled variables stand for


def equations(system: ImplicitSystem) -> Equations:
    import sympy

    structure, scaling = system.structure, system.scaling
    x = _user_terms("xz", structure.states, scaling.x_offset, scaling.x_matrix, scaling.x_inverse)
    u_matrix, u_inverse = np.diag(scaling.u_scale), np.diag(1 / scaling.u_scale)
    u = _user_terms("uv", structure.inputs, scaling.u_offset, u_matrix, u_inverse)

    # e, f and g are linear in the basis functions, so each term's share is found like a value at a point.
    terms, driving = [*x.terms, *u.terms[1:]], u.weights[:, structure.input_terms]
    e, f, g = structure.evaluate(
        system.coefficients,
        np.vstack([x.weights, np.zeros((len(u.terms) - 1, len(structure.states)))]),
        np.vstack([driving[:1], np.zeros((len(x.terms) - 1, driving.shape[1])), driving[1:]]),
    )
    g = g @ scaling.y_matrix.T
    g[0] += scaling.y_offset
    columns = [
        sympy.Matrix([combination(weights, terms) for weights in block.T])
        for block in (scaling.equations(e), scaling.equations(f), g)
    ]
    return Equations(columns, x.brackets | u.brackets, system.delays)


def _equalities(e: Any, f: Any, g: Any) -> list[Any]:
    import sympy

    later = {state: sympy.Symbol(f"{state}_next") for state in e.free_symbols}
    left, right = [*e.xreplace(later), *sympy.symbols(f"y1:{len(g) + 1}")], [*f, *g]
    return [sympy.Eq(*sides, evaluate=False) for sides in zip(left, right, strict=True)]


def _user_terms(letters: str, basis: Basis, offset: Array, matrix: Array, inverse: Array) -> _Terms:
    """The basis is in z, and the user's x = offset + matrix @ z. `letters` names x and z."""
    import sympy

    user, scaled = (sympy.symbols(f"{letter}1:{basis.variables + 1}") for letter in letters)
    affine, forms = [sympy.S.One, *user], np.column_stack([-inverse @ offset, inverse])
    angles = basis.angle_matrix @ np.vstack([forms, np.eye(1, len(affine))])
    waves = [wave(combination(angle, affine)) for angle in angles for wave in (sympy.sin, sympy.cos)]

    growth = (np.abs(inverse) @ (np.abs(offset) + np.abs(matrix).max(axis=1))).max()
    if growth <= _LARGEST_CANCELLATION ** (1 / sum(basis.monomials[-1])):
        (monomials, weights), brackets = _multiplied_out(basis, forms), {}
    else:
        monomials, weights = list(basis.monomials), np.eye(len(basis))
        brackets = {z: combination(form, affine) for z, form in zip(scaled, forms, strict=True)}
    generators = [*(brackets or user), *waves]
    return _Terms([sympy.Mul(*map(pow, generators, powers)) for powers in monomials], weights, brackets)


def _multiplied_out(basis: Basis, forms: Array) -> tuple[list[Monomial], Array]:
    """The basis with an affine form put in for each variable: new monomials, and their weights in the old."""
    sums: list[dict[Monomial, float]] = [{basis.monomials[0]: 1.0}]
    for parent, generator in basis.recipe[1:].tolist():
        constant, *slopes = forms[generator].tolist() if generator < basis.variables else [0.0]
        factors = list(enumerate(slopes)) or [(generator, 1.0)]
        product: dict[Monomial, float] = defaultdict(float)
        for monomial, weight in sums[parent].items():
            product[monomial] += weight * constant
            for variable, slope in factors:
                product[shifted(monomial, variable, 1)] += weight * slope
        sums.append({monomial: weight for monomial, weight in product.items() if weight})
    monomials = sorted(set().union(*sums))
    return monomials, np.array([[terms.get(monomial, 0.0) for terms in sums] for monomial in monomials])


def combination(weights: Array, terms: Sequence[Any]) -> Any:
    import sympy

    pairs = zip(weights.tolist(), terms, strict=True)
    return sympy.Add(*(number(weight) * term for weight, term in pairs if weight))


def number(value: float) -> float:
    """A small whole number as an int, so that x1 is not written 1.0*x1."""
    return round(value) if abs(value) < 1e6 and abs(value - round(value)) <= 4e-16 * abs(value) else value


def _rounded(expression: Any) -> Any:
    import sympy

    return expression.xreplace({n: sympy.Float(n, _PRINTED_DIGITS) for n in expression.atoms(sympy.Float)})
