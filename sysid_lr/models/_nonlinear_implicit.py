"""The base of the nonlinear implicit models, polynomial or network: all that only needs a `ScaledSystem`."""

import copy
import math
from typing import Any, TypeVar

import control
import numpy as np

from sysid_lr._calling import take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.data._signals import as_real
from sysid_lr.models._certified_model import ImplicitModel
from sysid_lr.models._control_system import control_system
from sysid_lr.models._delay_lines import delay_lines, delayed_inputs
from sysid_lr.models._fields import vector
from sysid_lr.models._idss import IdSS
from sysid_lr.models._linear import absorb_input_delay
from sysid_lr.models._scaled_system import ScaledSystem

NonlinearT = TypeVar("NonlinearT", bound="NonlinearImplicitModel")


class NonlinearImplicitModel(ImplicitModel):
    """Its state is that of its system, and then u(t-1), ..., u(t-d) for each delayed input in turn."""

    _system: ScaledSystem

    def _adopt(self, system: ScaledSystem, **properties: Any) -> None:
        self._system = system
        self.ninputs, self.noutputs = len(system.delays), len(system.scaling.y_offset)
        self.nstates = system.order + sum(system.delays)
        self._describe(**properties)
        if self.Ts == 0:
            raise ValueError("An implicit model is discrete: Ts must not be 0.")

    @property
    def Order(self) -> int:
        """The number of states of e, f and g."""
        return self._system.order

    @property
    def InputDelay(self) -> tuple[int, ...]:
        """In samples, for each input."""
        return self._system.delays

    def e(self, x: Any) -> Array:
        """e at one state, or at each row of x."""
        return self._evaluate(0, x, np.zeros(self.ninputs))

    def f(self, x: Any, u: Any) -> Array:
        """f at one state and input, or at each row of them."""
        return self._evaluate(1, x, u)

    def g(self, x: Any, u: Any = None) -> Array:
        """g at one state and input, or at each row of them. The input is zero by default."""
        return self._evaluate(2, x, np.zeros(self.ninputs) if u is None else u)

    def _evaluate(self, which: int, x: Any, u: Any) -> Array:
        states, inputs = _points("x", x, self.Order), _points("u", u, self.ninputs)
        count = max(len(states), len(inputs))
        if {len(states), len(inputs)} - {1, count}:
            raise ValueError(
                f"x has {len(states)} rows and u has {len(inputs)}. Give one of each for a point."
            )
        rows = (np.broadcast_to(part, (count, part.shape[1])) for part in (states, inputs))
        values = self._system.evaluate(*rows)[which]
        return values[0] if count == 1 and np.ndim(x) < 2 else values

    def to_control(self) -> control.NonlinearIOSystem:
        """The model as python-control's nonlinear system, to simulate or to put in a loop."""
        return control_system(self, self._system)

    def copy(self: NonlinearT) -> NonlinearT:
        """An independent copy, which is what MATLAB's ``sys2 = sys`` makes."""
        return copy.deepcopy(self)

    def _operating_input(self, u0: Any) -> Array:
        return np.zeros(self.ninputs) if u0 is None else vector("u0", u0, self.ninputs)

    def _linearized(self, z: Array, u: Array, nargout: int, **properties: Any) -> Outputs[IdSS | Array]:
        """What `linearize` returns for the scaled state z, with the input u in every delay line."""
        scaling = self._system.scaling
        A, B, C, D = self._system.jacobians(z, u)
        A, B = scaling.x_matrix @ A @ scaling.x_inverse, scaling.x_matrix @ B / scaling.u_scale
        C, D = scaling.y_matrix @ C @ scaling.x_inverse, scaling.gains(D)
        A, B, C, D = absorb_input_delay(A, B, C, D, self.InputDelay)
        linear, x = IdSS(A, B, C, D, Ts=self.Ts, **self._labels(), **properties), scaling.states(z)
        return take_outputs(nargout, linear, np.append(x, np.repeat(u, self.InputDelay)), self.g(x, u))

    def _simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        own, past = np.split(x0, [self.Order])
        outputs, states = self._system.simulate(delayed_inputs(u, past, self.InputDelay), own)
        states[0] = own  # exactly, not by way of the scaled units
        return outputs, np.hstack([states[:-1], delay_lines(u, past, self.InputDelay)])

    def _initial_state(self, u: Array, y: Array, horizon: float = math.inf) -> Array:
        past = np.repeat(u[0], self.InputDelay)  # the inputs before the record are taken as its first ones
        own = self._system.initial_state(delayed_inputs(u, past, self.InputDelay), y, self.x0[: self.Order])
        return np.concatenate([own, past])

    @property
    def _past_length(self) -> int:
        return max(self.InputDelay) + math.ceil(self.Order / self.noutputs)

    def _state_after(self, u: Array, y: Array) -> Array:
        # The first inputs only fill the delay lines, as the outputs beside them answer to unknown ones.
        first, start = max(self.InputDelay), np.zeros(sum(self.InputDelay))
        delayed = delayed_inputs(u, start, self.InputDelay)[first:]
        own = self._system.initial_state(delayed, y[first:], self.x0[: self.Order])
        lines = [signal[::-1][:delay] for signal, delay in zip(u.T, self.InputDelay, strict=True)]
        return np.concatenate([self._system.simulate(delayed, own)[1][-1], *lines])

    @property
    def _delay_note(self) -> str:
        return f"\n  Input delay in samples: {list(self.InputDelay)}" if any(self.InputDelay) else ""


def _points(name: str, value: Any, width: int) -> Array:
    points = as_real(name, value)
    if points.ndim > 2 or not (points.shape[-1:] == (width,) or (points.ndim < 2 and width == 1)):
        raise ValueError(
            f"{name} must have {width} entries, or one such row a point, not shape {points.shape}."
        )
    return points.reshape(-1, width)
