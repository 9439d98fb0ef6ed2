"""The implicit model whose e, f and g are polynomials in the state and the input, and its linearisation."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np

from sysid_lr._typing import Array, Outputs
from sysid_lr.models._equations import Equations, equations
from sysid_lr.models._fields import matrix, real_array
from sysid_lr.models._idss import IdSS
from sysid_lr.models._implicit import ImplicitSystem, system_from_fields, system_to_fields
from sysid_lr.models._nonlinear_implicit import NonlinearImplicitModel
from sysid_lr.objectives._simulation import equilibrium
from sysid_lr.sos._expressions import count_inputs, parse
from sysid_lr.sos._reading import as_expression

_LARGEST_IMBALANCE = 1e-8  # of each equation of e - f, against the size of its terms
_UNDERFLOW = 1e-290  # terms below this have lost digits


class ImplicitPolyModel(NonlinearImplicitModel):
    """A discrete nonlinear model, polynomial or trigonometric, with a global stability certificate.

    ::

        e(x(t+Ts)) = f(x(t), u(t))
              y(t) = g(x(t), u(t))

    `lrest` returns one. With an `InputDelay`, e, f and g see the delayed inputs, and the state of `sim` and
    `x0` goes on after the model's own with u(t-1), ..., u(t-d) for each input in turn.

    Parameters
    ----------
    e, f, g : list or dict
        One expression for each equation, as a string or in sympy, in x1, x2, ... and u1, u2, ...
        Or a dict from each term to its coefficients, one for each equation.
    P : array_like, optional
        The metric of the certificate. Without it one is searched for. `certify` tells the outcome.
    Ts, x0, **properties
        The sample time, the initial state, and names and units as for `IdSS`.

    Examples
    --------
    >>> model = ImplicitPolyModel(e=["2*x1 + x1**3"], f={"x1": [1], "u1": [1]}, g=["x1"])
    >>> model.e([2.0]).item(), model.certify().ok
    (12.0, True)
    """

    _system: ImplicitSystem

    def __init__(
        self, e: Any, f: Any, g: Any, P: Any = None, Ts: Any = 1, x0: Any = None, **properties: Any
    ) -> None:
        e, f, g = _expressions("e", e), _expressions("f", f), _expressions("g", g)
        if len(e) != len(f):
            raise ValueError(f"e has {len(e)} equation(s) and f has {len(f)}. Give each one for every state.")
        structure, coefficients, _ = parse(e, f, g, max(1, count_inputs([*f, *g])))
        metric = None if P is None else matrix("P", P, len(e), len(e))
        self._adopt(ImplicitSystem.from_user(structure, coefficients, metric), Ts=Ts, x0=x0, **properties)

    @property
    def Degree(self) -> tuple[int, int, int]:
        """The effective degrees in x of e, f and g. A sine or cosine counts as one."""
        e, f, g = self._system.structure.degrees
        return e, f, g

    @property
    def InputDegree(self) -> int:
        return self._system.structure.input_degree

    @property
    def P(self) -> Array | None:
        """The P of the contraction inequality, or None for a model without a certificate.

        For a model built by hand the inequality may need g scaled down, which does not affect stability.
        """
        return self._system.metric

    def equations(self) -> Equations:
        """The model in sympy: a list of equations, whose attributes e, f and g are columns of expressions.

        Examples
        --------
        >>> ImplicitPolyModel(e=["2*x1 + x1**3"], f=["x1 + u1/2"], g=["x1"]).equations()
        x1_next**3 + 2*x1_next = 0.5*u1 + x1
        y1 = x1
        """
        return equations(self._system)

    @overload
    def linearize(self, u0: Any = None, *, nargout: Literal[1] = 1) -> IdSS: ...
    @overload
    def linearize(self, u0: Any = None, *, nargout: int) -> Outputs[IdSS | Array]: ...
    def linearize(self, u0: Any = None, *, nargout: int = 1) -> Outputs[IdSS | Array]:
        """The linear model of small deviations from the one equilibrium that a constant input leads to.

        Parameters
        ----------
        u0 : array_like, optional
            The value of each input, zero by default.
        nargout : int, default 1
            3 returns ``(sys, x0, y0)``, with the state and the output at the equilibrium.

        Returns
        -------
        IdSS
            A `control.StateSpace` with this model's states, names and sample time.

        Examples
        --------
        >>> model = ImplicitPolyModel(e=["2*x1 + x1**3"], f=["x1 + u1"], g=["x1"])
        >>> sys, x0, y0 = model.linearize(2, nargout=3)
        >>> print(sys.A, x0)
        [[0.2]] [1.]
        """
        u = self._operating_input(u0)
        return self._linearized(_equilibrium(self._system, u), u, nargout)

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        structure = self._system.structure
        kind = "trigonometric" if structure.states.angles else "polynomial"
        return (
            f"Discrete-time implicit {kind} model of order {self.Order}:\n"
            "  e(x(t+Ts)) = f(x(t), u(t))\n"
            "        y(t) = g(x(t), u(t))\n\n"
            f"  Effective degrees of (e, f, g) in x: {self.Degree}; degree in u: {self.InputDegree}\n"
            f"  {np.count_nonzero(self._system.coefficients.flat())} coefficients; equations() shows them"
            f"{self._delay_note}"
        )

    def _to_fields(self) -> dict[str, Any]:
        implicit = system_to_fields(self._system)
        return {"Implicit": implicit, "Certificate": str(self.certify()), **super()._to_fields()}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "ImplicitPolyModel":
        return cls._from_system(system_from_fields(fields), **cls._common_fields(fields))


def _expressions(name: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        columns = {as_expression(term): np.ravel(real_array(name, column)) for term, column in given.items()}
        if len({len(column) for column in columns.values()}) != 1:
            raise ValueError(f"Every term of {name} needs one coefficient for each equation.")
        given = [
            sum(float(weight) * term for weight, term in zip(row, columns, strict=True))
            for row in zip(*columns.values(), strict=True)
        ]
    rows = [as_expression(row) for row in np.ravel(np.array(given, dtype=object))]
    if not rows:
        raise ValueError(f"{name} is empty. Give an expression for each equation.")
    return rows


def _equilibrium(system: ImplicitSystem, u: Array) -> Array:
    """The scaled state at which e(z) = f(z, u), checked, as the model may have no certificate."""
    structure, coefficients = system.structure, system.coefficients
    with np.errstate(all="ignore"):
        driving = system.driving(u[None])
        try:
            z = equilibrium(structure, coefficients, driving)
        except np.linalg.LinAlgError:
            z = np.full(structure.order, np.nan)
        values = structure.states.values(z[None])[:, 1:]
        of_f = np.hstack([values[:, : structure.f_terms], driving])
        summands = np.hstack([coefficients.e * values[:, : structure.e_terms], -coefficients.f * of_f])
        imbalance, size = np.abs(summands.sum(axis=1)), np.abs(summands).max(axis=1)
    if not (np.isfinite(size) & (imbalance <= _LARGEST_IMBALANCE * size + _UNDERFLOW)).all():
        raise ValueError(
            f"No equilibrium was found for u0 = {u.tolist()}. Only a model that passes certify() is sure to "
            "have one, and its terms must not overflow there."
        )
    return z
