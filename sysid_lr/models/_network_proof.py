"""Check the proof that a network contracts or is bounded, and search for one where it came without."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._certificate import NO_CERTIFICATE, Certificate, refusal, rounded_margin
from sysid_lr.models._exact import exact_margin, rational
from sysid_lr.models._lmi import cone_of, interior_ray
from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._normal_form import state_sizes
from sysid_lr.network._inequalities import boundedness, contraction
from sysid_lr.network._layout import Weights
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.sos._gram import symmetric

Inequality: TypeAlias = Callable[[Weights, Array], Array]

_INEQUALITIES: dict[str, Inequality] = {"contracting": contraction, "bounded": boundedness}
_EPSILON = float(np.finfo(float).eps)


class NetworkProof(NamedTuple):
    """The fields of a `NetworkSystem` that a search settles. Without a proof `metric` is None."""

    weights: Weights
    metric: Array | None
    kind: str


def check_network(system: NetworkSystem, exact: bool = False) -> Certificate:
    """Verify all that the theorem of the system's kind assumes."""
    scaling = system.scaling
    maps = scaling.u_scale, scaling.y_matrix, scaling.x_matrix
    is_finite = all(
        np.isfinite(part).all() for part in (scaling.u_offset, scaling.y_offset, scaling.x_offset, *maps)
    )
    if not (is_finite and scaling.u_scale.all()):
        return refusal("the model's scaling is zero or not finite. Was it edited?", exact=exact)
    return _check(NetworkProof(system.weights, system.metric, system.kind), system.limits, exact)


def _check(proof: NetworkProof, limits: Array, exact: bool) -> Certificate:
    weights, P, kind = proof
    if P is None:
        return refusal(NO_CERTIFICATE, exact=exact)
    if flaw := _flaw(weights, P, limits, kind):
        return refusal(f"{flaw} Was the model edited?", exact=exact)
    if exact:
        margin = exact_margin(_INEQUALITIES[kind](Weights(*map(rational, weights)), rational(P)))
    else:
        with np.errstate(all="ignore"):
            matrix = _INEQUALITIES[kind](weights, P)
            rounding = np.zeros(matrix.shape)  # only E + E' - P is rounded
            rounding[: len(P), : len(P)] = (
                2 * _EPSILON * (np.abs(weights.E) + np.abs(weights.E.T) + np.abs(P))
            )
            margin = rounded_margin(matrix, rounding)
    if margin > 0:
        return Certificate(True, margin, kind=kind, exact=exact)
    return refusal(
        "the weights do not satisfy the certificate's inequality. Were they edited?", margin, exact
    )


def _flaw(weights: Weights, P: Array, limits: Array, kind: str) -> str:
    """The first assumption, other than the inequality, that does not hold."""
    if kind not in _INEQUALITIES:
        return f"there is no certificate of the kind {kind!r}."
    if not (np.isfinite(weights.flat()).all() and np.isfinite(P).all() and (limits > -np.inf).all()):
        return "some of its numbers are not finite."
    if not (weights.L > 0).all():
        return "L is not positive."
    if np.triu(weights.blocks(weights.of_units).w).any():
        return "D11 is not strictly lower triangular."
    if not np.array_equal(P, P.T):
        return "P is not symmetric."
    if kind == "bounded" and not np.isfinite(limits).all():
        return "a unit has no limit, so nothing bounds it."
    return ""


def find_network_proof(weights: Weights, limits: Array) -> NetworkProof:
    """The strongest proof that a search finds. L must have no zero, and E must be invertible.

    Where no P fits the weights as they are, the equations are multiplied by matrices so that one does. That
    leaves the model the same, but for rounding.
    """
    kinds = ["contracting", "bounded"] if np.isfinite(limits).all() else ["contracting"]
    with one_blas_thread(), np.errstate(all="ignore"):
        for kind in kinds:
            for candidate in _candidates(weights, _INEQUALITIES[kind]):
                if _check(proof := NetworkProof(*candidate, kind), limits, False):
                    return proof
    return NetworkProof(weights, None, kinds[-1])


def _candidates(weights: Weights, inequality: Inequality) -> Iterator[tuple[Weights, Array]]:
    order, units = len(weights.E), len(weights.L)
    pairs = order * (order + 1) // 2
    point = interior_point(cone_of(lambda point: inequality(weights, symmetric(point)), pairs))
    if point is not None:
        yield weights, symmetric(point)

    # The search runs in units of the states and of w in which the network is balanced.
    plain, inner = explicit_weights(weights), order + units
    links = np.vstack([plain.of_states, plain.of_units])
    sizes = state_sizes(links[:, :inner], links[:, inner:-1], plain.of_outputs[:, :inner])
    links[:, :inner] *= sizes / sizes[:, None]
    balanced = plain._replace(of_states=links[:order], of_units=links[order:])

    def rescaled(weights: Weights, point: Array, sizes: Array) -> tuple[Weights, Array]:
        P = symmetric(point[:pairs]) / np.outer(sizes[:order], sizes[:order])
        L = point[pairs:] / sizes[order:] ** 2 if inequality is contraction else np.ones(units)
        return multiplied(weights, P, L), P

    point = interior_ray(lambda point: inequality(*rescaled(balanced, point, np.ones(inner))), pairs + units)
    if point is not None:
        yield rescaled(plain, point, sizes)


def explicit_weights(weights: Weights) -> Weights:
    """The same network with L = I and E = I."""
    order, units = len(weights.E), len(weights.L)
    return Weights(np.ones(units), np.eye(order), *np.split(weights.explicit(), [units, units + order]))


def multiplied(weights: Weights, of_states: Array, of_units: Array) -> Weights:
    """The same network, with the states' equations times a matrix and each unit's times a number."""
    L, E, units, states, outputs = weights
    return Weights(of_units * L, of_states @ E, of_units[:, None] * units, of_states @ states, outputs)
