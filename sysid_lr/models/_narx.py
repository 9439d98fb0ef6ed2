"""The nonlinear ARX model, which nlarx returns."""

import copy
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

import control
import numpy as np
import scipy.optimize

from sysid_lr._calling import Options, take_outputs
from sysid_lr._checks import whole_number
from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array, Outputs
from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._control_system import control_settings
from sysid_lr.models._fields import require, vector
from sysid_lr.models._idss import IdSS
from sysid_lr.models._model import NoisyModel
from sysid_lr.models._narx_dynamics import NarxDynamics
from sysid_lr.models._narx_fields import map_from_fields, map_to_fields
from sysid_lr.models._narx_map import NarxMap
from sysid_lr.models._narx_map import Regressors as RegressorTable
from sysid_lr.models._narx_names import output_kind, regressor_choice
from sysid_lr.models._parameters import Parameter, Parameters
from sysid_lr.models._regressor_sets import named_terms, regressors_of, terms_of
from sysid_lr.models._report import Report

if TYPE_CHECKING:
    import pandas as pd

REQUESTS = ("NumberOfUnits", "Degree", "NonlinearRegressors")  # the options of nlarx that a template holds
_FITTED_SAMPLES = 1000  # to which an initial state is fitted; later ones have forgotten it
_PULL = 1e-6  # towards the first samples, which settles the directions that the output does not show


class _Order:
    """na, nb or nk, laid out as in `IdPoly`. They are read from the delayed signals among the regressors."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        regressors, ny = model._map.regressors, model.noutputs
        taps = regressors.listed[regressors.listed < len(regressors.lags)]
        is_taken = regressors.usage[: len(taps)].reshape(len(taps), ny, 2).any(axis=2)
        first, count = np.zeros((2, ny, ny + model.ninputs), dtype=int)
        for i, channel in np.ndindex(first.shape):
            lags = regressors.lags[taps[is_taken[:, i] & (regressors.channels[taps] == channel)]]
            first[i, channel] = 1 if channel < ny else min(lags, default=0)
            count[i, channel] = len(lags)
            if lags.max(initial=-1) >= first[i, channel] + len(lags):
                raise AttributeError(
                    f"The lags have gaps, which {self.name} cannot express. Read sys.Regressors."
                )
        table = {"na": count[:, :ny], "nb": count[:, ny:], "nk": first[:, ny:]}[self.name]
        return int(table.item()) if table.size == 1 else table[0] if len(table) == 1 else table

    def __set__(self, model: Any, value: Any) -> None:
        raise AttributeError(
            f"{self.name} is read from the regressors. Build idnlarx([na, nb, nk], fcn), or assign a "
            "linearRegressor to sys.Regressors."
        )


class IdNLARX(NoisyModel):
    """A nonlinear ARX model, y(t) = F(y(t-1), ..., u(t-nk), ...) + e(t), as `nlarx` and `load` return it.

    It has **no stability certificate**. A free run that diverges gives a warning, and Inf from there on.

    Its state is the past that F needs: for each output and then each input, the values at t-1, t-2, ...

    `idnlarx` builds a template, which runs once it is estimated. Assigning any of the first four attributes
    turns a model into such a template.

    Attributes
    ----------
    OutputFcn : str
        The kind of F: "linear", "polynomial", "sigmoid" or "wavelet". `Nonlinearity` is its older name.
    Regressors : list of str
        The arguments of F, such as "y1(t-1)". It can be assigned any of these, and sets of regressors.
    NonlinearRegressors : list of str
        Those that its nonlinear units see.
    RegressorUsage : DataFrame
        A row for each regressor, and for each output the columns "y1:LinearFcn" and "y1:NonlinearFcn".
    na, nb, nk : int or ndarray
        The orders of the delayed signals among the regressors, if their lags have no gaps.
    NumberOfUnits : int
        Sigmoids, wavelets or nonlinear monomials, over all outputs.
    NoiseVariance : ndarray
        The covariance of the one-step errors.
    Ts, x0, InputName, OutputName, InputUnit, OutputUnit, TimeUnit, Name, Report
        As for `IdSS`.
    """

    na, nb, nk = _Order(), _Order(), _Order()
    _request: dict[str, Any] | None = None  # of a template: options for nlarx, such as NumberOfUnits
    _usage: Any = None  # the table that was last handed out, as it may be edited in place
    _limits: tuple[Array, ...] = ()  # Free, Minimum and Maximum of each of `_parameters`, once asked for

    def __init__(self, function: NarxMap, centre: Array, spread: Array, **properties: Any) -> None:
        """`function` acts on the signals [y, u] less `centre`, over `spread`."""
        self._centre, self._spread = centre, spread
        self.noutputs, self.ninputs = len(function.linear), len(centre) - len(function.linear)
        self._adopt(function)
        self.NoiseVariance = np.eye(self.noutputs)
        self._describe(**properties)

    def _adopt(self, function: NarxMap) -> None:
        vars(self).update(_map=function, _usage=None, _limits=())
        regressors, channels = function.regressors, np.arange(len(self._centre))
        depths = [regressors.lags[regressors.channels == channel].max(initial=0) for channel in channels]
        self._state_channels = np.repeat(channels, depths)
        self._state_lags = np.concatenate([np.arange(1, depth + 1) for depth in depths])
        self.nstates = int(sum(depths))

    @property
    def _map(self) -> NarxMap:
        """After any edit of the table of usage."""
        if self._usage is not None and not np.array_equal(self._usage, self._usage_of(vars(self)["_map"])):
            table, self._usage = self._usage, None
            self.RegressorUsage = table
            self._usage = table
        return vars(self)["_map"]

    def _restructure(
        self, kind: str, regressors: RegressorTable, request: Mapping[str, Any] | None = None
    ) -> None:
        """Become a template. One that was made from a linear model keeps that, if it still fits."""
        old, regressors = self._map, regressors.with_usage(regressors.usage)
        used, formulas = regressors.used, regressors.formulas and regressors.formulas.blank
        is_kept = self._request is not None and regressors.lags is old.regressors.lags
        is_kept = is_kept and np.array_equal(used, old.regressors.used)
        if request is None:
            used_before = {n: v for n, v in vars(self.Report.OptionsUsed).items() if n in REQUESTS[:2]}
            request = used_before if self._request is None else self._request
        linear = old.linear if is_kept else np.where(np.c_[used, np.ones(len(used))], np.nan, 0)
        self._centre, self._spread = np.zeros(len(self._centre)), np.ones(len(self._centre))
        self._adopt(replace(NarxMap.affine(replace(regressors, formulas=formulas), linear), kind=kind))
        self._request, self.Report = dict(request), Report()

    @property
    def _signal_names(self) -> list[str]:
        return [*self.OutputName, *self.InputName]

    @property
    def OutputFcn(self) -> str:
        return self._map.kind

    @OutputFcn.setter
    def OutputFcn(self, value: Any) -> None:
        value = value() if callable(value) else value
        given = vars(value) if isinstance(value, Options) else {"OutputFcn": value}
        request = {name: given[name] for name in REQUESTS[:2] if name in given}
        self._restructure(output_kind("OutputFcn", given.get("OutputFcn")), self._map.regressors, request)

    Nonlinearity = OutputFcn

    @property
    def NumberOfUnits(self) -> int:
        return len(self._map.weights)

    @property
    def Regressors(self) -> list[str]:
        return self._map.regressors.names(self._signal_names)

    @Regressors.setter
    def Regressors(self, sets: Any) -> None:
        old, signals = self._map.regressors, self._signal_names
        if (terms := terms_of(sets, named_terms(old, signals))) is None:
            raise ValueError(
                "Regressors takes a linearRegressor or its like, or a list of them and of the names in "
                "sys.Regressors. A new regressor cannot be given as text."
            )
        new = regressors_of(terms, self.OutputName, self.InputName)[0]
        given = sets if isinstance(sets, list | tuple) else [sets]
        kept = {name: row for name, row in zip(self.Regressors, old.usage, strict=True) if name in given}
        usage = [kept.get(name, row) for name, row in zip(new.names(signals), new.usage, strict=True)]
        self._restructure(self.OutputFcn, new.with_usage(np.array(usage)))

    @property
    def NonlinearRegressors(self) -> list[str]:
        function = self._map
        has_units = np.isin(np.arange(self.noutputs), function.owners) | (self._request is not None)
        is_seen = function.regressors.usage[:, 1::2] @ has_units & (function.kind != "linear")
        return [name for name, seen in zip(self.Regressors, is_seen, strict=True) if seen]

    @NonlinearRegressors.setter
    def NonlinearRegressors(self, value: Any) -> None:
        choice, regressors = regressor_choice("NonlinearRegressors", value), self._map.regressors
        self._restructure(self.OutputFcn, regressors.seeing(regressors.chosen(choice, self._signal_names)))
        assert self._request is not None
        self._request["NonlinearRegressors"] = "search" if choice == "search" else "all"

    @staticmethod
    def _usage_of(function: NarxMap) -> Array:
        return function.regressors.usage[:, :: 2 if function.kind == "linear" else 1]

    @property
    def RegressorUsage(self) -> "pd.DataFrame":
        import pandas as pd

        parts = ["LinearFcn", "NonlinearFcn"][: 1 if self.OutputFcn == "linear" else 2]
        columns = [f"{name}:{part}" for name in self.OutputName for part in parts]
        if self._usage is None:
            self._usage = pd.DataFrame(self._usage_of(self._map).copy())
        self._usage.index, self._usage.columns = self.Regressors, columns
        return self._usage

    @RegressorUsage.setter
    def RegressorUsage(self, table: Any) -> None:
        function, usage = self._map, np.asarray(table)
        if usage.shape != (shape := self._usage_of(function).shape) or not np.isin(usage, (0, 1)).all():
            raise ValueError(
                f"RegressorUsage must hold True or False, in {shape[0]} row(s) and {shape[1]} column(s)."
            )
        if not np.array_equal(usage, self._usage_of(function)):
            both = usage.astype(bool).repeat(2 if function.kind == "linear" else 1, axis=1)
            self._restructure(function.kind, function.regressors.with_usage(both))

    def _parameters(self) -> Parameters:
        """In scaled signals: the affine part of each output, the weights of the units, and their shapes."""
        function = self._map
        tables = [
            ("Linear", function.linear.T, np.c_[function.regressors.used, np.ones(self.noutputs)].T),
            ("Weights", function.weights, np.ones(len(function.weights))),
            ("Shapes", function.shapes.T, np.c_[function.seen, np.ones(len(function.weights))].T),
        ]
        count = 1 if not len(function.weights) else 2 if function.kind == "polynomial" else 3
        parts = [_Coefficients(*table) for table in tables[:count]]
        self._limits = self._limits or tuple(a for p in parts for a in (p._free, p._minimum, p._maximum))
        for k, part in enumerate(parts):
            part._free, part._minimum, part._maximum = self._limits[3 * k : 3 * k + 3]
        return Parameters(parts)

    def _sampled(self, sample_time: float) -> "IdNLARX":
        if np.isnan(self._map.linear).any():
            raise ValueError(
                "This idnlarx is a template, without coefficients. Estimate it: nlarx(data, sys)."
            )
        super()._sampled(sample_time)
        return self

    def certify(self, exact: bool = False) -> Certificate:
        """Always fails: nothing in the estimation of this model makes it stable."""
        return refusal(
            "a nonlinear ARX model has no stability certificate, and its simulation may diverge.", exact=exact
        )

    _certificate = certify

    def _signals(self, u: Array, y: Array | None, x0: Array) -> Array:
        """The scaled [y, u], below the past that x0 holds."""
        memory = self._map.regressors.memory
        signals = np.tile(self._centre, (memory + len(u), 1))
        signals[memory - self._state_lags, self._state_channels] = x0
        signals[memory:, self.noutputs :] = u
        if y is not None:
            signals[memory:, : self.noutputs] = y
        return (signals - self._centre) / self._spread

    def copy(self) -> "IdNLARX":
        """An independent copy, which is what MATLAB's ``sys2 = sys`` makes."""
        return copy.deepcopy(self)

    def to_control(self) -> control.NonlinearIOSystem:
        """The model as python-control's nonlinear system, to simulate or to put in a loop."""
        dynamics = NarxDynamics(self._sampled(self.Ts).copy())
        return control.NonlinearIOSystem(
            dynamics.next_state if self.nstates else None,
            dynamics.output,
            states=[f"x{number}" for number in range(1, self.nstates + 1)] or None,
            **control_settings(self),
        )

    @overload
    def linearize(self, u0: Any = None, x0: Any = None, *, nargout: Literal[1] = 1) -> IdSS: ...
    @overload
    def linearize(self, u0: Any = None, x0: Any = None, *, nargout: int) -> Outputs[IdSS | Array]: ...
    def linearize(self, u0: Any = None, x0: Any = None, *, nargout: int = 1) -> Outputs[IdSS | Array]:
        """The linear model of small deviations from an operating point.

        Parameters
        ----------
        u0 : array_like, optional
            The value of each input, zero by default.
        x0 : array_like, optional
            The state. By default the equilibrium under `u0` that a run from the data's mean output reaches.
        nargout : int, default 1
            3 returns ``(sys, x0, y0)``, with the state and the output at that point.

        Examples
        --------
        >>> float(dcgain(idnlarx(idpoly([1, -0.5], [0, 2])).linearize(3)))
        4.0
        """
        dynamics = NarxDynamics(self._sampled(self.Ts))
        u = np.zeros(self.ninputs) if u0 is None else vector("u0", u0, self.ninputs)
        state = dynamics.equilibrium(u) if x0 is None else vector("x0", x0, self.nstates)
        tangent = IdSS(*dynamics.tangent(state, u), Ts=self.Ts, **self._labels())
        return take_outputs(nargout, tangent, state, dynamics.output(0, state, u))

    def _simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        memory = self._map.regressors.memory
        signals = self._map.run(self._signals(u, None, x0)) * self._spread + self._centre
        times = np.arange(memory, len(signals))[:, None]
        return signals[memory:, : self.noutputs], signals[times - self._state_lags, self._state_channels]

    def _predict(self, u: Array, y: Array, x0: Array, horizon: float) -> Array:
        if horizon >= len(u):
            return self._simulate(u, x0)[0]
        ny = self.noutputs
        return self._ahead(self._signals(u, y, x0), horizon) * self._spread[:ny] + self._centre[:ny]

    def _ahead(self, signals: Array, horizon: float) -> Array:
        """The scaled prediction. That k steps ahead feeds on those 1, ..., k - 1 steps ahead."""
        regressors, ny = self._map.regressors, self.noutputs
        memory = regressors.memory
        if horizon >= len(signals) - memory:
            return self._map.run(signals)[memory:, :ny]
        measured = regressors.taps(signals)
        nearer: deque[Array] = deque(maxlen=memory)
        for _ in range(int(horizon)):
            z = measured.copy()
            for r in np.flatnonzero((regressors.channels < ny) & (regressors.lags <= len(nearer))):
                lag = regressors.lags[r]
                z[lag:, r] = nearer[-lag][:-lag, regressors.channels[r]]
            with np.errstate(all="ignore"):
                prediction = np.nan_to_num(
                    self._map(regressors.expanded(z)), nan=math.inf, posinf=math.inf, neginf=math.inf
                )
            nearer.append(prediction)
        return prediction

    def _initial_state(self, u: Array, y: Array, horizon: float = math.inf) -> Array:
        """Fitted to the first few samples and then to more, as a long free run has many local minima."""
        channels, memory = self._state_channels, self._map.regressors.memory
        if not self.nstates:
            return np.zeros(0)
        guess, spread = np.r_[y[0], u[0]][channels], self._spread[channels]

        def errors(change: Array, count: int) -> Array:
            signals = self._signals(u[:count], y[:count], guess + change * spread)
            misfit = self._ahead(signals, horizon) - signals[memory:, : self.noutputs]
            return np.r_[np.clip(misfit, -1e3, 1e3).ravel(), _PULL * change]

        change, longest = np.zeros(self.nstates), int(min(horizon + memory, _FITTED_SAMPLES))
        with one_blas_thread():
            for count in sorted({min(3 * memory, longest), longest}):
                change = scipy.optimize.least_squares(errors, change, args=(count,), max_nfev=30).x
        return guess + change * spread

    @property
    def _past_length(self) -> int:
        return self._map.regressors.memory

    def _state_after(self, u: Array, y: Array) -> Array:
        return np.hstack([y, u])[-self._state_lags, self._state_channels]

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        units = f"{self.NumberOfUnits} units"
        function = {
            "linear": "linear, with an offset",
            "polynomial": f"polynomial with {self.NumberOfUnits} nonlinear terms",
        }.get(self.OutputFcn, f"{self.OutputFcn} network with {units}")
        if self._request is not None and self.OutputFcn != "linear":
            function = (
                f"{self.OutputFcn}, with units to be estimated ({self._request.get('NumberOfUnits', 'auto')})"
            )
        lines = [
            "Nonlinear ARX model: y(t) = F(regressors) + e(t)",
            f"  Regressors: {', '.join(self.Regressors)}",
        ]
        if self.NonlinearRegressors not in ([], self.Regressors):
            lines.append(f"  Nonlinear regressors: {', '.join(self.NonlinearRegressors)}")
        return "\n".join([*lines, f"  Output function: {function}"])

    def _to_fields(self) -> dict[str, Any]:
        fields = map_to_fields(self._map) | {"Certificate": str(self.certify())}
        fields |= {
            "Centre": self._centre[None],
            "Spread": self._spread[None],
            "NoiseVariance": self.NoiseVariance,
        }
        if self._request is not None:
            request = {"NumberOfUnits": "auto", **self._request}.items()
            fields["Template"] = {
                name: v if isinstance(v, str) else np.array(float(v)) for name, v in request
            }
        return fields | super()._to_fields()

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdNLARX":
        centre, spread, noise = require(fields, "Centre", "Spread", "NoiseVariance")
        count = np.size(centre)
        function, spread = map_from_fields(fields, count), vector("Spread", spread, count)
        if not (spread > 0).all():
            raise ValueError("The saved model's Spread must be positive.")
        common = cls._common_fields(fields)
        model = cls(function, vector("Centre", centre, count), spread, NoiseVariance=noise, **common)
        if "Template" in fields:
            request = ((name, fields["Template"][name]) for name in REQUESTS if name in fields["Template"])
            model._request = {n: v if isinstance(v, str) else whole_number(n, v) for n, v in request}
        return model


class _Coefficients(Parameter):
    """A table of the map, of which only some entries are in use."""

    def __init__(self, name: str, table: Array, is_used: Array) -> None:
        super().__init__(name, table, is_used > 0)
        self._is_used = is_used

    @property
    def _listed(self) -> Array:
        return np.flatnonzero(self._is_used.ravel("F"))
