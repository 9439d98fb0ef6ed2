"""Check a proof of contraction, and search for one where a model came without."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._exact import exact_margin, rational
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.sos._gram import gram_identity, symmetric, upper_triangle
from sysid_lr.sos._reduction import reduce_structure
from sysid_lr.sos._stable_set import StableSet, Witness
from sysid_lr.sos._structure import Coefficients, Structure

_EPSILON = float(np.finfo(float).eps)
_LARGEST_MISMATCH = 1e-10  # beyond this the difference is an edit, not rounding
NO_CERTIFICATE = "the model has no stability certificate, and its simulation may diverge."


@dataclass(frozen=True)
class Certificate:
    """The verdict of `certify()`. It is true if `ok` is, and unpacks as ``ok, margin``.

    Attributes
    ----------
    ok : bool
        Whether the model is proved to be what `kind` says.
    margin : float
        The least eigenvalue of the certificate's matrix, scaled to a unit diagonal, less an allowance for any
        rounding. It is positive if and only if `ok`. It measures the proof, not the speed of decay.
    reason : str
        Why the check failed.
    kind : {"contracting", "bounded", None}
        What is proved. Any two runs of a contracting model under one input converge; a stable linear model
        is contracting. A bounded model only cannot diverge. It is None if nothing is proved.
    exact : bool
        Whether this is the verdict of ``certify(exact=True)``, whose proof is in rational arithmetic.
    """

    ok: bool
    margin: float
    reason: str = ""
    kind: str | None = "contracting"
    exact: bool = False

    def __post_init__(self) -> None:
        if not self.ok:
            object.__setattr__(self, "kind", None)

    def __bool__(self) -> bool:
        return self.ok

    def __iter__(self) -> Iterator[bool | float]:
        return iter((self.ok, self.margin))

    def __str__(self) -> str:
        if not self.ok:
            return f"NOT certified: {self.reason}"
        return f"Certified {self._claim} ({'exact proof, ' if self.exact else ''}margin {self.margin:.2g})"

    @property
    def _claim(self) -> str:
        return "bounded: it cannot diverge" if self.kind == "bounded" else "stable"


def refusal(reason: str, margin: float = -np.inf, exact: bool = False) -> Certificate:
    return Certificate(False, margin, reason, exact=exact)


def rounded_margin(matrix: Array, errors: Array) -> float:
    """Positive only if every symmetric matrix within `errors` of this one is positive definite."""
    if not (matrix.diagonal() > 0).all():
        return -np.inf
    to_unit = np.outer(*[1 / np.sqrt(matrix.diagonal())] * 2)
    scaled, allowance = to_unit * matrix, np.linalg.norm(to_unit * errors)
    if not (np.isfinite(scaled).all() and np.isfinite(allowance)):
        return -np.inf
    eigenvalues = np.linalg.eigvalsh(scaled)
    return float(eigenvalues[0] - allowance - len(eigenvalues) * _EPSILON * eigenvalues[-1])


def check(
    structure: Structure, coefficients: Coefficients, witness: Witness | None, exact: bool = False
) -> Certificate:
    """Verify v'M(x)v = w'Qw term by term, and that Q stays positive definite under the difference."""
    refuse = functools.partial(refusal, exact=exact)
    uncovered = refuse("the model has terms that its certificate does not cover. Was it edited?")
    if witness is None:
        return refuse(NO_CERTIFICATE)
    identity = gram_identity(structure, witness.rows, True)
    model = np.concatenate([coefficients.flat(), upper_triangle(witness.metric), [1.0]])
    gram = upper_triangle(witness.gram)
    if not (np.isfinite(model).all() and np.isfinite(gram).all()):
        return refuse("some of the model's numbers are not finite. Was it edited?")
    if not all(np.array_equal(matrix, matrix.T) for matrix in (witness.metric, witness.gram)):
        return refuse("P or the Gram matrix is not symmetric. Was it edited?")
    if not (witness.gram.diagonal() > 0).all():
        return refuse("the Gram matrix is not positive definite.")

    difference = np.abs(identity.from_model @ model - identity.from_gram @ gram)
    if difference[identity.pivots < 0].any():
        return uncovered
    rounding = (
        2 * _EPSILON * (abs(identity.from_model) @ np.abs(model) + abs(identity.from_gram) @ np.abs(gram))
    )
    to_unit = 1 / np.sqrt(np.outer(witness.gram.diagonal(), witness.gram.diagonal()))
    errors, edits = (
        symmetric(identity.onto_pivots @ part)
        for part in (difference + rounding, np.maximum(difference - rounding, 0))
    )
    mismatch = float(np.linalg.norm(to_unit * errors))
    if not (np.linalg.norm(to_unit * edits) <= _LARGEST_MISMATCH and np.isfinite(mismatch)):
        return refuse("the coefficients do not match the certificate. Were they edited?", -mismatch)

    if not exact:
        margin = rounded_margin(witness.gram, errors)
    elif (projected := identity.projected(rational(model), rational(gram))) is None:
        return uncovered
    else:
        margin = exact_margin(symmetric(projected))
    if margin > 0:
        return Certificate(True, margin, exact=exact)
    return refuse("the Gram matrix is not positive definite.", margin)


def find_witness(
    structure: Structure, coefficients: Coefficients, metric: Array | None
) -> tuple[Witness, float] | None:
    """A witness for the model with g divided by a factor, and that factor. It has no effect on stability."""
    flat = coefficients.flat()
    structure = replace(structure, pinned=frozenset(np.flatnonzero(flat == 0).tolist()))
    if reduce_structure(structure, True)[1]:
        return None
    stable = StableSet(structure)
    known = (
        flat[structure.free] if metric is None else np.append(flat[structure.free], upper_triangle(metric))
    )
    # The constant of the map is the identity block of M. Its multiple is the square of the factor.
    unknown = sparse.hstack([sparse.csc_array(stable.constant[:, None]), stable.matrix[:, len(known) :]])
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            point = interior_point(Cone(stable.matrix[:, : len(known)] @ known, unknown))
    except ValueError:  # coefficients that lie too far apart overflow the search before it starts
        return None
    if point is None:
        return None
    factor = float(np.sqrt(point[0]))
    known[: len(structure.free)] = coefficients._replace(g=coefficients.g / factor).flat()[structure.free]
    return stable.witness(np.concatenate([known, point[1:]])), factor
