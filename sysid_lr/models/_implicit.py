"""The system behind linear and polynomial models: coefficients, scaling and proof, and their saved form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate, check, find_witness
from sysid_lr.models._fields import matrix, require, vector
from sysid_lr.models._scaled_system import (
    ScaledSystem,
    as_matrices,
    saved_array,
    saved_counts,
    saved_delays,
    saved_scaling,
    saved_struct,
)
from sysid_lr.models._scaling import Scaling
from sysid_lr.objectives._dynamics import Dynamics
from sysid_lr.objectives._polynomial import polynomial_dynamics
from sysid_lr.sos._basis import Basis
from sysid_lr.sos._stable_set import Witness
from sysid_lr.sos._structure import Coefficients, Structure

_RANGE = 900  # binary orders of magnitude either side of 1, which leaves room for the certificate's factors


@dataclass(frozen=True, eq=False)
class ImplicitSystem(ScaledSystem):
    """e(z+) = f(z, us), ys = g(z, us) in scaled units, driven by inputs that are `delays` samples old."""

    structure: Structure
    coefficients: Coefficients
    scaling: Scaling
    witness: Witness | None
    delays: tuple[int, ...]

    @classmethod
    def from_user(
        cls, structure: Structure, coefficients: Coefficients, metric: Array | None
    ) -> "ImplicitSystem":
        """From coefficients in the user's units, with a proof if the search finds one."""
        order, inputs = structure.order, structure.inputs.variables
        if metric is not None and not np.allclose(
            metric, metric.T, rtol=1e-9, atol=1e-12 * np.abs(metric).max()
        ):
            raise ValueError("P must be symmetric. Give (P + P') / 2, or leave it out.")
        e, f, g = coefficients
        gain = _scale(e, np.hstack([e, f]))
        sizes = np.array([_scale(row[: structure.g_terms], row) for row in g])
        scaled = Coefficients(e / gain, f / gain, g / sizes[:, None])
        found = find_witness(structure, scaled, None if metric is None else metric / gain)
        witness, factor = found or (None, 1.0)
        scaling = Scaling.identity(order, inputs, structure.outputs)
        scaling = replace(scaling, y_matrix=np.diag(sizes * factor), gain=gain)
        return cls(structure, scaled._replace(g=scaled.g / factor), scaling, witness, (0,) * inputs)

    def certify(self, exact: bool = False) -> Certificate:
        return check(self.structure, self.coefficients, self.witness, exact)

    @property
    def metric(self) -> Array | None:
        return None if self.witness is None else self.scaling.quadratic_form(self.witness.metric)

    @property
    def dynamics(self) -> Dynamics:
        return polynomial_dynamics(self.structure, self.coefficients)

    def evaluate(self, x: Array, u: Array) -> Coefficients:
        """e, f and g at each row of x and u, in the user's units."""
        values = self.structure.states.values(self.scaling.scale_states(x))
        e, f, g = self.structure.evaluate(self.coefficients, values, self.driving(u))
        return Coefficients(self.scaling.equations(e), self.scaling.equations(f), self.scaling.outputs(g))

    def jacobians(self, z: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """At an equilibrium, where the Jacobian of e is the same before and after the step."""
        structure, coefficients = self.structure, self.coefficients
        states, inputs = structure.states, structure.inputs
        E, F, G = (
            states.jacobians(block, states.values(z[None]))[0] for block in structure.state_part(coefficients)
        )
        gradients = inputs.gradients(inputs.values(self.scaling.scale_inputs(u[None])))[0]
        slopes = np.pad(gradients.T, ((1, 0), (0, 0)))[list(structure.input_terms)]
        K = coefficients.f[:, structure.f_terms :] @ slopes
        D = coefficients.g[:, structure.g_terms :] @ slopes[: structure.g_inputs]
        return np.linalg.solve(E, F), np.linalg.solve(E, K), G, D


def _scale(leading: Array, coefficients: Array) -> float:
    """A power of two near the largest leading coefficient, by which all of them divide exactly.

    It stays nearer to 1 where a quotient would underflow or overflow, as that would change the model.
    """
    if not leading.any():
        return 1.0
    wanted, exponents = np.frexp(np.abs(leading).max())[1], np.frexp(coefficients[coefficients != 0])[1]
    lowest, highest = min(exponents.max() - _RANGE, 0), max(exponents.min() + _RANGE, 0)
    return float(np.ldexp(1.0, min(np.clip(wanted, lowest, highest), 1023)))


def system_to_fields(system: ImplicitSystem) -> dict[str, Any]:
    """The saved struct `Implicit`. docs/file-format.md describes the fields."""
    structure = system.structure
    fields: dict[str, Any] = {
        **system.coefficients._asdict(),
        "StatePowers": structure.states.monomials,
        "StateAngles": structure.states.angle_matrix,
        "InputPowers": structure.inputs.monomials,
        "InputAngles": structure.inputs.angle_matrix,
        "StateTerms": structure.state_terms,
        "InputTerms": np.add(structure.input_terms, 1),
        **system._scaling_fields(),
    }
    if system.witness is not None:
        metric, gram, rows = system.witness
        fields |= {"P": metric, "Gram": gram, "GramRows": [(index + 1, *powers) for index, powers in rows]}
    return as_matrices(fields)


def system_from_fields(model_fields: Mapping[str, Any]) -> ImplicitSystem:
    fields = saved_struct(model_fields, "Implicit")
    structure = _structure(fields)
    blocks = zip("efg", require(fields, "e", "f", "g"), structure.shapes, strict=True)
    coefficients = Coefficients(*(matrix(name, value, *shape) for name, value, shape in blocks))
    inputs = structure.inputs.variables
    witness = _witness(fields, structure) if "Gram" in fields else None
    scaling = saved_scaling(fields, structure.order, inputs, structure.outputs)
    return ImplicitSystem(structure, coefficients, scaling, witness, saved_delays(fields, inputs))


def _basis(fields: Mapping[str, Any], kind: str) -> Basis:
    variables, angles = saved_array(fields, f"{kind}Offset").size, saved_array(fields, f"{kind}Angles")
    count = len(angles) if angles.size else 0
    angles = matrix(f"{kind}Angles", angles, count, variables + 1)
    powers = saved_counts(fields, f"{kind}Powers")
    basis = Basis(variables, tuple(map(tuple, powers.tolist())), tuple(map(tuple, angles.tolist())))
    if powers.shape[1] != variables + 2 * count or not basis.is_closed():
        raise ValueError(f"{kind}Powers is not a basis in {variables} variable(s) and {count} angle(s).")
    return basis


def _structure(fields: Mapping[str, Any]) -> Structure:
    states, inputs = _basis(fields, "State"), _basis(fields, "Input")
    counts = saved_counts(fields, "StateTerms", states.variables, len(states) - 1)
    e, f, g = map(int, vector("StateTerms", counts, 3))
    input_terms = tuple((saved_counts(fields, "InputTerms", 1, len(inputs)).ravel() - 1).tolist())
    g_inputs = int(np.clip(saved_array(fields, "g").shape[1] - g, 0, len(input_terms)))
    return Structure(states, inputs, saved_array(fields, "OutputOffset").size, e, f, g, input_terms, g_inputs)


def _witness(fields: Mapping[str, Any], structure: Structure) -> Witness:
    order, one = structure.order, structure.states.monomials[0]
    table = saved_counts(fields, "GramRows", most=2 * order + structure.outputs + len(structure.states))
    rows = tuple((index - 1, tuple(powers)) for index, *powers in table.tolist())
    # Without a plain row for each entry of v, a positive definite Gram matrix would not prove strictness.
    plain = {(index, one) for index in range(2 * order + structure.outputs)}
    if table.shape[1] != 1 + len(one) or not plain <= set(rows):
        raise ValueError("GramRows does not fit the order and the outputs of the model.")
    metric = matrix("P", saved_array(fields, "P"), order, order)
    return Witness(metric, matrix("Gram", saved_array(fields, "Gram"), len(rows), len(rows)), rows)
