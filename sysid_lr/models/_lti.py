"""The linear model with a stability certificate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.models import _linear
from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._certified_model import ImplicitModel
from sysid_lr.models._fields import matrix, real_array, require
from sysid_lr.models._idss import IdSS, as_idss
from sysid_lr.models._implicit import ImplicitSystem, system_from_fields, system_to_fields
from sysid_lr.models._lyapunov import with_lyapunov_certificate
from sysid_lr.models._scaling import Scaling
from sysid_lr.models._stability import certify_dynamics
from sysid_lr.sos._structure import Coefficients, Structure


class ImplicitMatrices(NamedTuple):
    """E x(t+1) = F x(t) + K u(t),  y(t) = C x(t) + D u(t), and the P of its certificate."""

    E: Array
    F: Array
    K: Array
    C: Array
    D: Array
    P: Array | None


class LTIImplicitModel(IdSS, ImplicitModel):
    """A discrete linear model that is proved stable. python-control takes it as a `StateSpace`.

    ::

        E x(t+Ts) = F x(t) + K u(t)              so  A = inv(E) F  and  B = inv(E) K
             y(t) = C x(t) + D u(t)

    `lrest` returns one. A, B, C and D are read-only, so that the certificate stays true. The attribute `K`
    is the Kalman gain, as in every `IdSS`; the paper's K is ``implicit.K``.

    Parameters
    ----------
    E, F, K, C, D : array_like
        The implicit matrices.
    P : array_like, optional
        The metric of the certificate. Without it one is searched for; if none fits these E and F although
        the model is stable, the equations are multiplied by a matrix so that one does.
    Ts, x0, **properties
        As for `IdSS`.

    Examples
    --------
    >>> model = LTIImplicitModel(E=2, F=1, K=1, C=1, D=0, Ts=0.1)
    >>> model.A.item(), model.certify().ok
    (0.5, True)
    """

    _read_only = "The certificate is for these matrices. Take ss(model) for a copy that can be changed."

    def __init__(
        self,
        E: Any,
        F: Any,
        K: Any,
        C: Any,
        D: Any = 0,
        P: Any = None,
        Ts: Any = 1,
        x0: Any = None,
        **properties: Any,
    ) -> None:
        order, K = len(np.atleast_2d(real_array("F", F))), real_array("K", K)
        inputs = K.shape[1] if K.ndim == 2 else max(K.size // order, 1)
        given = IdSS(matrix("F", F, order, order), matrix("K", K, order, inputs), C, D)
        E, P = matrix("E", E, order, order), None if P is None else matrix("P", P, order, order)
        if not np.linalg.slogdet(E)[0]:
            raise ValueError("E is singular, so the model does not determine its next state.")
        structure = Structure.polynomial(order, given.ninputs, given.noutputs)
        coefficients = Coefficients(E, np.hstack([given.A, given.B]), np.hstack([given.C, given.D]))
        system = ImplicitSystem.from_user(structure, coefficients, P)
        if system.witness is None and P is None:
            system = with_lyapunov_certificate(system)
        self._adopt(system, _explicit(system), Ts=Ts, x0=x0, **properties)

    def _adopt(self, system: ImplicitSystem, matrices: tuple[Array, ...] = (), **properties: Any) -> None:
        A, B, C, D = matrices or _explicit(system)
        super().__init__(A, B, C, D, **properties)
        if self.Ts == 0:
            raise ValueError("An implicit model is discrete: Ts must not be 0. Use c2d first.")
        self._system = system

    @classmethod
    def from_statespace(cls, system: Any) -> "LTIImplicitModel":
        """Certify a stable discrete linear model. Its matrices, names, noise model and report are kept."""
        source = as_idss(system)
        if source.Ts == 0 or not source.nstates:
            raise ValueError(
                "Only a discrete model with states can be certified. Use c2d on a continuous one."
            )
        order, inputs, outputs = source.nstates, source.ninputs, source.noutputs
        coefficients = Coefficients(
            np.eye(order), np.hstack([source.A, source.B]), np.hstack([source.C, source.D])
        )
        structure = Structure.polynomial(order, inputs, outputs)
        scaling = Scaling.identity(order, inputs, outputs)
        implicit = with_lyapunov_certificate(
            ImplicitSystem(structure, coefficients, scaling, None, (0,) * inputs)
        )
        if implicit.witness is None:
            raise ValueError(
                f"The model has a pole of magnitude {_linear.spectral_radius(source.A):.12g}, so it cannot "
                "be certified stable. Fit a stable one with lrest, or with EnforceStability=True."
            )
        if not (certificate := source.certify(exact=True)):
            raise ValueError(f"It cannot be certified: {certificate.reason}")
        kept = {name: getattr(source, name) for name in ("K", "NoiseVariance", "x0", "Ts", "Report")}
        matrices = source.A, source.B, source.C, source.D
        return cls._from_system(implicit, matrices=matrices, **kept, **source._labels())

    @property
    def implicit(self) -> ImplicitMatrices:
        """The paper's E, F, K, C, D and P, in the user's units. They act on the inputs after their delays."""
        system, order = self._system, self._system.structure.order
        scaling, (e, f, _) = system.scaling, system.coefficients
        _, _, C, D = _explicit(replace(system, delays=(0,) * self.ninputs))
        K = scaling.equations(_input_gains(system, f[:, order:]).T).T
        E, F = scaling.quadratic_form(e), scaling.quadratic_form(f[:, :order])
        return ImplicitMatrices(E, F, K, C, D, system.metric)

    certify = ImplicitModel.certify

    def _with_values(self, values: Array) -> IdSS:  # type: ignore[override]
        """Other values have no certificate."""
        twin = IdSS(self.A, self.B, self.C, self.D, self.K, self.x0, self.Ts, **self._labels())
        twin.NoiseVariance, twin.Report, twin.Structure = self.NoiseVariance, self.Report, self.Structure
        twin._parameters().assign(values)
        return twin

    def _check_proof(self, exact: bool) -> Certificate:
        certificate = super()._check_proof(exact)
        if not certificate:
            return certificate
        if not _agree(self._system, self):
            return refusal(
                "A, B, C and D do not match the certified implicit model. Were they edited?", exact=exact
            )
        # A is the implicit model's only up to rounding, and it is what `sim` and python-control use. Its
        # computed eigenvalues can lie inside the unit circle when the true ones do not.
        if not certify_dynamics(self.A, False, exact=True):
            return refusal("rounding has put a pole of A on or outside the unit circle.", exact=exact)
        return certificate

    def _to_fields(self) -> dict[str, Any]:
        implicit = system_to_fields(self._system)
        return {**super()._to_fields(), "Implicit": implicit, "Certificate": str(self.certify())}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "LTIImplicitModel":
        system = system_from_fields(fields)
        structure, inputs = system.structure, system.structure.inputs.variables
        if not structure.is_linear_in_state or not set(structure.input_terms) <= set(range(1, inputs + 1)):
            raise ValueError("The field Implicit of a saved linear model has nonlinear terms.")
        order, outputs = structure.order + sum(system.delays), structure.outputs
        shapes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
        *saved, K = require(fields, "A", "B", "C", "D", "K")
        matrices = tuple(
            matrix(name, value, *shape) for name, value, shape in zip("ABCD", saved, shapes, strict=True)
        )
        model = cls._from_system(system, matrices=matrices, K=K, **cls._common_fields(fields))
        model.NoiseVariance = fields.get("NoiseVariance", model.NoiseVariance)
        return model


def _input_gains(system: ImplicitSystem, columns: Array) -> Array:
    """One column for each input, in its units, from one for each input term in use."""
    gains = np.zeros((len(columns), len(system.delays)))
    gains[:, [term - 1 for term in system.structure.input_terms[: columns.shape[1]]]] = columns
    return gains / system.scaling.u_scale


def _explicit(system: ImplicitSystem) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D in the user's units, with a state for each sample of delay."""
    order, scaling, (e, f, g) = system.structure.order, system.scaling, system.coefficients
    dynamics, outputs = scaling.x_matrix @ np.linalg.solve(e, f), scaling.y_matrix @ g
    A, C = dynamics[:, :order] @ scaling.x_inverse, outputs[:, :order] @ scaling.x_inverse
    B, D = _input_gains(system, dynamics[:, order:]), _input_gains(system, outputs[:, order:])
    return _linear.absorb_input_delay(A, B, C, D, system.delays)


def _agree(system: ImplicitSystem, model: IdSS) -> bool:
    """Whether the explicit matrices are the implicit model's, but for rounding in the change of basis."""
    order, scaling = system.structure.order, system.scaling
    spread = np.abs(scaling.x_matrix) @ np.abs(scaling.x_inverse)
    left, right = (
        scipy.linalg.block_diag(spread, np.eye(n - order)) for n in np.add(model.D.shape, model.nstates)
    )
    A, B, C, D = _explicit(system)
    derived, stored = np.block([[A, B], [C, D]]), np.block([[model.A, model.B], [model.C, model.D]])
    allowance = 1e-12 * left @ np.abs(derived) @ right
    return bool((np.abs(stored - derived) <= allowance).all())
