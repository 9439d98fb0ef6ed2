"""The system behind both implicit model classes: coefficients, scaling and proof, and their saved form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate, check, find_witness
from sysid_lr.models._fields import matrix, real_array, require, vector
from sysid_lr.models._linear import output_weights
from sysid_lr.models._scaling import Scaling
from sysid_lr.objectives._initial_state import InitialStateFit
from sysid_lr.objectives._sensitivity import polynomial_dynamics
from sysid_lr.objectives._simulation import simulate
from sysid_lr.sos._basis import Basis
from sysid_lr.sos._stable_set import Witness
from sysid_lr.sos._structure import Coefficients, Structure

_RANGE = 900  # binary orders of magnitude either side of 1, which leaves room for the certificate's factors


@dataclass(frozen=True, eq=False)
class ImplicitSystem:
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

    def evaluate(self, x: Array, u: Array) -> Coefficients:
        """e, f and g at each row of x and u, in the user's units."""
        values = self.structure.states.values(self.scaling.scale_states(x))
        e, f, g = self.structure.evaluate(self.coefficients, values, self.driving(u))
        return Coefficients(self.scaling.equations(e), self.scaling.equations(f), self.scaling.outputs(g))

    def driving(self, u: Array) -> Array:
        return self.structure.input_values(self.scaling.scale_inputs(u))

    def simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        """The outputs, and the states up to the one after the last input. `u` is already delayed."""
        start = self.scaling.scale_states(x0)
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            outputs, states = simulate(self.structure, self.coefficients, self.driving(u), start)
            return self.scaling.outputs(outputs), self.scaling.states(states)

    def initial_state(self, u: Array, y: Array, known: Array) -> Array:
        """The least-squares one, each output weighted by one over its spread. `u` is already delayed."""
        scaling = self.scaling
        signals = scaling.scale_inputs(u), scaling.scale_outputs(y)
        weight = output_weights(y)[:, None] * scaling.y_matrix
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            fit = InitialStateFit(polynomial_dynamics(self.structure, self.coefficients), *signals, weight)
            return scaling.states(fit.anywhere(scaling.scale_states(known)))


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
    structure, scaling = system.structure, system.scaling
    fields: dict[str, Any] = {
        **system.coefficients._asdict(),
        "StatePowers": structure.states.monomials,
        "StateAngles": structure.states.angle_matrix,
        "InputPowers": structure.inputs.monomials,
        "InputAngles": structure.inputs.angle_matrix,
        "StateTerms": structure.state_terms,
        "InputTerms": np.add(structure.input_terms, 1),
        "InputDelay": system.delays,
        "InputOffset": scaling.u_offset,
        "InputScale": scaling.u_scale,
        "OutputOffset": scaling.y_offset,
        "OutputMatrix": scaling.y_matrix,
        "StateOffset": scaling.x_offset,
        "StateMatrix": scaling.x_matrix,
        "Gain": [scaling.gain],
    }
    if system.witness is not None:
        metric, gram, rows = system.witness
        fields |= {"P": metric, "Gram": gram, "GramRows": [(index + 1, *powers) for index, powers in rows]}
    arrays = {name: np.array(value, dtype=float) for name, value in fields.items()}
    return {name: array[:, None] if array.ndim == 1 else array for name, array in arrays.items()}


def system_from_fields(model_fields: Mapping[str, Any]) -> ImplicitSystem:
    (fields,) = require(model_fields, "Implicit")
    if not isinstance(fields, Mapping):
        raise ValueError("The field Implicit of the saved model must be a struct.")
    structure = _structure(fields)
    blocks = zip("efg", require(fields, "e", "f", "g"), structure.shapes, strict=True)
    coefficients = Coefficients(*(matrix(name, value, *shape) for name, value, shape in blocks))
    delays = vector("InputDelay", _counts(fields, "InputDelay"), structure.inputs.variables)
    witness = _witness(fields, structure) if "Gram" in fields else None
    return ImplicitSystem(
        structure, coefficients, _scaling(fields, structure), witness, tuple(map(int, delays))
    )


def _array(fields: Mapping[str, Any], name: str) -> Array:
    return np.atleast_2d(real_array(name, *require(fields, name)))


def _counts(fields: Mapping[str, Any], name: str, least: int = 0, most: int = 2**31) -> Array:
    values = _array(fields, name)
    if not ((values == np.round(values)) & (least <= values) & (values <= most)).all():
        raise ValueError(f"{name} must hold whole numbers from {least} to {most}.")
    return values.astype(int)


def _basis(fields: Mapping[str, Any], kind: str) -> Basis:
    variables, angles = _array(fields, f"{kind}Offset").size, _array(fields, f"{kind}Angles")
    count = len(angles) if angles.size else 0
    angles = matrix(f"{kind}Angles", angles, count, variables + 1)
    powers = _counts(fields, f"{kind}Powers")
    basis = Basis(variables, tuple(map(tuple, powers.tolist())), tuple(map(tuple, angles.tolist())))
    if powers.shape[1] != variables + 2 * count or not basis.is_closed():
        raise ValueError(f"{kind}Powers is not a basis in {variables} variable(s) and {count} angle(s).")
    return basis


def _structure(fields: Mapping[str, Any]) -> Structure:
    states, inputs = _basis(fields, "State"), _basis(fields, "Input")
    counts = _counts(fields, "StateTerms", states.variables, len(states) - 1)
    e, f, g = map(int, vector("StateTerms", counts, 3))
    input_terms = tuple((_counts(fields, "InputTerms", 1, len(inputs)).ravel() - 1).tolist())
    g_inputs = int(np.clip(_array(fields, "g").shape[1] - g, 0, len(input_terms)))
    return Structure(states, inputs, _array(fields, "OutputOffset").size, e, f, g, input_terms, g_inputs)


def _scaling(fields: Mapping[str, Any], structure: Structure) -> Scaling:
    order, inputs, outputs = structure.order, structure.inputs.variables, structure.outputs
    scaling = Scaling(
        vector("InputOffset", _array(fields, "InputOffset"), inputs),
        vector("InputScale", _array(fields, "InputScale"), inputs),
        vector("OutputOffset", _array(fields, "OutputOffset"), outputs),
        matrix("OutputMatrix", _array(fields, "OutputMatrix"), outputs, outputs),
        vector("StateOffset", _array(fields, "StateOffset"), order),
        matrix("StateMatrix", _array(fields, "StateMatrix"), order, order),
        float(vector("Gain", _array(fields, "Gain"), 1)[0]),
    )
    signs = [np.linalg.slogdet(scaling.x_matrix)[0], np.linalg.slogdet(scaling.y_matrix)[0], *scaling.u_scale]
    if not all(signs) or scaling.gain <= 0:
        raise ValueError("InputScale, OutputMatrix and StateMatrix must be invertible, and Gain positive.")
    return scaling


def _witness(fields: Mapping[str, Any], structure: Structure) -> Witness:
    order, one = structure.order, structure.states.monomials[0]
    table = _counts(fields, "GramRows", most=2 * order + structure.outputs + len(structure.states))
    rows = tuple((index - 1, tuple(powers)) for index, *powers in table.tolist())
    # Without a plain row for each entry of v, a positive definite Gram matrix would not prove strictness.
    plain = {(index, one) for index in range(2 * order + structure.outputs)}
    if table.shape[1] != 1 + len(one) or not plain <= set(rows):
        raise ValueError("GramRows does not fit the order and the outputs of the model.")
    metric = matrix("P", _array(fields, "P"), order, order)
    return Witness(metric, matrix("Gram", _array(fields, "Gram"), len(rows), len(rows)), rows)
