"""The linear grey-box model, whose matrices are a function of physical parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sysid_lr._checks import one_of
from sysid_lr._names import LooseAttributes
from sysid_lr._typing import Array
from sysid_lr.models._delayed import DelayedSystem
from sysid_lr.models._fields import matrix, real_array, require, text, texts, vector
from sysid_lr.models._idss import IdSS
from sysid_lr.models._parameters import Parameter, Parameters, copy_structure
from sysid_lr.models._signature import in_order_of

_STEP = 1e-6  # of a parameter, for the derivatives of the function
_NO_FUNCTION = "A file holds no code. Give the model its function again: sys.Structure.Function = f."


class GreyStructure(LooseAttributes):
    """The `Function` of a grey-box model, its `FunctionType`, its `Parameters` and its `ExtraArguments`."""

    Function: Callable[..., Any] | None
    FunctionType: str
    Parameters: list[Parameter]
    ExtraArguments: Sequence[Any]

    def __repr__(self) -> str:
        rows = (f"  {part.Name} = {part.Value}" for part in self.Parameters)
        return "\n".join([f"Function: {getattr(self.Function, '__name__', self.Function)}", *rows])


class _Computed:
    """A matrix that the function gives."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Array:
        if model is None:
            return self  # type: ignore[return-value]
        if "_x0" not in vars(model):
            return vars(model)[self.name]
        value = getattr(model._realization(), self.name)
        return np.broadcast_to(value, value.shape)

    def __set__(self, model: Any, value: Any) -> None:
        if "_x0" in vars(model):
            raise AttributeError(f"{self.name} follows from the parameters. Set those, or take idss(sys).")
        vars(model)[self.name] = value


class IdGrey(IdSS):
    """A state-space model whose matrices a Python function computes. python-control takes it as it is.

    `idgrey` builds one with MATLAB's arguments, and `greyest` estimates its parameters.

    Parameters
    ----------
    function : callable
        ``function(par1, par2, ..., Ts, *arguments)`` returns ``A, B, C, D``, optionally followed by K and x0.
    parameters : list or dict
        Numbers or arrays; or pairs of a name and such a value. A dict whose keys are the function's own names
        may be in any order.
    kind : {"c", "d", "cd"}
        The matrices are continuous, discrete, or whichever Ts asks for.
    arguments : sequence
        Constants for the function.
    Ts : float
        By default 0, or -1 (unspecified) for "d".
    **properties
        As for `IdSS`.

    Examples
    --------
    >>> def lag(tau, gain, Ts):
    ...     return -1 / tau, gain / tau, 1, 0
    >>> sys = IdGrey(lag, {"tau": 4, "gain": 2}, "c")
    >>> sys.Structure.Parameters[0].Value = 2
    >>> sys.A.item()
    -0.5
    """

    A, B, C, D, K = (_Computed() for _ in range(5))  # type: ignore[assignment]

    def __init__(
        self,
        function: Any,
        parameters: Any,
        kind: str,
        arguments: Sequence[Any] = (),
        Ts: Any = None,
        **properties: Any,
    ) -> None:
        if not callable(function):
            raise ValueError(f"Give the Python function itself, not {function!r}: text is never evaluated.")
        if isinstance(parameters, Mapping):
            parameters = list(in_order_of(function, parameters).items())
        self._adopt(function, _named(parameters), kind, arguments)
        Ts = -1.0 * (self._grey.FunctionType == "d") if Ts is None else float(vector("Ts", Ts, 1)[0])
        if self._grey.FunctionType == "d" and not Ts:
            raise ValueError("A function of type 'd' gives a discrete model, so Ts must not be 0.")
        if self._grey.FunctionType == "c" and Ts < 0:
            raise ValueError("A function of type 'c' can be sampled only at a known Ts. Give 0 or a time.")
        super().__init__(*self._called(self._parameters().arrays(), Ts)[:5], Ts=Ts, **properties)

    def _adopt(self, function: Any, parameters: list[Parameter], kind: str, arguments: Sequence[Any]) -> None:
        self._grey = GreyStructure()
        self._last: tuple[list[Any], Any] = [], None
        self._gain: list[Parameter] = []  # K, where it is not the function's
        self._grey.Function, self._grey.Parameters, self._grey.ExtraArguments = (
            function,
            parameters,
            arguments,
        )
        self._grey.FunctionType = one_of("c", "d", "cd")("The function's type", kind)

    def _called(self, arrays: Sequence[Array], Ts: float) -> DelayedSystem:
        grey = self._grey
        if grey.Function is None:
            raise ValueError(f"The parameters of a loaded grey-box model cannot change. {_NO_FUNCTION}")
        arrays, gain = arrays[: len(grey.Parameters)], arrays[len(grey.Parameters) :]
        results = grey.Function(*(a.copy() if a.ndim else a.item() for a in arrays), Ts, *grey.ExtraArguments)
        if not isinstance(results, tuple | list) or not 4 <= len(results) <= 6:
            raise ValueError("The function must return A, B, C and D, optionally followed by K and x0.")
        padded: list[Any] = [*results, None, None]
        A, B, C, D, K, x0 = padded[:6]
        order = len(np.atleast_2d(A))
        inputs = np.shape(B)[1] if np.ndim(B) == 2 else np.size(B) // order
        outputs = len(C) if np.ndim(C) == 2 else max(np.size(C) // order, 1)
        shapes = (
            (order, order),
            (order, inputs),
            (outputs, order),
            (outputs, inputs),
            (order, outputs),
            (order, 1),
        )
        given = (0 if part is None or not np.size(part) else part for part in (A, B, C, D, K, x0))
        names = (f"The function's {name}" for name in (*"ABCDK", "x0"))
        *matrices, state = (matrix(n, v, *shape) for n, v, shape in zip(names, given, shapes, strict=True))
        self._gives_K, self._gives_x0 = (part is not None and np.size(part) > 0 for part in (K, x0))
        system = DelayedSystem.prompt(*matrices, x0=state[:, 0])  # type: ignore[misc]
        system = system.sampled(Ts) if Ts and grey.FunctionType == "c" else system
        return system._replace(K=gain[0].copy()) if gain else system

    def _with_gain(self, source: str) -> "IdGrey":
        """A copy whose K is the function's ("model"), zero ("none"), "fixed" as it is, or to "estimate"."""
        twin = copy.deepcopy(self)
        if source != "auto":
            gain = Parameter("K", self.K * (source != "none"), source == "estimate")
            twin._gain = [gain] * bool(
                source != "model" and (self._gives_K or gain.Free.any() or gain.Value.any())
            )
        return twin

    def _realizer(self) -> Callable[[Sequence[Array]], DelayedSystem]:
        return lambda arrays: self._called(arrays, self.Ts)

    def _realization(self) -> DelayedSystem:
        key = [*(part._value.tobytes() for part in self._parameters().parts), self.Ts]
        if key != self._last[0]:
            self._last = key, super()._realization()
        return self._last[1]

    def _slopes(
        self, realize: Callable[..., DelayedSystem], parameters: Parameters, vector: Array, positions: Array
    ) -> DelayedSystem:
        """By differences, as a user's function need not take complex numbers. They keep within the bounds."""

        def slope(position: int) -> list[Array]:
            size = max(abs(vector[position]), 1e-3 * abs(parameters.values[position])) or 1.0
            bounds = parameters.minimum[position], parameters.maximum[position]
            low, high = np.clip(vector[position] + _STEP * size * np.array([-1, 1]), *bounds)
            chosen = np.arange(len(vector)) == position
            below, above = (realize(parameters.arrays(np.where(chosen, v, vector))) for v in (low, high))
            return [(a - b) / (high - low or 1) for a, b in zip(above, below, strict=True)]

        return DelayedSystem(*map(np.array, zip(*map(slope, positions), strict=True)))

    @property
    def _can_vary(self) -> bool:  # type: ignore[override]
        return self._grey.Function is not None

    def _parameters(self) -> Parameters:
        return Parameters([*self._grey.Parameters, *self._gain])

    @property
    def Structure(self) -> GreyStructure:
        """The `Function`, and its `Parameters` in a list, each with its `Value`, `Free` and bounds."""
        return self._grey

    @Structure.setter
    def Structure(self, value: GreyStructure) -> None:
        copy_structure(getattr(value, "Parameters", None), self._grey.Parameters)

    def __deepcopy__(self, memo: dict[int, Any]) -> "IdGrey":
        """The function is shared, as one that is a method would drag its object along."""
        twin = memo[id(self)] = IdGrey.__new__(IdGrey)
        memo.update({id(part): part for part in (self._grey.Function, self._grey.ExtraArguments)})
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        parameters = self._parameters()
        spreads = np.zeros(len(parameters)) if sds is None else parameters.vector(sds)
        rows = zip(parameters.labels, parameters.values, parameters.free, spreads, strict=True)
        lines = [
            f"    {label} = {value:.5g}{f' +/- {sd:.2g}' if sd else ''}{'' if is_free else ' (fixed)'}"
            for label, value, is_free, sd in rows
        ]
        notes = [] if self._can_vary else [f"  {_NO_FUNCTION}"]
        return "\n".join([super()._structure(), "", "  Grey-box parameters:", *lines, *notes])

    def _to_fields(self) -> dict[str, Any]:
        grey = {
            "FunctionType": self._grey.FunctionType,
            "ParameterName": [part.Name for part in self._grey.Parameters],
            "ParameterSize": np.array([[*p._value.shape, -1, -1][:2] for p in self._grey.Parameters], float),
            "ParameterValue": Parameters(self._grey.Parameters).values[:, None],
            "HasOwnK": np.array(bool(self._gain)),
        }
        return grey | super()._to_fields()

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdGrey":
        frozen, model = IdSS._from_fields(fields), cls.__new__(cls)
        kind, names, sizes, values = require(
            fields, "FunctionType", "ParameterName", "ParameterSize", "ParameterValue"
        )
        shapes = [[int(n) for n in row if n >= 0] for row in np.reshape(sizes, (-1, 2))]
        parts = [
            Parameter(n, np.zeros(s)) for n, s in zip(texts("ParameterName", names), shapes, strict=True)
        ]
        model.__dict__.update(vars(frozen))
        model._adopt(None, parts, text("FunctionType", kind), ())
        model._parameters().assign(vector("ParameterValue", values, len(model._parameters())))
        model._gain = [Parameter("K", frozen.K.copy())] * bool(np.any(fields.get("HasOwnK", False)))
        model._last = (
            [*(part._value.tobytes() for part in model._parameters().parts), model.Ts],
            frozen._realization(),
        )
        return model


def _named(parameters: Any) -> list[Parameter]:
    parts = []
    for number, entry in enumerate(parameters if isinstance(parameters, list | tuple) else [parameters], 1):
        is_pair = isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], str)
        name, value = entry if is_pair else (f"Par{number}", entry)
        if (value := real_array(name, value)).ndim > 2:
            raise ValueError(f"{name} must be a number, a vector or a matrix.")
        parts.append(Parameter(name, value))
    if not parts:
        raise ValueError("A grey-box model needs at least one parameter. For fixed matrices, use idss.")
    return parts
