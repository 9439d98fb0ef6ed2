"""The implicit model whose nonlinearity is a network of smooth ramps, certified contracting or bounded."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np

from sysid_lr._checks import whole_number
from sysid_lr._typing import Array, Outputs
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._delay_lines import delayed_inputs
from sysid_lr.models._fields import real_array, vector
from sysid_lr.models._idss import IdSS
from sysid_lr.models._network_bounds import network_gain_bound, network_output_bound
from sysid_lr.models._network_equations import NetworkEquations
from sysid_lr.models._network_equilibria import operating_point
from sysid_lr.models._network_matrices import (
    NetworkMatrices,
    named_weights,
    one_each,
    read_limits,
    read_metric,
    read_weights,
)
from sysid_lr.models._network_proof import check_network, find_network_proof
from sysid_lr.models._network_system import KINDS, NetworkSystem
from sysid_lr.models._nonlinear_implicit import NonlinearImplicitModel
from sysid_lr.models._report import Report
from sysid_lr.models._scaled_system import saved_struct
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._layout import Layout


class ImplicitNetworkModel(NonlinearImplicitModel):
    """A discrete linear system in feedback with a network of units, with a global certificate.

    ::

                L v = C1 x + D11 w + D12 u + bv,      w = ramp(min(v, limits))
        E x(t + Ts) = F x  + B1 w  + B2 u  + bx
                  y = C2 x + D21 w + D22 u + by

    with ramp(v) = (v + sqrt(v^2 + 1) - 1) / 2. ``lrest(z, order, Family="network")`` returns one.
    ``certify().kind`` tells which of two things is proved. Any two runs of a "contracting" model under one
    input converge. A "bounded" model only cannot diverge: it may have several equilibria, hysteresis or a
    limit cycle.

    Parameters
    ----------
    F, B2, C2 : array_like
        They set the numbers of states, inputs and outputs.
    C1 : array_like, optional
        It has a row for each unit. Without it there are none.
    D11, D12, bv, B1, bx, D21, D22, by : array_like, default 0
        D11 is strictly lower triangular, so that each unit sees only those before it.
    L, E : array_like, optional
        The positive diagonal of L, and the invertible E. Both are the identity by default.
    limits : array_like, default inf
        Where each unit saturates. All must be finite for the model to be proved bounded.
    P : array_like, optional
        The metric of the certificate. Without it the strongest proof is searched for, which may multiply the
        first two equations by matrices. `certify` tells the outcome.
    InputDelay : int or one an input, default 0
        In samples. The state of `sim` and `x0` goes on with u(t-1), ..., u(t-d) for each input in turn.
    Ts, x0, **properties
        The sample time, the initial state, and names and units as for `IdSS`.

    See Also
    --------
    ImplicitPolyModel : The same with polynomials.

    Examples
    --------
    >>> model = ImplicitNetworkModel(F=0.8, B2=1, C2=1, C1=1, B1=-0.5)
    >>> model.Units, model.certify().kind
    (1, 'contracting')
    >>> latch = ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3)
    >>> latch.certify().kind
    'bounded'
    """

    _system: NetworkSystem
    _is_in_first_format = False

    def __init__(
        self,
        *,
        F: Any,
        B2: Any,
        C2: Any,
        C1: Any = (),
        D11: Any = 0,
        D12: Any = 0,
        bv: Any = 0,
        B1: Any = 0,
        bx: Any = 0,
        D21: Any = 0,
        D22: Any = 0,
        by: Any = 0,
        L: Any = 1,
        E: Any = None,
        limits: Any = np.inf,
        P: Any = None,
        InputDelay: Any = 0,
        Ts: Any = 1,
        x0: Any = None,
        **properties: Any,
    ) -> None:
        layout = _layout(F, B2, C2, C1)
        E = np.eye(layout.order) if E is None else E
        given = NetworkMatrices(L, C1, D11, D12, bv, E, F, B1, B2, bx, C2, D21, D22, by, limits, P)
        weights, limits = read_weights(given._asdict(), layout), read_limits("limits", limits, layout.units)
        counts = one_each("InputDelay", InputDelay, layout.inputs).tolist()
        delays = tuple(whole_number("InputDelay", count) for count in counts)
        scaling = Scaling.identity(layout.order, layout.inputs, layout.outputs)
        if (metric := read_metric(P, layout.order)) is None:
            weights, metric, kind = find_network_proof(weights, limits)
        else:
            metric = _symmetric(metric)
            claims = (NetworkSystem(weights, metric, limits, kind, scaling, delays) for kind in KINDS)
            kind = next((claim.kind for claim in claims if check_network(claim)), KINDS[0])
        self._adopt(NetworkSystem(weights, metric, limits, kind, scaling, delays), Ts=Ts, x0=x0, **properties)

    @property
    def Units(self) -> int:
        """The number of units."""
        return self._system.units

    @property
    def P(self) -> Array | None:
        """The P of the certificate's inequality, or None for a model without a certificate."""
        system = self._system
        return None if system.metric is None else _symmetric(system.scaling.quadratic_form(system.metric))

    @property
    def implicit(self) -> NetworkMatrices:
        """The matrices in the user's units, read-only. They act on the inputs after their delays.

        Examples
        --------
        >>> model = ImplicitNetworkModel(F=0.8, B2=1, C2=1, C1=1, B1=-0.5)
        >>> doubled = ImplicitNetworkModel(**model.implicit._replace(C2=2)._asdict())
        >>> doubled.implicit.C2
        array([[2.]])
        """
        named = named_weights(self._system.in_user_units())
        matrices = NetworkMatrices(**named, limits=self._system.limits.copy(), P=self.P)
        for part in matrices:
            if part is not None:
                part.flags.writeable = False
        return matrices

    def gain_bound(self) -> float:
        """A proved upper limit on the incremental l2 gain of a contracting model, in its own units.

        A model that is only bounded has none, and raises a ValueError.

        Returns
        -------
        float
            A number g such that two runs from one state have ``norm(y1 - y2) <= g * norm(u1 - u2)``.

        Examples
        --------
        >>> round(ImplicitNetworkModel(F=0.8, B2=1, C2=1, C1=1, B1=-0.5).gain_bound(), 2)
        5.0
        """
        return network_gain_bound(self._system)

    def output_bound(self, u_max: Any, x0: Any = None) -> Array:
        """A proved limit on each output, at all times. It may lie well above what any input reaches.

        Parameters
        ----------
        u_max : float or array_like
            The limit on ``abs(u)``: one for all inputs, or one for each.
        x0 : array_like, optional
            The initial state. By default the limit holds from the zero state and from the model's own `x0`.

        Returns
        -------
        ndarray
            The limit on ``abs(y)``, one for each output.

        Examples
        --------
        >>> ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3).output_bound(1).round(2)
        array([12.32])
        """
        starts = [np.zeros(self.nstates), self.x0] if x0 is None else [vector("x0", x0, self.nstates)]
        return network_output_bound(self._system, u_max, np.array(starts))

    def equations(self) -> NetworkEquations:
        """The model in sympy: a list of equations for the units, the next state and the output, in turn.

        Examples
        --------
        >>> ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3).equations()
        v1 = Min(3, x1)
        w1 = v1/2 + sqrt(v1**2 + 1)/2 - 1/2
        x1_next = u1 + 2*w1 + 0.5*x1
        y1 = x1
        """
        return NetworkEquations(self._system)

    @overload
    def linearize(
        self, u0: Any = None, x0: Any = None, *, start: Any = None, nargout: Literal[1] = 1
    ) -> IdSS: ...
    @overload
    def linearize(
        self, u0: Any = None, x0: Any = None, *, start: Any = None, nargout: int
    ) -> Outputs[IdSS | Array]: ...
    def linearize(
        self, u0: Any = None, x0: Any = None, *, start: Any = None, nargout: int = 1
    ) -> Outputs[IdSS | Array]:
        """The linear model of small deviations from an operating point.

        A contracting model has one equilibrium under `u0`, which is taken. A bounded model may have several,
        or never come to rest. It is run from `start`, and the equilibrium that it reaches is taken; if it
        reaches none, the nearest to its run. A warning tells if that happens, if the equilibrium is unstable,
        or if no `start` was given and others are found.

        Parameters
        ----------
        u0 : array_like, optional
            The value of each input, zero by default.
        x0 : array_like, optional
            Linearise at this very state, whether it is an equilibrium or not.
        start : array_like, optional
            The state from which an equilibrium is sought, by default the model's `x0`. Delay lines are
            ignored, and may be left out.
        nargout : int, default 1
            3 returns ``(sys, x0, y0)``, with the state and the output at the point.

        Returns
        -------
        IdSS
            A `control.StateSpace` with this model's states, names and sample time. Its summary and its
            ``Report.Status`` say which point was taken.

        Examples
        --------
        >>> latch = ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3)
        >>> [latch.linearize(start=x, nargout=3)[2].round(2).item() for x in (-1, 1)]
        [-1.33, 10.32]
        """
        u, system = self._operating_input(u0), self._system
        if x0 is not None and start is not None:
            raise ValueError(
                "Give x0, the very point, or start, from which an equilibrium is sought: not both."
            )
        if x0 is not None:
            own, past = np.split(vector("x0", x0, self.nstates), [self.Order])
            z, u = system.scaling.scale_states(own), delayed_inputs(u[None], past, self.InputDelay)[0]
            point = "a given state"
        else:
            own = self.x0[: self.Order] if start is None else self._own_state("start", start)
            with np.errstate(all="ignore"):
                z, point = operating_point(system, u, own, start is not None)
        return self._linearized(z, u, nargout, Report=Report(Status=f"Linearised at {point}"))

    def _own_state(self, name: str, value: Any) -> Array:
        """From a state with or without its delay lines."""
        return vector(name, value, self.Order if np.size(value) == self.Order else self.nstates)[: self.Order]

    def _check_proof(self, exact: bool) -> Certificate:
        return check_network(self._system, exact)

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        system = self._system
        argument = "min(v(t), limits)" if np.isfinite(system.limits).any() else "v(t)"
        caveat = "\n  It may have several equilibria, hysteresis or a limit cycle" * (
            system.kind == "bounded"
        )
        return (
            f"Discrete-time implicit network model of order {self.Order}, with {self.Units} unit(s):\n"
            f"     L v(t) = C1 x(t) + D11 w(t) + D12 u(t) + bv,   w(t) = ramp({argument})\n"
            "  E x(t+Ts) =  F x(t) +  B1 w(t) +  B2 u(t) + bx\n"
            "       y(t) = C2 x(t) + D21 w(t) + D22 u(t) + by\n\n"
            f"  {np.count_nonzero(system.weights.flat())} coefficients; equations() and implicit show them"
            f"{self._delay_note}{caveat}"
        )

    def _to_fields(self) -> dict[str, Any]:
        return {
            "Network": self._system.to_fields(),
            "Certificate": str(self.certify()),
            **super()._to_fields(),
        }

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "ImplicitNetworkModel":
        system = NetworkSystem.from_fields(saved_struct(fields, "Network"))
        return cls._from_system(system, **cls._common_fields(fields))


def _layout(F: Any, B2: Any, C2: Any, C1: Any) -> Layout:
    def count(name: str, value: Any, axis: int) -> int:
        array = real_array(name, value)
        return array.shape[axis] if array.ndim == 2 else -(-array.size // order)

    for name, value in (("F", F), ("B2", B2), ("C2", C2)):
        if not real_array(name, value).size:
            raise ValueError(f"{name} is empty. A model needs a state, an input and an output at least.")
    order = len(np.atleast_2d(F))
    return Layout(order, count("C1", C1, 0), count("B2", B2, 1), count("C2", C2, 0))


def _symmetric(P: Array) -> Array:
    if not np.allclose(P, P.T, rtol=1e-9, atol=1e-12 * np.abs(P).max()):
        raise ValueError("P must be symmetric. Give (P + P') / 2, or leave it out.")
    return (P + P.T) / 2
