"""certify(exact=True) and its arithmetic, against sympy and on cases that floating point cannot decide."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import sympy
from support.nonlinear_plants import as_data, pendulum

from sysid_lr import ImplicitPolyModel, LTIImplicitModel, idpoly, idss, idtf, lrest
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._exact import exact_margin, inverse, is_positive_definite, product, rational, root_above
from sysid_lr.sos._gram import gram_identity, symmetric, upper_triangle


def in_sympy(matrix):
    return sympy.Matrix(rational(matrix).tolist())


def has_positive_minors(matrix):
    return all(in_sympy(matrix[:k, :k]).det() > 0 for k in range(1, len(matrix) + 1))


def test_definiteness_is_sympys_where_rounding_decides_it():
    rng, verdicts = np.random.default_rng(0), []
    for size in [2, 3, 4, 5] * 10:
        root = rng.normal(size=(size, size - 1)) * 10.0 ** rng.integers(-30, 30, (size, 1))
        matrix = symmetric(upper_triangle(root @ root.T))  # singular, but for rounding
        verdicts.append(has_positive_minors(matrix))
        assert is_positive_definite(matrix) == (exact_margin(matrix) > 0) == verdicts[-1]
    assert 10 < sum(verdicts) < 30


@pytest.mark.parametrize("sign", [-1, 0, 1])
@pytest.mark.parametrize("digits", [5, 40, 400], ids=["one rotation", "several", "elimination"])
def test_the_least_eigenvalue_may_be_as_small_as_it_likes(sign, digits):
    root = np.random.default_rng(1).normal(size=(6, 5))
    matrix = product(root, root.T) + rational(np.eye(6)) * Fraction(sign, 10**digits)
    assert is_positive_definite(matrix) == (sign > 0)


def test_inverses_and_roots():
    matrix = np.random.default_rng(2).normal(size=(4, 4)) * (1 - np.eye(4))
    assert in_sympy(inverse(matrix)) == in_sympy(matrix).inv()
    with pytest.raises(np.linalg.LinAlgError):
        inverse(np.array([[1.0, 2.0], [2.0, 4.0]]))
    for square in (Fraction(2), Fraction(4), Fraction(1, 3 * 10**200)):
        assert square <= Fraction(root_above(square)) ** 2 <= square * Fraction(1 + 1e-15)


def test_the_projected_gram_matrix_meets_the_identity_exactly():
    """Three times the frequency 0.1 is no float, so the weights of the identity must not be rounded."""
    system = ImplicitPolyModel(["x1"], ["x1/2 + sin(0.1*x1)**3 + u1"], ["x1"])._system
    (metric, gram, rows), states = system.witness, system.structure.states
    model = np.concatenate([system.coefficients.flat(), metric[0], [1]])
    identity = gram_identity(system.structure, rows, True)
    projected = in_sympy(symmetric(identity.projected(rational(model), rational(upper_triangle(gram)))))

    x, sine, cosine, *v = sympy.symbols("x s c v1:4")
    rate, P = (sympy.Rational(value) for value in (states.angles[0][0], metric.item()))
    terms = [x**i * sine**j * cosine**k for i, j, k in states.monomials]

    def slope(row):
        total = sum(sympy.Rational(value) * term for value, term in zip(row, terms[1:], strict=False))
        return total.diff(x) + rate * (cosine * total.diff(sine) - sine * total.diff(cosine))

    E, F, G = (slope(block[0]) for block in system.structure.state_part(system.coefficients))
    M, v = sympy.Matrix([[2 * E - P, F, G], [F, P, 0], [G, 0, 1]]), sympy.Matrix(v)
    w = sympy.Matrix([v[entry] * x**i * sine**j * cosine**k for entry, (i, j, k) in rows])
    difference = sympy.expand((v.T * M * v - w.T * projected * w)[0])
    assert sympy.rem(difference, cosine**2 + sine**2 - 1, cosine) == 0
    assert projected != in_sympy(gram)


def test_a_fitted_model_with_sines_passes_and_says_that_the_proof_is_exact():
    record = pendulum(100, noise=0.01)
    terms = {"f": ["x1", "x2", "sin(x1)", "u1"]}
    model = lrest(as_data(record), 2, Terms=terms, States=record[2], Refine=False)
    rounded, exact = model.certify(), model.certify(exact=True)
    assert (exact.ok, exact.kind, exact.exact, rounded.exact) == (True, "contracting", True, False)
    assert exact.margin == pytest.approx(rounded.margin, rel=1e-3)
    assert "exact" in str(exact)
    assert "exact" not in str(rounded)


@pytest.mark.parametrize("pole", [math.nextafter(1, 0), 1.0, math.nextafter(1, 2)])
def test_a_gram_matrix_on_the_edge_is_decided(pole):
    """The stored Gram matrix is the same for all three, and singular."""
    system = ImplicitPolyModel(["x1"], ["x1/2"], ["0*x1"])._system
    one = np.ones((1, 1))
    witness = system.witness._replace(metric=one, gram=scipy.linalg.block_diag(np.ones((2, 2)), 1))
    coefficients = system.coefficients._replace(e=one, f=pole * one)
    system = replace(system, coefficients=coefficients, witness=witness)
    assert not system.certify()
    assert system.certify(exact=True).ok == (pole < 1)


def test_a_stored_A_that_is_unstable_by_rounding_fails():
    last_row = [2.9999890565895337, -2.9999781132389463, 0.9999890566494126]
    assert sum(map(Fraction, last_row)) >= 1  # so a real pole is at 1 or beyond
    source = idss(np.vstack([last_row, np.eye(2, 3)]), [1, 0, 0], [0, 0, 1], 0)
    with pytest.raises(ValueError, match="cannot be certified"):
        LTIImplicitModel.from_statespace(source)

    system = LTIImplicitModel(E=1, F=1 - 1e-13, K=1, C=1)._system
    model = LTIImplicitModel._from_system(system, matrices=(1.0, 1.0, 1.0, 0.0))
    assert system.certify(exact=True)
    assert "pole of A" in model.certify().reason
    assert "pole of A" in model.certify(exact=True).reason


def test_a_large_linear_model_with_delay_lines():
    rng = np.random.default_rng(3)
    A = 0.999 * np.linalg.qr(rng.normal(size=(20, 20)))[0]
    source = idss(A, rng.normal(size=(20, 2)), rng.normal(size=(2, 20)), 0)
    system = replace(LTIImplicitModel.from_statespace(source)._system, delays=(30, 50))
    assert LTIImplicitModel._from_system(system).certify(exact=True)


@pytest.mark.parametrize(("order", "cutoff"), [(14, 0.1), (14, 0.02), (8, 0.01), (8, 0.002)])
def test_a_companion_matrix_has_the_verdict_of_its_polynomial(order, cutoff):
    denominator = scipy.signal.butter(order, cutoff)[1]
    model = idss(scipy.linalg.companion(denominator), np.eye(order)[0], np.eye(order)[0], 0)
    roots = sympy.Poly(rational(denominator).tolist(), sympy.Symbol("z")).nroots(n=30, maxsteps=500)
    is_stable = bool(max(map(abs, roots)) < 1)
    for each in (model, idpoly(denominator, [0, 1]), idtf([1], denominator, Ts=1)):
        certificate = each.certify(exact=True)
        assert (certificate.ok, certificate.exact) == (is_stable, True)


@pytest.mark.parametrize("damping", [1e-30, 0.0, -1e-30, 0.1, -0.1])
def test_a_continuous_chain_of_springs_is_stable_only_with_damping(damping):
    A = np.eye(14, k=1) - np.eye(14, k=-1) - damping * np.diag(np.eye(14)[0])
    assert idss(A, np.ones(14), np.ones(14), 0, Ts=0).certify(exact=True).ok == (damping > 0)


def test_what_a_certificate_says():
    assert str(Certificate(True, 0.5)) == "Certified stable (margin 0.5)"
    assert Certificate(True, 0.5).kind == idss(0.5, 1, 1, 0).certify().kind == "contracting"
    assert Certificate(False, -1, "no").kind is None
    bounded = Certificate(True, 0.5, kind="bounded", exact=True)
    assert str(bounded) == "Certified bounded: it cannot diverge (exact proof, margin 0.5)"
    assert tuple(bounded) == (True, 0.5)
