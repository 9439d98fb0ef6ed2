"""The nonlinear grey-box model: differential or difference equations in a Python function."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.optimize

from sysid_lr._calling import fold_call, option
from sysid_lr._checks import anything, whole_number
from sysid_lr._names import match
from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.data._iddata import IdData
from sysid_lr.data._labels import with_unit
from sysid_lr.models import _ode
from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._constructors import _Properties
from sysid_lr.models._control_system import control_settings
from sysid_lr.models._fields import require, text, vector
from sysid_lr.models._grey_parameters import (
    GreyParameter,
    InitialState,
    entries_from_fields,
    entries_to_fields,
    read_entries,
)
from sysid_lr.models._linear import output_weights
from sysid_lr.models._linear_model import control_index
from sysid_lr.models._model import NoisyModel
from sysid_lr.models._parameters import Parameters as ParameterVector
from sysid_lr.models._signature import in_order_of

_STEP = 1e-5  # of a parameter or a state, for derivatives
_FAINT, _ROUNDING = 1e-9, 1e-13  # changes of an output, as shares of its size
_SHORTEST_PART = 10  # samples


class Order(NamedTuple):
    ny: int
    nu: int
    nx: int


class IdNLGrey(NoisyModel):
    """The model ``dx, y = function(t, x, u, p1, ..., pn, *FileArgument)``, with white noise on y.

    `idnlgrey` builds one with MATLAB's arguments, and `nlgreyest` estimates it.

    Parameters
    ----------
    function : callable
        x and u are vectors, and t is the data's time. dx is the derivative of x, or with Ts > 0 the next x.
    order : [ny, nu, nx]
        The numbers of outputs, inputs and states.
    parameters, initial_states : list or dict
        Values; pairs of a name and a value; or dicts with Name, Unit, Value, Minimum, Maximum and Fixed. A
        parameter may be an array, and a state may have a value for each experiment. By default the parameters
        are free, and the states are fixed at zero. A dict whose keys are the function's own names for its
        parameters may be in any order.
    Ts : float, default 0
    **properties
        Those below, and the names and units of every model.

    Attributes
    ----------
    Parameters, InitialStates : tuple
        Each entry has a `Name`, `Unit`, `Value`, `Minimum`, `Maximum` and `Fixed`, which can be assigned.
    FileName : callable
        The function. A saved file holds neither it nor `FileArgument`, so assign them after `load`.
    FileArgument : list
        Constants for the function.
    SimulationOptions
        How a continuous model is integrated:

        - `RelTol` (1e-6) bounds the error of a step, relative to the largest that each state has been.
        - `AbsTol` is an error that is always accepted, and `MaxStep` the longest step. By default there is
          neither.
        - `Solver` "auto", the default, changes to LSODA when the plant proves stiff. "ode15s" and MATLAB's
          other stiff solvers start with it. "ode1" to "ode5" all take steps of order 5 without error control.
        - `FixedStep` is the longest such step, by default the sample time.

    Examples
    --------
    >>> def tank(t, x, u, outflow):
    ...     return u - outflow * np.sqrt(x), x
    >>> sys = IdNLGrey(tank, [1, 1, 1], {"outflow": 2}, [1])
    >>> sim(sys, iddata([], np.full(50, 4), 1)).y[-1].round(4)
    array([4.])
    """

    _default_start = "m"
    _saved_name, _saved_arguments = "", 0  # what a file says of the function that it could not hold
    # Set on the copy that runs on data.
    _interval: float | None = None
    _start_time: float | None = None
    _experiment = 0, 1  # which of how many

    def __init__(
        self,
        function: Any,
        order: Any,
        parameters: Any,
        initial_states: Any = None,
        Ts: Any = 0,
        **properties: Any,
    ) -> None:
        self.FileName = function
        self._build(order, parameters, initial_states, Ts=Ts, **properties)

    def _build(self, order: Any, parameters: Any, initial_states: Any, **properties: Any) -> None:
        self.noutputs, self.ninputs, self.nstates = _order(order)
        self.Parameters, self.InitialStates = parameters, initial_states
        self.FileArgument, self.SimulationOptions, self.NoiseVariance = [], {}, np.eye(self.noutputs)
        self._describe(**properties)
        if self.Ts < 0:
            raise ValueError(
                "Ts must be 0 for differential equations, or the sample time of difference equations."
            )

    @property
    def FileName(self) -> Callable[..., Any] | None:
        return self._function

    @FileName.setter
    def FileName(self, function: Any) -> None:
        if not callable(function):
            raise ValueError(f"Give the Python function itself, not {function!r}: text is never evaluated.")
        self._function: Callable[..., Any] | None = function

    @property
    def FileArgument(self) -> list[Any]:
        return self._arguments

    @FileArgument.setter
    def FileArgument(self, value: Any) -> None:
        self._arguments = list(value) if isinstance(value, list | tuple) else [value]

    @property
    def Order(self) -> Order:
        return Order(self.noutputs, self.ninputs, self.nstates)

    @property
    def Parameters(self) -> tuple[GreyParameter, ...]:
        return self._entries

    @Parameters.setter
    def Parameters(self, value: Any) -> None:
        if isinstance(value, Mapping) and self._function is not None:
            value = in_order_of(self._function, value, 3)
        self._entries = read_entries(GreyParameter, "p", [] if value is None else value)

    @property
    def InitialStates(self) -> tuple[InitialState, ...]:
        return self._states

    @InitialStates.setter
    def InitialStates(self, value: Any) -> None:
        is_blank = value is None or (
            isinstance(value, list | tuple | np.ndarray) and np.shape(value[:1]) == (0,)
        )
        if isinstance(value, np.ndarray) and value.size == self.nstates:
            value = value.ravel()
        states = read_entries(InitialState, "x", np.zeros(self.nstates) if is_blank else value)
        if len(states) != self.nstates:
            raise ValueError(
                f"InitialStates has {len(states)} entries, but nx in [ny, nu, nx] is {self.nstates}."
            )
        self._states = states

    @property
    def SimulationOptions(self) -> _ode.SimulationOptions:
        return self._simulation

    @SimulationOptions.setter
    def SimulationOptions(self, value: Any) -> None:
        if not isinstance(value, Mapping | _ode.SimulationOptions):
            raise ValueError(
                "SimulationOptions must be a dict. Or set one, as in sys.SimulationOptions.RelTol."
            )
        self._simulation = _ode.SimulationOptions(**(value if isinstance(value, Mapping) else vars(value)))

    @property
    def x0(self) -> Array:
        """The values of `InitialStates` in the first experiment."""
        return np.broadcast_to([state._value.flat[0] for state in self._states], self.nstates)

    @x0.setter
    def x0(self, value: Any) -> None:
        self._x0 = np.zeros(0)  # marks the model as built
        if value is not None and np.size(value):
            for state, entry in zip(self._states, vector("x0", value, self.nstates), strict=True):
                state._value.flat[0] = entry

    def copy(self) -> "IdNLGrey":
        """An independent copy, which is what MATLAB's ``sys2 = sys`` makes."""
        return copy.deepcopy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "IdNLGrey":
        """The function and its constants are shared, as they may be large or impossible to copy."""
        twin = memo[id(self)] = IdNLGrey.__new__(IdNLGrey)
        memo.update({id(part): part for part in (self._function, *self._arguments)})
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def certify(self, exact: bool = False) -> Certificate:
        """Always fails: nothing is known of the function."""
        return refusal("a nonlinear grey-box model has no stability certificate.", exact=exact)

    def to_control(self) -> control.NonlinearIOSystem:
        """As python-control's nonlinear system, whose `params` are the parameters by name."""
        self._require_function()
        dynamics = _ControlDynamics(self.copy())
        return control.NonlinearIOSystem(
            dynamics.update if self.nstates else None,
            dynamics.output,
            states=list(control_index([state.Name for state in self._states])) or None,
            params=dict(zip(dynamics.names, self._call_arguments(self._parameters().values), strict=False)),
            **control_settings(self),
        )

    def _parameters(self) -> ParameterVector:
        return ParameterVector(self._entries)

    @property
    def _missing(self) -> str:
        """What a loaded model lacks, if anything."""
        cures = [f"sys.FileName = {self._saved_name or 'f'}"] * (self._function is None)
        cures += ["sys.FileArgument = [...]"] * (self._saved_arguments > 0 and not self._arguments)
        return f"A file holds no code. Complete the loaded model: {'; '.join(cures)}." if cures else ""

    @property
    def _can_vary(self) -> bool:  # type: ignore[override]
        return not self._missing

    def _require_function(self) -> None:
        if self._missing:
            raise ValueError(self._missing)

    def _sampled(self, sample_time: float) -> "IdNLGrey":
        twin = copy.copy(self)
        twin._interval = sample_time
        return twin

    def _for_experiments(self, count: int) -> "IdNLGrey":
        """A copy whose states each have an entry for that many experiments."""
        twin = self.copy()
        for state in twin._states:
            if state._value.size != count and np.ptp(state._value) and state._fixed.any():
                warn(
                    f"The initial state {state.Name} is fixed for {state._value.size} experiments, but the "
                    f"data have {count}, so its first value is used. Give others with setinit, or free it."
                )
            state._resize(count)
        return twin

    def _stored_states(self, count: int) -> list[Array]:
        return list(
            np.reshape([state._value for state in self._for_experiments(count)._states], (-1, count)).T
        )

    def _in_experiment(self, z: IdData, index: int) -> "IdNLGrey":
        assert self._interval is not None
        twin = copy.copy(self)
        twin._start_time = z._start_times[index] * self._interval / z._sample_time
        twin._experiment = index, z.Ne
        return twin

    def _own_states(self) -> ParameterVector:
        """Those of its experiment."""
        index, count = self._experiment
        states = self._for_experiments(count)._states
        fields = ("Value", "Minimum", "Maximum", "Fixed")
        rows = [{"Name": s.Name} | {f: np.ravel(getattr(s, f))[index] for f in fields} for s in states]
        return ParameterVector(read_entries(InitialState, "x", rows))

    def _call_arguments(self, values: Array) -> list[Any]:
        arrays = self._parameters().arrays(values)
        return [*(np.broadcast_to(a, a.shape) if a.ndim else a[()] for a in arrays), *self._arguments]

    def _run(self, u: Array, points: Array, most_evaluations: float = math.inf) -> _ode.Trajectory:
        """A copy runs for each row of `points`, which holds the parameters and then the initial state."""
        self._require_function()
        assert self._function is not None and self._interval is not None
        values, states = np.split(points, [points.shape[1] - self.nstates], axis=1)
        equations = _ode.Equations(
            self._function, list(map(self._call_arguments, values)), self.noutputs, self.nstates
        )
        equations.most_evaluations = most_evaluations
        start = self._interval if self._start_time is None else self._start_time
        times = start + self._interval * np.arange(len(u) + 1)
        return _ode.run(equations, times, u, states, None if self.Ts else self._simulation)

    def _slopes(
        self, u: Array, point: Array, positions: Array, maxima: Array, nominal: _ode.Trajectory
    ) -> Array:
        """d outputs / d point[positions], indexed (time, output, position). Without effect, they are zero."""
        sizes = np.r_[np.abs(point[: len(point) - self.nstates]), np.abs(nominal.states[:-1]).max(axis=0)][
            positions
        ]
        peaks = np.abs(nominal.outputs).max(axis=(0, 1)) + 1e-300
        slopes, pending = (
            np.zeros((len(u), self.noutputs, len(positions))),
            np.ones(len(positions), dtype=bool),
        )
        # A value that is next to zero tells nothing of its scale, so it gets a second try.
        for size in (np.where(sizes, sizes, 1), np.maximum(sizes, 1)):
            steps = np.where(point[positions] + _STEP * size > maxima, -_STEP, _STEP)[pending] * size[pending]
            moves = np.eye(len(point))[positions[pending]] * steps[:, None]
            outputs = self._run(u, point + np.vstack([0 * point, moves])).outputs
            with np.errstate(invalid="ignore"):
                changes = np.nan_to_num(outputs[:, 1:] - outputs[:, :1], posinf=0, neginf=0)
            effects = np.abs(changes / peaks).max(axis=(0, 2))
            slopes[:, :, pending] = changes.swapaxes(1, 2) * (effects > _ROUNDING) / steps
            pending[pending] = (effects < _FAINT) & (size[pending] < 1)
            if not pending.any():
                break
        return slopes

    def _trajectory(self, u: Array, x0: Array) -> _ode.Trajectory:
        """Divergence is left to the caller, as for every model. Other failures are errors."""
        run = self._run(u, np.r_[self._parameters().values, x0][None])
        if run.failure is not None and not isinstance(run.failure, _ode.Divergence):
            raise ValueError(str(run.failure)) from run.failure.__cause__
        return run

    def _simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        run = self._trajectory(u, x0)
        return run.outputs[:, 0], run.states[:-1]

    def _simulate_with_noise(self, u: Array, x0: Array, noise: Array) -> tuple[Array, Array]:
        y, x = self._simulate(u, x0)
        return y + noise @ self._noise_root.T / math.sqrt(1 if self.Ts else self._interval or 1), x

    def _initial_state(self, u: Array, y: Array, horizon: float = math.inf) -> Array:
        """As in MATLAB, only the states that are not Fixed are fitted."""
        states = self._own_states()
        states.require_consistent()
        return self._fitted_state(u, y, states, states.free)

    def _fitted_state(self, u: Array, y: Array, states: ParameterVector, free: Array) -> Array:
        low, high, weights = states.minimum, states.maximum, output_weights(y)
        point = np.r_[self._parameters().values, np.clip(states.values, low, high)]
        free = free & (low < high)
        positions, last = len(point) - self.nstates + np.flatnonzero(free), {}

        def errors(values: Array, count: int) -> Array:
            point[positions] = values
            last["run"] = self._run(u[:count], point[None])
            return np.clip((last["run"].outputs[:, 0] - y[:count]) * weights, -1e50, 1e50).ravel()

        def jacobian(values: Array, count: int) -> Array:
            """SciPy asks for it just after the errors at the same point."""
            if last["run"].failure:
                return np.zeros((y[:count].size, len(values)))
            slopes = self._slopes(u[:count], point, positions, high[free], last["run"])
            return (slopes * weights[:, None]).reshape(-1, len(values))

        with one_blas_thread():
            for count in growing_lengths(len(y), self.nstates) if free.any() else ():
                point[positions] = scipy.optimize.least_squares(
                    errors,
                    point[positions],
                    jacobian,
                    (low[free], high[free]),
                    "dogbox",
                    ftol=1e-6,
                    x_scale="jac",
                    max_nfev=30,
                    args=(count,),
                ).x
        return point[len(point) - self.nstates :]

    def _state_after(self, u: Array, y: Array) -> Array:
        """Past data say nothing of where they started, so every state is fitted."""
        x0 = self._fitted_state(u, y, self._own_states(), np.ones(self.nstates, dtype=bool))
        return self._trajectory(u, x0).states[-1]

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        name = getattr(self._function, "__name__", self._saved_name or "f")
        change = "x(t+Ts)" if self.Ts else "dx/dt"
        arguments = ", ".join(["t", "x", "u", *(part.Name for part in self._entries)])
        lines = [
            f"Nonlinear grey-box model: {change}, y = {name}({arguments}{', ...' * bool(self._arguments)})"
        ]
        for title, entries, spreads in (
            ("Parameters", self._entries, sds),
            ("Initial states", self._states, None),
        ):
            lines += [f"  {title}:", *_listing(entries, spreads)] * bool(entries)
        return "\n".join([*lines, *[f"  {self._missing}"] * bool(self._missing)])

    def _to_fields(self) -> dict[str, Any]:
        settings = {name: v if isinstance(v, str) else np.array(v) for name, v in self._simulation._items()}
        return {
            "FileName": getattr(self._function, "__name__", self._saved_name),
            "FileArgumentCount": np.array(float(len(self._arguments) or self._saved_arguments)),
            "Order": np.array([self.Order], float),
            "Parameters": entries_to_fields(self._entries),
            "InitialStates": entries_to_fields(self._states),
            "SimulationOptions": settings,
            "NoiseVariance": self.NoiseVariance,
            **super()._to_fields(),
        }

    def _parameter_fields(self) -> dict[str, Any]:
        """Its flags and bounds are among its own fields."""
        return {name: part for name, part in super()._parameter_fields().items() if name != "Structure"}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdNLGrey":
        name, count, order, *entries = require(
            fields, "FileName", "FileArgumentCount", "Order", "Parameters", "InitialStates"
        )
        own = {key: require(fields, key)[0] for key in ("SimulationOptions", "NoiseVariance")}
        model = cls.__new__(cls)
        model._function, model._saved_name = None, text("FileName", name)
        model._saved_arguments = whole_number("FileArgumentCount", count)
        parameters, states = map(entries_from_fields, entries)
        model._build(order, parameters, states, **own, **cls._common_fields(fields))
        return model


def growing_lengths(samples: int, unknowns: int) -> list[int]:
    """Ever longer first parts of a record, to be fitted in turn: a long free run has many local minima."""
    shortest = max(_SHORTEST_PART, 3 * unknowns)
    return [*(samples // 3**k for k in range(6, 0, -1) if samples // 3**k >= shortest), samples]


def _order(order: Any) -> Order:
    if isinstance(order, Mapping):
        order = [order.get(match(name, order)) for name in Order._fields]
    if np.size(order) != 3:
        raise ValueError(
            f"The order must be [ny, nu, nx], the numbers of outputs, inputs and states, not {order!r}."
        )
    counts = zip(Order._fields, np.ravel(order).tolist(), (1, 0, 0), strict=True)
    return Order(*(whole_number(*each) for each in counts))


def _listing(entries: Sequence[GreyParameter], sds: Sequence[Array] | None) -> list[str]:
    parameters = ParameterVector(entries)
    units = [entry.Unit for entry in entries for _ in range(entry._value.size)]
    spreads = np.zeros(len(parameters)) if sds is None else parameters.vector(sds)
    columns = parameters.values, spreads, parameters.free, parameters.minimum, parameters.maximum
    lines = []
    for label, unit, value, sd, is_free, least, most in zip(parameters.labels, units, *columns, strict=True):
        note = (
            {least: " (at its Minimum)", most: " (at its Maximum)"}.get(value, "") if is_free else " (fixed)"
        )
        lines.append(f"    {with_unit(label, unit)} = {value:.5g}{f' +/- {sd:.2g}' if sd else ''}{note}")
    return lines


class _ControlDynamics:
    """The two functions that python-control calls. They are methods because closures do not pickle."""

    def __init__(self, model: IdNLGrey) -> None:
        self._model, self.names = model, [part.Name for part in model.Parameters]
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"python-control needs a different Name for each parameter, not {self.names}.")

    def update(self, t: float, x: Any, u: Any, params: Mapping[str, Any]) -> Array:
        return self._evaluate(t, x, u, params)[0]

    def output(self, t: float, x: Any, u: Any, params: Mapping[str, Any]) -> Array:
        return self._evaluate(t, x, u, params)[1][0]

    def _evaluate(self, t: float, x: Any, u: Any, params: Mapping[str, Any]) -> tuple[Array, Array]:
        model = self._model
        assert model.FileName is not None
        arguments = [*(params[name] for name in self.names), *model.FileArgument]
        equations = _ode.Equations(model.FileName, [arguments], model.noutputs, model.nstates)
        return equations(t, np.array(x, dtype=float), np.array(u, dtype=float).ravel())


class _GreyProperties(_Properties):
    FileArgument = option(None, anything)
    SimulationOptions = option(None, anything)
    InitialStates = option(None, anything)


def idnlgrey(function: Any, order: Any, parameters: Any, *arguments: Any, **properties: Any) -> IdNLGrey:
    """Build an `IdNLGrey`: ``idnlgrey(function, [ny, nu, nx], parameters, initial_states, Ts, ...)``.

    The last two are optional, and the model is continuous unless `Ts` is given. Properties, such as
    `FileArgument`, follow as keywords or name-value pairs.

    Examples
    --------
    >>> def pendulum(t, x, u, length, damping):
    ...     return [x[1], u[0] - 9.81 / length * np.sin(x[0]) - damping * x[1]], x[0]
    >>> sys = idnlgrey(pendulum, [1, 1, 2], {"length": 0.5, "damping": 0.1}, [1, 0], "Name", "rig")
    >>> sys.Parameters[1].Minimum = 0
    >>> sys.InitialStates[0].Fixed = False
    """
    given, named = fold_call(_GreyProperties, arguments, properties)
    if len(given) > 2:
        raise TypeError("The call is idnlgrey(function, [ny, nu, nx], parameters, initial_states, Ts).")
    settings = dict(zip(("InitialStates", "Ts"), given, strict=False)) | vars(named)
    return IdNLGrey(function, order, parameters, settings.pop("InitialStates", None), **settings)
