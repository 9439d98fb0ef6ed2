"""Estimation of the parameters of a linear grey-box model."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, overload

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import flag, one_of, whole_number
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import finish
from sysid_lr.estimation._options import IterativeOptions, RegularizedOptions, WeightedOptions
from sysid_lr.estimation._preparation import prepare
from sysid_lr.estimation.prediction_error._initial_model import for_initial_model
from sysid_lr.estimation.prediction_error.frequency._estimators import template_in_frequency
from sysid_lr.estimation.prediction_error.templates._fit import fitted
from sysid_lr.models._idgrey import IdGrey


class greyestOptions(IterativeOptions, RegularizedOptions, WeightedOptions):
    """Options for `greyest`: those of `polyestOptions`, without `IntegrateNoise` and the delays, and these.

    Parameters
    ----------
    InitialState : {"auto", "model", "zero", "estimate", "backcast"}, default "auto"
        "model" is the function's x0. "auto" takes that if there is one, and else estimates the state if the
        data bear one out. "backcast" means "estimate".
    DisturbanceModel : {"auto", "model", "fixed", "none", "estimate"}, default "auto"
        "model" is the function's K, which "auto" takes if there is one. "fixed" keeps K as it is, "none"
        makes it zero, and "estimate" fits a free K beside the parameters.

    Examples
    --------
    >>> opt = greyestOptions(InitialState="zero")
    """

    _aliases: ClassVar[Mapping[str, str]] = {**IterativeOptions._aliases, "InitialCondition": "InitialState"}

    InitialState = option("auto", one_of("auto", "model", "zero", "estimate", "backcast"))
    DisturbanceModel = option("auto", one_of("auto", "model", "fixed", "none", "estimate"))
    EnforceStability = option(False, flag)
    MaxIterations = option(50, whole_number)


@overload
def greyest(*arguments: Any, init_sys: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdGrey: ...
@overload
def greyest(
    *arguments: Any, init_sys: Any = None, nargout: int, **options: Any
) -> Outputs[IdGrey | Array]: ...
@loose_keywords()
def greyest(*arguments: Any, init_sys: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate the parameters of a linear grey-box model: ``greyest(data, init_sys, ...)``.

    The model's function gives the matrices from the parameters p::

        dx/dt = A(p) x(t) + B(p) u(t) + K(p) e(t)
         y(t) = C(p) x(t) + D(p) u(t) + e(t)

    A discrete model has x(t+1) in place of dx/dt. The search is local, from the model's own values.

    Parameters
    ----------
    data : IdData, frequency-domain data or IdFRD
        With any number of experiments.
    init_sys : IdGrey
        ``init_sys.Structure.Parameters`` fixes and bounds its parameters.
    **options
        Those of `greyestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdGrey
    x0 : ndarray
        With ``nargout=2``: the initial state.

    See Also
    --------
    idgrey, nlgreyest, ssest

    References
    ----------
    Bohlin, T. (2006). *Practical Grey-box Process Identification*. Springer.

    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> def spring(stiffness, damping, Ts):
    ...     return [[0, 1], [-stiffness, -damping]], [0, 1], [1, 0], 0
    >>> u = iddata([], idinput(300, "rbs", seed=0), 0.1)
    >>> z = iddata(sim(idgrey(spring, [4, 0.5], "c"), u).y, u.u, 0.1)
    >>> getpvec(greyest(z, idgrey(spring, [2, 2], "c"))).round(3)
    array([4. , 0.5])
    """
    task = for_initial_model(prepare("greyest", greyestOptions, arguments, init_sys, options, nargout))
    model, settings = task.structure, task.options
    if not isinstance(model, IdGrey):
        raise TypeError(
            f"greyest needs a model from idgrey, not {type(model).__name__}. For other models use pem."
        )
    if task.delays.any():
        raise ValueError(
            "A grey-box model has no InputDelay. Shift the data with nkshift, or add states for it."
        )
    model._called(model._parameters().arrays(), model.Ts)  # a loaded model may lack its function
    state = {"auto": "model" if model._gives_x0 else "auto", "backcast": "estimate"}.get(
        settings.InitialState, settings.InitialState
    )
    for name, is_given, part in (
        ("InitialState", model._gives_x0, "x0"),
        ("DisturbanceModel", model._gives_K, "K"),
    ):
        if getattr(settings, name) == "model" and not is_given:
            raise ValueError(f"{name}='model' needs a function that returns {part}. Leave the option out.")
    settings.Ts = None  # with arrays it gave their sample time
    if task.in_frequency:
        return template_in_frequency(task, model._with_gain(settings.DisturbanceModel), state)
    return finish(task, fitted(task, model._with_gain(settings.DisturbanceModel), state))
