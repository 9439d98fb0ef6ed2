"""What the systems behind the implicit models share: they are stored and run in scaled units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._fields import matrix, real_array, require, vector
from sysid_lr.models._linear import output_weights
from sysid_lr.models._scaling import Scaling
from sysid_lr.objectives._dynamics import Dynamics
from sysid_lr.objectives._initial_state import InitialStateFit


class ScaledSystem:
    """e(z+) = f(z, us), ys = g(z, us), driven by inputs that are `delays` samples old.

    Its methods take and give the user's units, except for a state called z. Their inputs are already delayed.
    """

    scaling: Scaling
    delays: tuple[int, ...]

    @property
    def dynamics(self) -> Dynamics:
        raise NotImplementedError

    def evaluate(self, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """e, f and g at each row of x and u."""
        raise NotImplementedError

    def jacobians(self, z: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D at one point, in scaled units."""
        raise NotImplementedError

    @property
    def order(self) -> int:
        return len(self.scaling.x_offset)

    def driving(self, u: Array) -> Array:
        return self.dynamics.structure.input_values(self.scaling.scale_inputs(u))

    def simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        """The outputs, and the states up to the one after the last input."""
        start = self.scaling.scale_states(x0)
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            outputs, states = self.dynamics.simulate(self.driving(u), start)
            return self.scaling.outputs(outputs), self.scaling.states(states)

    def initial_state(self, u: Array, y: Array, known: Array) -> Array:
        """The least-squares one, each output weighted by one over its spread."""
        scaling = self.scaling
        signals = scaling.scale_inputs(u), scaling.scale_outputs(y)
        weight = output_weights(y)[:, None] * scaling.y_matrix
        with one_blas_thread(), np.errstate(all="ignore"):
            return scaling.states(self._best_start(*signals, weight, scaling.scale_states(known)))

    def _best_start(self, u: Array, y: Array, weight: Array, known: Array) -> Array:
        """In scaled units."""
        return InitialStateFit(self.dynamics, u, y, weight).anywhere(known)

    def _scaling_fields(self) -> dict[str, Any]:
        scaling = self.scaling
        return {
            "InputDelay": self.delays,
            "InputOffset": scaling.u_offset,
            "InputScale": scaling.u_scale,
            "OutputOffset": scaling.y_offset,
            "OutputMatrix": scaling.y_matrix,
            "StateOffset": scaling.x_offset,
            "StateMatrix": scaling.x_matrix,
            "Gain": [scaling.gain],
        }


def as_matrices(fields: Mapping[str, Any]) -> dict[str, Array]:
    """Doubles, with each vector a column."""
    arrays = {name: np.array(value, dtype=float) for name, value in fields.items()}
    return {name: array[:, None] if array.ndim == 1 else array for name, array in arrays.items()}


def saved_struct(fields: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    (struct,) = require(fields, name)
    if not isinstance(struct, Mapping):
        raise ValueError(f"The field {name} of the saved model must be a struct.")
    return struct


def saved_array(fields: Mapping[str, Any], name: str) -> Array:
    return np.atleast_2d(real_array(name, *require(fields, name)))


def saved_counts(fields: Mapping[str, Any], name: str, least: int = 0, most: int = 2**31) -> Array:
    values = saved_array(fields, name)
    if not ((values == np.round(values)) & (least <= values) & (values <= most)).all():
        raise ValueError(f"{name} must hold whole numbers from {least} to {most}.")
    return values.astype(int)


def saved_delays(fields: Mapping[str, Any], inputs: int) -> tuple[int, ...]:
    return tuple(map(int, vector("InputDelay", saved_counts(fields, "InputDelay"), inputs)))


def saved_scaling(fields: Mapping[str, Any], order: int, inputs: int, outputs: int) -> Scaling:
    scaling = Scaling(
        vector("InputOffset", saved_array(fields, "InputOffset"), inputs),
        vector("InputScale", saved_array(fields, "InputScale"), inputs),
        vector("OutputOffset", saved_array(fields, "OutputOffset"), outputs),
        matrix("OutputMatrix", saved_array(fields, "OutputMatrix"), outputs, outputs),
        vector("StateOffset", saved_array(fields, "StateOffset"), order),
        matrix("StateMatrix", saved_array(fields, "StateMatrix"), order, order),
        float(vector("Gain", saved_array(fields, "Gain"), 1)[0]),
    )
    signs = [np.linalg.slogdet(scaling.x_matrix)[0], np.linalg.slogdet(scaling.y_matrix)[0], *scaling.u_scale]
    if not all(signs) or scaling.gain <= 0:
        raise ValueError("InputScale, OutputMatrix and StateMatrix must be invertible, and Gain positive.")
    return scaling
