"""Models as python-control's nonlinear systems."""

from typing import Any

import control
import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._linear_model import control_index
from sysid_lr.models._model import Model
from sysid_lr.models._scaled_system import ScaledSystem


def control_settings(model: Model) -> dict[str, Any]:
    """The names and the sample time, as python-control's constructors take them."""
    return {
        "inputs": list(control_index(model.InputName)),
        "outputs": list(control_index(model.OutputName)),
        "dt": model.dt,
        "name": model.Name.replace(".", "_") or None,
    }


def control_system(model: Model, system: ScaledSystem) -> control.NonlinearIOSystem:
    dynamics = _Dynamics(system)
    return control.NonlinearIOSystem(
        dynamics.next_state,
        dynamics.output,
        states=[f"x{number}" for number in range(1, model.nstates + 1)],
        **control_settings(model),
    )


class _Dynamics:
    """The two functions that python-control calls. They are methods because closures do not pickle."""

    def __init__(self, system: ScaledSystem) -> None:
        self._system = system
        self._line_starts = np.cumsum([system.order, *system.delays[:-1]])

    def next_state(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        own, delayed, lines = self._shift(x, u)
        return np.concatenate([self._system.simulate(delayed, own)[1][1], *lines])

    def output(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        own, delayed, _ = self._shift(x, u)
        return self._system.evaluate(own[None], delayed)[2][0]

    def _shift(self, x: Any, u: Any) -> tuple[Array, Array, list[Array]]:
        """The model's own state, the row of inputs that leave the delay lines, and the lines afterwards."""
        own, *lines = np.split(np.ravel(x), self._line_starts)
        histories = [np.append(now, line) for now, line in zip(np.ravel(u), lines, strict=True)]
        return (
            own,
            np.array([[history[-1] for history in histories]]),
            [history[:-1] for history in histories],
        )
