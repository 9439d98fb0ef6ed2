"""The system behind a network model: its weights, scaling and proof, and their saved form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from sysid_lr._checks import one_of
from sysid_lr._typing import Array
from sysid_lr.models import _scaled_system as saved
from sysid_lr.models._fields import require
from sysid_lr.models._lasting_start import lasting_start
from sysid_lr.models._network_matrices import SIDES, named_weights, read_limits, read_metric, read_weights
from sysid_lr.models._scaled_system import ScaledSystem
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.objectives._network import NetworkDynamics, ramp

KINDS = "contracting", "bounded"
_SCATTERED = 32
_NEAREST = 1e-3  # of the scattered states to the centre, against the farthest


@dataclass(frozen=True, eq=False)
class NetworkSystem(ScaledSystem):
    """A network in scaled units, driven by inputs that are `delays` samples old."""

    weights: Weights
    metric: Array | None  # the P of its certificate
    limits: Array  # w = ramp(min(v, limits)); infinite for a unit that does not saturate
    kind: str  # what the certificate claims: "contracting" or "bounded"
    scaling: Scaling
    delays: tuple[int, ...]

    @property
    def units(self) -> int:
        return len(self.weights.L)

    @property
    def dynamics(self) -> NetworkDynamics:
        return NetworkDynamics(Layout.of(self.weights), self.weights, self.limits)

    def in_user_units(self) -> Weights:
        """The first two equations are multiplied as `Scaling` says, so the inequalities keep their form."""
        scaling, (L, E, of_units, of_states, _) = self.scaling, self.weights
        E, change = scaling.quadratic_form(E), self._signal_change
        of_states = scaling.equations((of_states @ change).T).T
        of_states[:, -1] += E @ scaling.x_offset
        of_outputs = self.explicit_in_user_units()[self.units + self.order :]
        return Weights(scaling.gain * L, E, scaling.gain * of_units @ change, of_states, of_outputs)

    def explicit_in_user_units(self) -> Array:
        """The matrix that takes the user's [x, w, u, 1] to [v, x+, y]."""
        scaling = self.scaling
        unscale = scipy.linalg.block_diag(np.eye(self.units), scaling.x_matrix, scaling.y_matrix)
        matrix = unscale @ self.weights.explicit() @ self._signal_change
        matrix[self.units :, -1] += np.concatenate([scaling.x_offset, scaling.y_offset])
        return matrix

    @property
    def _signal_change(self) -> Array:
        """Takes the user's [x, w, u, 1] to the scaled one."""
        scaling, units = self.scaling, self.units
        change = scipy.linalg.block_diag(scaling.x_inverse, np.eye(units), np.diag(1 / scaling.u_scale), 1)
        change[:, -1] -= change @ np.concatenate([scaling.x_offset, np.zeros(units), scaling.u_offset, [0]])
        return change

    def evaluate(self, x: Array, u: Array) -> tuple[Array, Array, Array]:
        scaling, weights = self.scaling, self.weights
        signals = self.dynamics.signals(self.driving(u), scaling.scale_states(x))[0].T
        E = scaling.quadratic_form(weights.E)
        f = scaling.equations(signals @ weights.of_states.T) + E @ scaling.x_offset
        return x @ E.T, f, scaling.outputs(signals @ weights.of_outputs.T)

    def jacobians(self, z: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        of_x, of_u = np.hsplit(self.dynamics.tangent(self.driving(u[None]), z), [order := self.order])
        return of_x[:order], of_u[:order], of_x[order:], of_u[order:]

    def scattered_states(self, us: Array) -> Array:
        """Scaled states, near and far, at which the linear part rests if the units are held.

        Every equilibrium under the scaled input `us` is such a state, so they show where to look for one.
        """
        weights, rng = self.weights, np.random.default_rng(0)
        F, B1, B2, bx = weights.blocks(weights.of_states)
        highest = ramp(np.where(np.isfinite(self.limits), self.limits, 1 / _NEAREST))
        spans = (highest + 0.5) * np.geomspace(_NEAREST, 1, _SCATTERED)[:, None]
        # Half of them have each unit either off or on, as it is in the outermost equilibria.
        shares = rng.random(spans.shape)
        shares[1::2] = shares[1::2].round()
        forcing = (shares * spans - 0.5) @ B1.T + B2 @ us + bx
        return np.linalg.lstsq(weights.E - F, forcing.T, rcond=None)[0].T

    def _best_start(self, u: Array, y: Array, weight: Array, known: Array) -> Array:
        if self.kind == "contracting" and self.metric is not None:
            return super()._best_start(u, y, weight, known)
        guesses = np.vstack([known, np.zeros(self.order), self.scattered_states(u[0])])
        return lasting_start(self.dynamics, u, y, weight, guesses)

    def to_fields(self) -> dict[str, Any]:
        """The saved struct `Network`. docs/file-format.md describes the fields."""
        fields = {**named_weights(self.weights), "Limits": self.limits, **self._scaling_fields()}
        proof = {} if self.metric is None else {"P": self.metric}
        return {**saved.as_matrices(fields | proof), "Stability": self.kind}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "NetworkSystem":
        require(fields, "E", *(name for side in SIDES for name in side))
        counted = "StateOffset", "L", "InputOffset", "OutputOffset"
        order, units, inputs, outputs = (saved.saved_array(fields, name).size for name in counted)
        if not (order and inputs and outputs):
            raise ValueError("StateOffset, InputOffset and OutputOffset must not be empty.")
        limits, kind = require(fields, "Limits", "Stability")
        return cls(
            read_weights(fields, Layout(order, units, inputs, outputs)),
            read_metric(fields.get("P"), order),
            read_limits("Limits", limits, units),
            one_of(*KINDS)("Stability", kind),
            saved.saved_scaling(fields, order, inputs, outputs),
            saved.saved_delays(fields, inputs),
        )
