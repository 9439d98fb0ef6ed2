"""The base of the linear model classes, and the names that MATLAB and python-control spell differently."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import control
import numpy as np

from sysid_lr._names import match, suggestion
from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate
from sysid_lr.models._delayed import DelayedSystem
from sysid_lr.models._fields import vector
from sysid_lr.models._linear_gain import linear_gain_bound
from sysid_lr.models._model import NoisyModel
from sysid_lr.models._normal_form import Realization
from sysid_lr.models._parameters import Parameters, copy_structure
from sysid_lr.models._reach import linear_output_bound
from sysid_lr.models._stability import certify_dynamics
from sysid_lr.models._tf_properties import TransferProperties

_IMAGINARY_STEP = 1e-100


def given_name(system: control.InputOutputSystem) -> str:
    """A system's name, or a blank for one that python-control invented, such as sys[3]."""
    return "" if re.match(r"sys\[\d+\]", system.name) else system.name


def control_index(names: list[str]) -> dict[str, int]:
    """Labels as python-control needs them: distinct, and without dots."""
    index: dict[str, int] = {}
    for position, name in enumerate(names):
        label = name.replace(".", "_")
        while label in index:
            label += "_"
        index[label] = position
    return index


class _Index:
    """python-control's table of labels, as a view of a list of names."""

    def __init__(self, names: str, prefix: str) -> None:
        self.names, self.prefix = names, prefix

    def __get__(self, system: Any, owner: type) -> dict[str, int]:
        if system is None:
            return self  # type: ignore[return-value]
        names = vars(system).get(self.names, [])
        return control_index([name or f"{self.prefix}[{k}]" for k, name in enumerate(names)])

    def __set__(self, system: Any, index: dict[str, int]) -> None:
        labels = sorted(index, key=index.__getitem__)
        if self.names not in vars(system):  # python-control is still constructing the system
            vars(system)[self.names] = labels
        elif len(labels) != len(vars(system)[self.names]):
            raise ValueError(f"Give each channel a label of its own, or set {self.names}, which may repeat.")
        else:  # a label that stays does not cost its name the dots
            rows = zip(vars(system)[self.names], self.__get__(system, type(system)), labels, strict=True)
            setattr(system, self.names, [name if new == old else new for name, old, new in rows])


class ControlNames:
    """Ties a python-control system's labels to `InputName` and `OutputName`, and its `name` to `Name`."""

    input_index = _Index("InputName", "u")
    output_index = _Index("OutputName", "y")

    @property
    def Name(self) -> str:
        return vars(self).get("_given_name", "")

    @Name.setter
    def Name(self, value: str) -> None:
        if value or self.Name:
            self._name = str(value).replace(".", "_") if value else control.InputOutputSystem().name
        self._given_name = value

    @property
    def name(self) -> str:
        return self._name

    @name.setter
    def name(self, value: str) -> None:
        # python-control invents names such as sys[3] and tank$copy, to tell systems apart.
        if value != vars(self).get("_name") and not (str(value).startswith("sys[") or "$" in str(value)):
            self._given_name = value or ""
        self._name = value

    def set_inputs(self: Any, inputs: Any, prefix: str = "u") -> None:
        """Rename the inputs. Their number is fixed."""
        self._relabel("input", inputs, prefix)

    def set_outputs(self: Any, outputs: Any, prefix: str = "y") -> None:
        """Rename the outputs. Their number is fixed."""
        self._relabel("output", outputs, prefix)

    def _relabel(self: Any, kind: str, labels: Any, prefix: str) -> None:
        if f"n{kind}s" in vars(self):
            self.update_names(**{f"{kind}s": labels, f"{kind}_prefix": prefix})
        else:  # python-control is still constructing the system
            getattr(super(), f"set_{kind}s")(labels, prefix)


class LinearModel(ControlNames, NoisyModel):
    """A linear model, which is also a python-control system.

    Analysis works on the result of `_state_space`, so a subclass need not simulate or predict by itself.
    """

    # What python-control assigns to its systems.
    params: dict[str, Any]
    state_index: dict[str, int]

    def _resolve(self, name: str) -> str:
        """A suggestion leaves out python-control's many attributes."""
        if spelt := match(name, known := self._attribute_names()):
            return spelt
        own = (entry for entry in known if entry[0].isupper() or entry in ("x0", "certify", "to_control"))
        raise AttributeError(f"{type(self).__name__} has no property {name!r}. {suggestion(name, own)}")

    def _state_space(self) -> "LinearModel":
        """The same model as an `IdSS`, with its noise model, labels and report, and Padé's dead time."""
        raise NotImplementedError

    @property
    def _dead_times(self) -> Array:
        """The continuous delay from each input (column) to each output. `_sampled` keeps it exactly."""
        return np.zeros((self.noutputs, self.ninputs))

    def _without_dead_time(self) -> "LinearModel":
        """As an `IdSS`."""
        return self._state_space()

    def _realizer(self) -> Callable[[Sequence[Array]], DelayedSystem]:
        """The map from values of `_parameters`, which may be complex, to the matrices."""
        raise NotImplementedError

    def _realization(self) -> DelayedSystem:
        return self._realizer()(self._parameters().arrays())

    def _slopes(
        self, realize: Callable[..., DelayedSystem], parameters: Parameters, vector: Array, positions: Array
    ) -> DelayedSystem:
        """The derivatives of a `_realizer` by these parameters, along a first axis.

        An imaginary step gives them without rounding.
        """
        steps = 1j * _IMAGINARY_STEP * (np.arange(len(vector)) == positions[:, None])
        moved = (realize(parameters.arrays(vector + step)) for step in steps)
        return DelayedSystem(*(np.imag(part) / _IMAGINARY_STEP for part in zip(*moved, strict=True)))

    def _static_gain(self, parameters: Parameters, positions: Array) -> tuple[Array, Array]:
        """It, and along a first axis its derivatives by these parameters."""
        steps = 1j * _IMAGINARY_STEP * np.eye(len(parameters))[positions]
        slopes = [self._gain_at(parameters.arrays(parameters.values + step)).imag for step in steps]
        gain = self._gain_at(parameters.arrays())
        return gain, np.reshape(slopes, (-1, *gain.shape)) / _IMAGINARY_STEP

    def _gain_at(self, arrays: Sequence[Array]) -> Array:
        raise NotImplementedError

    def _parameter_groups(self) -> Any:
        raise NotImplementedError

    @property
    def Structure(self) -> Any:
        """The parameters by name, each with `Value`, `Free`, `Minimum` and `Maximum`, for an estimator."""
        return self._parameter_groups()

    @Structure.setter
    def Structure(self, value: Any) -> None:
        copy_structure(value, self._parameter_groups())

    def certify(self, exact: bool = False) -> Certificate:
        """Prove that the model is stable, from the stored numbers. With `exact`, in rational arithmetic."""
        raise NotImplementedError

    def gain_bound(self) -> float:
        """A proved upper limit on the l2 gain of a stable discrete model, in its own units.

        It is the H-infinity norm, rounded up by less than a millionth unless a pole is all but on the unit
        circle. The proof is in rational arithmetic, on the matrices of the state-space form.

        Returns
        -------
        float
            A number g such that two runs from one state have ``norm(y1 - y2) <= g * norm(u1 - u2)``.

        Examples
        --------
        >>> from sysid_lr import idss
        >>> round(idss(0.5, 1, 1, 0).gain_bound(), 5)
        2.0
        """
        with one_blas_thread():
            return linear_gain_bound(self._stable_realization("gain_bound"))

    def output_bound(self, u_max: Any, x0: Any = None) -> Array:
        """A proved limit on each output of a stable discrete model, at all times, without noise.

        Parameters
        ----------
        u_max : float or array_like
            The limit on ``abs(u)``: one for all inputs, or one for each.
        x0 : array_like, optional
            The initial state. By default the limit holds from rest and from the model's own `x0`.

        Returns
        -------
        ndarray
            The limit on ``abs(y)``, one for each output. From rest, some input comes arbitrarily near it.

        Examples
        --------
        >>> from sysid_lr import idss
        >>> idss(-0.5, 1, 1, 0).output_bound(3).round(5)
        array([6.])
        """
        system = self._stable_realization("output_bound")
        own = self._state_space().x0
        x0s = [0 * own, own] if x0 is None else [vector("x0", x0, len(own))]
        with one_blas_thread():
            return linear_output_bound(system, u_max, np.array(x0s))

    def _stable_realization(self, caller: str) -> Realization:
        if self.Ts == 0:
            raise ValueError(f"{caller} needs a discrete model. Use c2d first.")
        if not self.ninputs:
            raise ValueError(f"{caller} is about the response to inputs, and a time series has no input.")
        form: Any = self._state_space()
        if not (certificate := certify_dynamics(form.A, False, exact=True)):
            raise ValueError(f"{caller} needs a stable model, but {certificate.reason}")
        return Realization(form.A, form.B, form.C, form.D)


class TransferFunction(ControlNames, TransferProperties):
    """What `tf` and `load` return: python-control's, which also answers to MATLAB's property names."""

    def _derived(self, result: control.TransferFunction) -> "TransferFunction":
        system = TransferFunction(result, name=result.name, display_format=result.display_format)
        if "TimeUnit" in vars(self):
            system.TimeUnit = self.TimeUnit
        return system
