"""Points of the stable set that come from another model, not from a convex solve."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified._family import Estimate, Frame
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.models._certificate import check
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._lyapunov import with_lyapunov_certificate
from sysid_lr.models._scaling import Scaling
from sysid_lr.sos._stable_set import stable_set
from sysid_lr.sos._structure import Coefficients

if TYPE_CHECKING:
    from sysid_lr.estimation.certified.polynomial._family import Polynomial


def from_state_space(
    family: "Polynomial", model: Realization, x0s: Array, origin: str
) -> "Estimate[Polynomial] | None":
    """A stable explicit model as a member of a linear structure."""
    structure, order = family.structure, family.order
    gains = np.pad(np.vstack([model.B, model.D]), ((0, 0), (1, 0)))  # the constant is the first input term
    B, D = np.split(gains[:, structure.input_terms], [order])
    f, g = np.hstack([model.A, B]), np.hstack([model.C, D[:, : structure.g_inputs]])
    coefficients = Coefficients(np.eye(order), f, g)
    return certified(Estimate(family, coefficients.flat(), x0s, Frame.identity(order), origin))


def certified(estimate: "Estimate[Polynomial]") -> "Estimate[Polynomial] | None":
    """A linear model moved into the stable set by a Lyapunov equation, or None if it is too near its edge."""
    structure, order = estimate.family.structure, estimate.family.order
    scaling = Scaling.identity(order, structure.inputs.variables, structure.outputs)
    system = ImplicitSystem(structure, structure.expand(estimate.unknowns), scaling, None, ())
    system = with_lyapunov_certificate(system)
    if system.witness is None:
        return None
    # The certificate is for outputs divided by a factor. Scaling e, f and P by its square undoes that.
    factor, (e, f, g), scaling = system.scaling.y_matrix[0, 0], system.coefficients, system.scaling
    frame = estimate.frame.after(scaling.x_offset, scaling.x_matrix)
    moved = replace(estimate, starts=scaling.scale_states(estimate.starts), frame=frame)
    coefficients = Coefficients(factor**2 * e, factor**2 * f, factor * g)
    return _with_linear(moved, coefficients, factor**2 * np.eye(order))


def rewhitened(estimate: "Estimate[Polynomial]", signals: Signals) -> "Estimate[Polynomial]":
    """The same linear model in the basis where its simulated states are white, as polynomials need."""
    structure, order = estimate.family.structure, estimate.family.order
    states, has_offset = np.vstack(estimate.run(signals.experiments).states), 0 in structure.input_terms
    mean = states.mean(axis=0) * has_offset
    spread, axes = np.linalg.eigh((states - mean).T @ (states - mean) / len(states))
    if not spread[-1] > 0:
        return estimate
    to_old = axes * np.sqrt(np.maximum(spread, 1e-6 * spread[-1]))

    stable = stable_set(structure)
    _, f, g = coefficients = stable.coefficients(estimate.unknowns)
    E, F, G = structure.state_part(coefficients)
    f, g = np.hstack([F @ to_old, f[:, order:]]), np.hstack([G @ to_old, g[:, order:]])
    if has_offset:
        f[:, order] += (F - E) @ mean
        g[:, order] += G @ mean
    metric = to_old.T @ stable.witness(estimate.unknowns).metric @ to_old
    starts = np.linalg.solve(to_old, (estimate.starts - mean).T).T
    moved = replace(estimate, starts=starts, frame=estimate.frame.after(mean, to_old))
    return _with_linear(moved, Coefficients(to_old.T @ E @ to_old, to_old.T @ f, g), metric) or estimate


def _with_linear(
    estimate: "Estimate[Polynomial]", coefficients: Coefficients, metric: Array
) -> "Estimate[Polynomial] | None":
    stable = stable_set(estimate.family.structure)
    unknowns = stable.unknowns(coefficients, metric, np.zeros((len(stable.rows),) * 2))
    return None if estimate.family.cone.factor(unknowns) is None else replace(estimate, unknowns=unknowns)


def embedded(
    estimate: "Estimate[Polynomial]", family: "Polynomial", signals: Signals, loss: float
) -> "Estimate[Polynomial]":
    """The estimate in a richer structure, with a training error at most 1 + `loss` times its own.

    It needs new top terms in e to be strictly inside. They are as large as that loss allows.
    """
    if estimate.family.is_linear:  # refinement has let its states drift from white
        estimate = rewhitened(estimate, signals)
    structure, lower = family.structure, estimate.family.structure
    inner, stable = stable_set(lower), stable_set(structure)
    on_boundary, known = stable.embedded(inner, estimate.unknowns), lower.degrees.e // 2
    size = np.trace(inner.witness(estimate.unknowns).metric) / structure.order
    weights = [size * 0.1 ** (k - 1) * (k > known) for k in range(structure.degrees.e // 2 + 1)]
    inwards = stable.radial_point(weights, np.zeros((structure.order,) * 2))
    result = None
    for share in 0.1 ** np.arange(1, 16):
        unknowns = on_boundary + share * inwards
        if result and not check(structure, stable.coefficients(unknowns), stable.witness(unknowns)):
            break  # any smaller, and rounding would swamp the proof
        result = replace(estimate, family=family, unknowns=unknowns).scored(signals)
        if result.training_error <= (1 + loss) * estimate.training_error:
            break
    return result or estimate
