"""The Hammerstein-Wiener model: static maps before and after a linear block."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, overload

import control
import numpy as np

from sysid_lr._calling import take_outputs
from sysid_lr._names import match
from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array, Outputs
from sysid_lr.models import _linear, _linear_block
from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._control_system import control_settings
from sysid_lr.models._fields import require, vector
from sysid_lr.models._hidden_state import state_behind
from sysid_lr.models._idpoly import IdPoly, as_shown
from sysid_lr.models._idss import IdSS
from sysid_lr.models._lent_block import as_idpoly, channels_of, fingerprint
from sysid_lr.models._linear_block import Channel
from sysid_lr.models._map_choices import as_maps, map_fields, names_a_map, saved_map
from sysid_lr.models._model import Model, NoisyModel, sample_time_of
from sysid_lr.models._parameters import Parameters
from sysid_lr.models._polynomial_tables import as_table, saved_table, table_fields
from sysid_lr.models._stability import certify_denominators
from sysid_lr.models._static_maps import StaticMap, idPiecewiseLinear
from sysid_lr.models._transfer import channel_title, written

_FITTED_SAMPLES = 20_000  # to which an initial state is fitted, at most


@dataclass(frozen=True)
class _ForBoundedInputs(Certificate):
    @property
    def _claim(self) -> str:
        return "stable for bounded inputs"


class _OfLinearBlock:
    """A field that an edit of `LinearModel` can change. Such edits are taken in before it is used."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        model._take_edits()
        return vars(model)[self.name]

    def __set__(self, model: Any, value: Any) -> None:
        model._take_edits()
        vars(model)[self.name] = value
        model._has_default_time &= self.name != "dt"


class _Maps:
    """One map, or a list with one a channel. They are the model's own, so they can be edited in place."""

    def __init__(self, storage: str, count: str) -> None:
        self.storage, self.count = storage, count

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        maps = getattr(model, self.storage)
        return maps if len(maps) > 1 else maps[0]

    def __set__(self, model: Any, value: Any) -> None:
        setattr(model, self.storage, as_maps(self.name, value, getattr(model, self.count)))


class _Order:
    """nb, nf or nk. A new nb or nf leaves that channel's coefficients to an estimator."""

    def __init__(self, place: int) -> None:
        self.place = place

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        table = model._orders[self.place]
        return int(table.item()) if table.size == 1 else table[0] if len(table) == 1 else table

    def __set__(self, model: Any, value: Any) -> None:
        orders = [value if place == self.place else table for place, table in enumerate(model._orders)]
        changed = _linear_block.of_orders(orders, (model.noutputs, model.ninputs))
        model._channels = [
            old._replace(delay=new.delay) if _sizes(old) == _sizes(new) else new
            for old, new in zip(model._channels, changed, strict=True)
        ]


def _sizes(channel: Channel) -> tuple[int, int]:
    return channel.b._value.size, len(channel.F) - 1


class _Polynomials:
    """B or F. They can be assigned, but not edited in place."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        rows = model._table(lambda channel: getattr(channel, self.name).copy())
        return as_shown(self.name, [[np.broadcast_to(entry, entry.shape) for entry in row] for row in rows])

    def __set__(self, model: Any, value: Any) -> None:
        tables = {"B": model._table(lambda c: c.B), "F": model._table(lambda c: c.F)}
        tables[self.name] = model._given_table(self.name, value)
        channels = _linear_block.of_polynomials(tables["B"], tables["F"])
        for old, new in zip(model._channels, channels, strict=True):
            for before, after in ((old.b, new.b), (old.f, new.f)):
                if before._value.shape == after._value.shape:
                    after._set_limits(before._limits())
        model._channels = channels


class _FreeFlags:
    """Bfree or Ffree, laid out as B or F is."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.letter = name, name[0]

    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self

        def flags(channel: Channel) -> Array:
            own, length = getattr(channel, self.letter.lower())._free, len(getattr(channel, self.letter))
            return np.broadcast_to(np.pad(own, (length - len(own), 0)), length)

        return as_shown(self.letter, model._table(flags))

    def __set__(self, model: Any, value: Any) -> None:
        is_one = isinstance(value, bool | int | np.bool_)
        table = None if is_one else model._given_table(self.name, value)
        for channel in model._channels:
            length, own = len(getattr(channel, self.letter)), getattr(channel, self.letter.lower())
            flags = np.full(length, value) if table is None else table[channel.i][channel.j]
            if len(flags) != length:
                raise ValueError(f"{self.name} must be one flag, or one for each entry of {self.letter}.")
            own.Free = flags[length - own._value.size :]
            channel.f._free[0] = False


class IdNLHW(NoisyModel):
    """A Hammerstein-Wiener model: w = f(u), x = (B / F) w, y = h(x) + e.

    `nlhw` estimates one, and `idnlhw` builds one with MATLAB's arguments. Each input has a static map f, and
    each output a static map h. The states are those of the linear block.

    Parameters
    ----------
    orders : [nb, nf, nk] or a discrete linear model
        The coefficients of B, the poles, and the delay in samples; each ny x nu for several channels, side by
        side in one matrix or as a list of the three. A linear model gives B, F, Ts and the names.
    InputNonlinearity, OutputNonlinearity : a static map or its name, or one a channel
        None or ``[]`` is no map. By default `idPiecewiseLinear`.
    **properties
        Any attribute, and names, units and `Ts` as for `IdSS`.

    Attributes
    ----------
    B, F : ndarray, or lists of them as in `IdPoly`
        In rising powers of 1/z. NaN leaves a value to `nlhw`.
    Bfree, Ffree : ndarray of bool
        Which of their entries `nlhw` may change.
    nb, nf, nk : int or ndarray
    LinearModel : IdPoly
        The linear block. Edits of its B, F, Structure and Ts change the model, and it can be assigned.

    Examples
    --------
    >>> sys = IdNLHW([1, 1, 1], idSaturation([-1, 1]), None, B=[0, 2], F=[1, -0.5])
    >>> sim(sys, [5, 5, 5]).ravel()
    array([0., 2., 3.])
    """

    InputNonlinearity = _Maps("_input_maps", "ninputs")
    OutputNonlinearity = _Maps("_output_maps", "noutputs")
    nb, nf, nk = _Order(0), _Order(1), _Order(2)
    B, F = _Polynomials(), _Polynomials()
    Bfree, Ffree = _FreeFlags(), _FreeFlags()
    _channels, dt = _OfLinearBlock(), _OfLinearBlock()
    _lent: tuple[IdPoly, list[Any]] | None = None  # the last `LinearModel`, and its fingerprint
    _has_default_time = False  # nobody chose its Ts, so `nlhw` takes the data's
    _input_maps: list[StaticMap]
    _output_maps: list[StaticMap]

    def __init__(
        self,
        orders: Any,
        InputNonlinearity: Any = idPiecewiseLinear,
        OutputNonlinearity: Any = idPiecewiseLinear,
        **properties: Any,
    ) -> None:
        if isinstance(orders, Model | control.InputOutputSystem):
            if not isinstance(orders, control.LTI):
                raise TypeError(f"The linear block needs a linear model, not an {type(orders).__name__}.")
            labels = Model._labels(orders) if isinstance(orders, Model) else {}
            properties = {"Ts": sample_time_of(orders), **labels, "Name": "", **properties}
            channels = _linear_block.of_linear_model(orders)
        else:
            channels = _linear_block.of_orders(orders)
        self._adopt(channels, InputNonlinearity, OutputNonlinearity, **properties)
        self._has_default_time = not (match("Ts", properties) or match("dt", properties))

    def _adopt(self, channels: list[Channel], inputs: Any, outputs: Any, **properties: Any) -> None:
        self._channels, self.noutputs, self.ninputs = channels, channels[-1].i + 1, channels[-1].j + 1
        self.InputNonlinearity, self.OutputNonlinearity = inputs, outputs
        self.NoiseVariance = np.eye(self.noutputs)
        self._describe(**properties)
        if self.Ts == 0:
            raise ValueError("A Hammerstein-Wiener model is discrete. Give Ts the sample time of the data.")

    @classmethod
    def _of_blocks(cls, channels: list[Channel], inputs: Any, outputs: Any, **properties: Any) -> "IdNLHW":
        model = cls.__new__(cls)
        model._adopt(channels, inputs, outputs, **properties)
        return model

    def _table(self, entry: Any) -> list[list[Any]]:
        return [[entry(c) for c in self._channels if c.i == i] for i in range(self.noutputs)]

    def _given_table(self, name: str, value: Any) -> list[list[Array]]:
        entries = [entry for row in as_table(name, value) for entry in row]
        if len(entries) != len(self._channels):
            raise ValueError(
                f"{name} must have {self.noutputs} x {self.ninputs} polynomial(s), as the model."
            )
        return self._table(lambda channel: entries[channel.i * self.ninputs + channel.j])

    @property
    def _orders(self) -> Array:
        return np.array(self._table(lambda channel: (*_sizes(channel), channel.delay))).transpose(2, 0, 1)

    @property
    def nstates(self) -> int:  # type: ignore[override]
        return sum(channel.order for channel in self._channels)

    @property
    def LinearModel(self) -> IdPoly:
        block = as_idpoly(self._channels, Ts=self.Ts, **self._labels() | {"Name": ""})
        if self._lent is None or self._lent[1] != fingerprint(block):
            self._lent = block, fingerprint(block)
        self._lent[0]._label_like(self)
        return self._lent[0]

    @LinearModel.setter
    def LinearModel(self, system: Any) -> None:
        shape = self.noutputs, self.ninputs
        if not isinstance(system, control.LTI) or (system.noutputs, system.ninputs) != shape:
            raise ValueError(
                f"LinearModel must be a linear model with {shape[0]} output(s) and {shape[1]} input(s)."
            )
        self._channels = channels_of(system)
        if sample_time_of(system) != self.Ts:
            self.Ts = sample_time_of(system)

    def _take_edits(self) -> None:
        """Those of the last `LinearModel`, unless the model has changed since, which leaves that a copy."""
        if self._lent is not None and fingerprint(self._lent[0]) != self._lent[1]:
            (block, before), self._lent = self._lent, None
            if fingerprint(as_idpoly(self._channels, Ts=self.Ts)) == before:
                self.LinearModel = block
                self._lent = block, fingerprint(block)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no tie to the `LinearModel` of its original."""
        self._take_edits()
        return {name: value for name, value in vars(self).items() if name != "_lent"}

    @property
    def _maps(self) -> list[StaticMap]:
        """Those of the inputs, then of the outputs. A name that was put into either list becomes a map."""
        for name, maps in ("InputNonlinearity", self._input_maps), ("OutputNonlinearity", self._output_maps):
            maps[:] = [
                entry if isinstance(entry, StaticMap) else as_maps(name, entry, 1)[0] for entry in maps
            ]
            for k, function in enumerate(maps, 1):
                function._numbers.Name = f"{name}{k if len(maps) > 1 else ''}"
        return [*self._input_maps, *self._output_maps]

    def _parameters(self) -> Parameters:
        """In MATLAB's order: the input maps, B and F, the output maps."""
        numbers = [function._numbers for function in self._maps]
        linear = [*(c.b for c in self._channels), *(c.f for c in self._channels)]
        return Parameters([*numbers[: self.ninputs], *linear, *numbers[self.ninputs :]])

    def _matrices(self) -> tuple[Array, Array, Array, Array]:
        """Of the linear block of a model that can run."""
        parameters = self._parameters()
        if (is_unknown := np.isnan(parameters.values)).any():
            raise ValueError(
                f"The model cannot run, as {parameters.labels[int(is_unknown.argmax())]} is NaN. Give it a "
                "value, or estimate the model first: nlhw(data, sys)."
            )
        return _linear_block.realization(self._channels)

    def _simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        x, states = _linear.simulate(*self._matrices(), through(self._input_maps, u), x0)
        return through(self._output_maps, x), states

    def _simulate_with_noise(self, u: Array, x0: Array, noise: Array) -> tuple[Array, Array]:
        y, states = self._simulate(u, x0)
        return y + noise @ self._noise_root.T, states

    def _initial_state(self, u: Array, y: Array, horizon: float = math.inf) -> Array:
        """Each output has states of its own."""
        (A, B, C, D), y = self._matrices(), y[:_FITTED_SAMPLES]
        w, state = through(self._input_maps, u[:_FITTED_SAMPLES]), np.zeros(self.nstates)
        owners = np.repeat([c.i for c in self._channels], [c.order for c in self._channels])
        with one_blas_thread(), np.errstate(all="ignore"):
            forced, visited = _linear.simulate(A, B, C, D, w, state)
            at_rest = np.linalg.lstsq(np.eye(len(A)) - A, B @ w[0], rcond=None)[0]
            guesses = np.array([at_rest, self.x0, *visited[np.linspace(0, len(y) - 1, 20).astype(int)]])
            for i in np.unique(owners):
                own = owners == i
                free = _linear.observability(A[np.ix_(own, own)], C[[i]][:, own], len(y))[:, 0]
                state[own] = state_behind(self._output_maps[i], forced[:, i], free, y[:, i], guesses[:, own])
        return state

    def _state_after(self, u: Array, y: Array) -> Array:
        u, y = u[-_FITTED_SAMPLES:], y[-_FITTED_SAMPLES:]
        return self._simulate(np.vstack([u, u[-1]]), self._initial_state(u, y))[1][-1]

    def certify(self, exact: bool = False) -> Certificate:
        """Prove that every F is stable, in rational arithmetic on the stored numbers.

        Two runs under one input then approach each other exponentially, and a bounded input gives a bounded
        output. With maps of limited slope the incremental gain is finite too. The slope of a polynomial above
        degree 1 has no limit, so there all this is proved for bounded inputs only, and the verdict says so.
        """
        self._matrices()
        if not (verdict := certify_denominators((channel.F for channel in self._channels), False, exact)):
            return refusal(
                "the linear block has a pole on or outside the unit circle.", verdict.margin, exact
            )
        if all(function._is_lipschitz for function in self._maps):
            return verdict
        return _ForBoundedInputs(True, verdict.margin, exact=exact)

    def _certificate(self) -> Certificate | None:
        return None if np.isnan(self._parameters().values).any() else self.certify()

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
            The state, by default the equilibrium under `u0`.
        nargout : int, default 1
            3 returns ``(sys, x0, y0)``, with the state and the output at that point.

        Examples
        --------
        >>> model = IdNLHW(tf(1, [1, -0.5], 1), idPolynomial1D([1, 0, 0]), None)
        >>> float(dcgain(model.linearize(3)))
        12.0
        """
        A, B, C, D = self._matrices()
        u = np.zeros((1, self.ninputs)) if u0 is None else vector("u0", u0, self.ninputs)[None]
        w = through(self._input_maps, u)[0]
        if x0 is None and any(channel.F.sum() == 0 for channel in self._channels):
            raise ValueError("The linear block integrates, so u0 does not settle its state. Give x0 too.")
        state = np.linalg.solve(np.eye(len(A)) - A, B @ w) if x0 is None else vector("x0", x0, len(A))
        x = (C @ state + D @ w)[None]
        before, after = slopes(self._input_maps, u), slopes(self._output_maps, x).T
        tangent = IdSS(A, B * before, after * C, after * D * before, Ts=self.Ts, **self._labels())
        return take_outputs(nargout, tangent, state, through(self._output_maps, x)[0])

    def to_control(self) -> control.NonlinearIOSystem:
        """The model as python-control's nonlinear system, to simulate or to put in a loop."""
        dynamics = _Dynamics(self._matrices(), *copy.deepcopy((self._input_maps, self._output_maps)))
        return control.NonlinearIOSystem(
            dynamics.next_state,
            dynamics.output,
            states=[f"x{number}" for number in range(1, self.nstates + 1)],
            **control_settings(self),
        )

    def copy(self) -> "IdNLHW":
        """An independent copy, which is what MATLAB's ``sys2 = sys`` makes."""
        return copy.deepcopy(self)

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        named = zip([*self.InputName, *self.OutputName], self._maps, strict=True)
        maps = [f"  {'fh'[k >= self.ninputs]} of {name}: {entry}" for k, (name, entry) in enumerate(named)]
        lines = ["Hammerstein-Wiener model: y(t) = h([B(z)/F(z)] f(u(t))) + e(t)", *maps[: self.ninputs]]
        for c in self._channels:
            lines += channel_title(self, c.i, c.j)
            lines += [f"  B(z) = {written(c.B, False)}", f"  F(z) = {written(c.F, False)}"]
        return "\n".join([*lines, *maps[self.ninputs :]])

    def _to_fields(self) -> dict[str, Any]:
        maps = [map_fields(function) for function in self._maps]
        B, F = self._table(lambda c: c.B), self._table(lambda c: c.F)
        return {
            "InputNonlinearity": maps[: self.ninputs],
            "OutputNonlinearity": maps[self.ninputs :],
            "Polynomials": table_fields("B", B, False) | table_fields("F", F, False),
            "Orders": np.hstack(list(self._orders)).astype(float),
            "NoiseVariance": self.NoiseVariance,
            **super()._to_fields(),
        }

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdNLHW":
        names = "InputNonlinearity", "OutputNonlinearity", "Polynomials", "Orders", "NoiseVariance"
        inputs, outputs, saved, orders, noise = require(fields, *names)
        maps = [[saved_map(entry) for entry in np.ravel(side)] for side in (inputs, outputs)]
        channels = _linear_block.of_orders(np.atleast_2d(orders), (len(maps[1]), len(maps[0])))
        B, F = (saved_table(saved, name, len(maps[1]), False) or [[]] for name in "BF")
        for c in channels:
            top, bottom = B[c.i][c.j], F[c.i][c.j]
            if (len(top), len(bottom)) != (len(c.B), len(c.F)) or top[: c.delay].any() or bottom[0] != 1:
                raise ValueError("The saved polynomials do not fit the Orders.")
            c.b.Value, c.f.Value = top[len(top) - c.b._value.size :], bottom
        return cls._of_blocks(channels, *maps, NoiseVariance=noise, **cls._common_fields(fields))


def through(maps: Sequence[StaticMap], signals: Array) -> Array:
    """Each column after its map."""
    return np.column_stack([f._at(column, f._p) for f, column in zip(maps, signals.T, strict=True)])


def slopes(maps: Sequence[StaticMap], signals: Array) -> Array:
    return np.column_stack([f._slope(column, f._p) for f, column in zip(maps, signals.T, strict=True)])


@dataclass(eq=False)
class _Dynamics:
    """The two functions that python-control calls. They are methods because closures do not pickle."""

    matrices: tuple[Array, Array, Array, Array]
    input_maps: list[StaticMap]
    output_maps: list[StaticMap]

    def _linear(self, of_state: Array, of_input: Array, x: Any, u: Any) -> Array:
        return of_state @ np.ravel(x) + of_input @ through(self.input_maps, np.reshape(u, (1, -1)))[0]

    def next_state(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        return self._linear(*self.matrices[:2], x, u)

    def output(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        return through(self.output_maps, self._linear(*self.matrices[2:], x, u)[None])[0]


def idnlhw(orders: Any, *arguments: Any, **properties: Any) -> IdNLHW:
    """Build a Hammerstein-Wiener model: ``idnlhw(orders, input_nl, output_nl, Name, Value, ...)``.

    `orders` is ``[nb, nf, nk]`` or a discrete linear model. `IdNLHW` describes the arguments. A model with
    unknown values is a template for ``nlhw(data, sys)``.

    Examples
    --------
    >>> idnlhw([2, 3, 1], "saturation", idPolynomial1D(2), "Ts", 0.1).nf
    3
    """
    rest = list(arguments)
    maps: list[Any] = []
    while rest and len(maps) < 2 and not (isinstance(rest[0], str) and _is_property(rest[0])):
        maps.append(rest.pop(0))
    if len(rest) % 2 or not all(isinstance(name, str) for name in rest[::2]):
        raise TypeError("Call idnlhw(orders, input_nl, output_nl), with any name-value pairs after those.")
    named = dict(zip(rest[::2], rest[1::2], strict=True)) | properties
    return IdNLHW(
        orders, *maps, **{match(name, ["Ts", "x0"]) or name: value for name, value in named.items()}
    )


def _is_property(word: str) -> bool:
    known = [*dir(IdNLHW), *Model.__annotations__]
    return not names_a_map(word) and match(word, known) is not None
