"""The classes that `save` writes as plain structs. A file can name these and no others.

Every struct written under a format version must load in all later releases, so add to this table and
never rename its entries. docs/file-format.md lists the fields.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import control
import numpy as np

import sysid_lr
from sysid_lr._warnings import warn
from sysid_lr.data._frequency_data import IdFrequencyData
from sysid_lr.data._iddata import IdData
from sysid_lr.data._time import time_unit
from sysid_lr.data._trends import TrendInfo
from sysid_lr.io._files import Refusal
from sysid_lr.io.saved import _control, _iddata, _pandas
from sysid_lr.models._certified_model import CertifiedModel
from sysid_lr.models._idtf import DelayedInputs
from sysid_lr.models._model import Model, NoisyModel

FORMAT_VERSION = 2  # the newest
_PREFIX = "sysid_lr."


class SavedClass(NamedTuple):
    name: str
    to_fields: Callable[[Any], dict[str, Any]]
    from_fields: Callable[[Mapping[str, Any]], Any]
    keeps_hints: bool = True  # whether its fields can hold any Python value


def _model_fields(model: Model) -> dict[str, Any]:
    """SciPy cannot write back a struct with no fields, so those of the report are left out."""
    fields = model._to_fields() | model._parameter_fields() | _state_space_fields(model)
    report = fields["Report"].items()
    return fields | {"Report": {name: part for name, part in report if not isinstance(part, dict) or part}}


def _state_space_fields(model: Model) -> dict[str, Any]:
    """With these MATLAB and Octave run a transfer function from its x0. `load` does not read them."""
    if not isinstance(model, DelayedInputs):
        return {}
    try:
        system = model._realization()
    except ValueError:  # it is improper, or a template
        return {}
    return {"StateSpace": dict(zip("ABCDK", system, strict=False)) | {"InputDelay": system.delays[:, None]}}


def _model_from(kind: type[Model], fields: Mapping[str, Any]) -> Model:
    model = kind._from_fields(fields)
    model._restore_parameters(fields)
    return model


# Every model class that the package exports, so that a new one needs no entry here.
_MODELS: dict[str, type[Model]] = {
    name: kind
    for name in dir(sysid_lr)
    if name[0].isupper() and isinstance(kind := getattr(sysid_lr, name), type) and issubclass(kind, Model)
}
_CLASSES = {
    kind.name: kind
    for kind in (
        *(
            SavedClass(name, _model_fields, partial(_model_from, model), False)
            for name, model in _MODELS.items()
        ),
        SavedClass("StateSpace", _control.ss_to_fields, _control.ss_from_fields, False),
        SavedClass("TransferFunction", _control.tf_to_fields, _control.tf_from_fields, False),
        SavedClass("IdData", _iddata.iddata_to_fields, _iddata.iddata_from_fields),
        SavedClass("IdFrequencyData", _iddata.frequency_data_to_fields, _iddata.frequency_data_from_fields),
        SavedClass("TrendInfo", _iddata.trend_to_fields, _iddata.trend_from_fields),
        SavedClass("DataFrame", _pandas.frame_to_fields, _pandas.frame_from_fields),
        SavedClass("Series", _pandas.series_to_fields, _pandas.series_from_fields),
        SavedClass("Categorical", _pandas.categorical_to_fields, _pandas.categorical_from_fields),
        SavedClass("Dates", _pandas.dates_to_fields, _pandas.dates_from_fields),
    )
}


def saved_class_of(value: Any) -> SavedClass | None:
    if isinstance(value, Model):  # saved as its base class, a model would lose what it adds
        return next((_CLASSES[name] for name, model in _MODELS.items() if type(value) is model), None)
    if isinstance(value, np.ndarray | np.generic):
        return _CLASSES["Dates"]
    for kind in (IdData, IdFrequencyData, TrendInfo, control.StateSpace, control.TransferFunction):
        if isinstance(value, kind):
            return _CLASSES[kind.__name__]
    import pandas as pd

    kinds = (pd.DataFrame, pd.Series, pd.Categorical)
    return next((_CLASSES[kind.__name__] for kind in kinds if isinstance(value, kind)), None)


def to_struct(value: Any, kind: SavedClass, place: str) -> dict[str, Any]:
    if isinstance(value, CertifiedModel) and not (certificate := value.certify()):
        warn(f"{place} is saved, but it is {certificate}")
    try:
        fields = kind.to_fields(value)
    except ValueError as error:
        raise ValueError(f"Cannot save {place}: {error}") from None
    if "TimeUnit" in fields:
        try:
            fields["TimeUnit"] = time_unit("TimeUnit", fields["TimeUnit"])
        except ValueError as error:
            warn(f"{place} is saved, but in MATLAB its {error}")
    # The oldest version that says the same, so that earlier releases read all that they can.
    has_intensity = _has_continuous_noise(value) and not value._is_noise_per_sample
    version = 2.0 if has_intensity or not getattr(value, "_is_in_first_format", True) else 1.0
    return {"Class": _PREFIX + kind.name, "FormatVersion": np.array([[version]]), **fields}


def _has_continuous_noise(value: Any) -> bool:
    return isinstance(value, NoisyModel) and value.Ts == 0


def is_saved_struct(fields: Mapping[str, Any]) -> bool:
    return isinstance(name := fields.get("Class"), str) and name.startswith(_PREFIX)


def from_struct(fields: Mapping[str, Any], place: str) -> Any:
    name, version = fields["Class"], np.ravel(fields.get("FormatVersion", []))
    others = "The other variables load if you name them."
    if version.size != 1 or version.dtype.kind not in "iuf" or not version[0] >= 1:
        raise Refusal(f"{place}, a saved {name}, has no valid FormatVersion. Save it again. {others}")
    if version[0] > FORMAT_VERSION:
        raise Refusal(
            f"{place} was saved in format version {version[0]:g}, which is newer than the version "
            f"{FORMAT_VERSION} that this release reads. Upgrade sysid_lr. {others}"
        )
    if (kind := _CLASSES.get(name.removeprefix(_PREFIX))) is None:
        raise Refusal(f"{place} is a {name!r}, which this release does not know. Upgrade sysid_lr. {others}")
    try:
        value = kind.from_fields(fields)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        reason = (
            f"The field {error} is missing." if isinstance(error, KeyError) else str(error).rstrip(".") + "."
        )
        raise Refusal(
            f"the fields of {place}, a saved {name}, do not fit together. {reason} Undo any edit, or save it "
            f"again. {others}"
        ) from None
    if version[0] < 2 and _has_continuous_noise(value):
        value._is_noise_per_sample = True
    return value
