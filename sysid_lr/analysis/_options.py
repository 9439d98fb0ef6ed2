"""The options of the functions that run a model on data."""

from collections.abc import Mapping
from typing import Any, ClassVar

from sysid_lr._calling import Options, option
from sysid_lr._checks import anything, counting_number, flag, one_of

_STARTS = {"e": "e", "estimate": "e", "d": "e", "z": "z", "zero": "z", "m": "m", "model": "m"}
_SEARCH = "The initial state is found by a method that needs no settings."


def initial_condition(name: str, value: Any) -> Any:
    return _STARTS[one_of(*_STARTS)(name, value)] if isinstance(value, str) else value


class RunOptions(Options):
    InitialCondition = option("e", initial_condition)
    InputOffset = option(None, anything)
    OutputOffset = option(None, anything)

    _aliases: ClassVar[Mapping[str, str]] = dict.fromkeys(("InitialState", "init", "x0"), "InitialCondition")
    _unsupported: ClassVar[Mapping[str, str]] = {
        "OutputWeight": "In fitting the initial state, each output is weighted by one over its spread.",
        "InputInterSample": "Inputs are taken as held between samples; lsim can interpolate them.",
        "X0Covariance": "Standard deviations allow for the parameters, but take the initial state as known.",
        "SearchMethod": _SEARCH,
        "SearchOptions": _SEARCH,
    }


class predictOptions(RunOptions):
    """Options for `predict`, `pe` and `findstates`.

    Parameters
    ----------
    InitialCondition : {"e", "z", "m"}, array_like, IdData or dict, default "e"
        Estimated from the data, zero, the model's `x0`, or a state (one column per experiment). Or the data
        just before these, as an IdData or ``{"Input": u, "Output": y}``: the run starts where they end.
    InputOffset, OutputOffset : array_like, optional
        The operating point: taken off the data before the model runs, and added back to its output.
    """


peOptions = findstatesOptions = predictOptions


class forecastOptions(RunOptions):
    """Options for `forecast`: those of `predictOptions`. `InitialCondition` comes before the past data.

    Examples
    --------
    >>> opt = forecastOptions(InitialCondition="z", OutputOffset=20)
    """


class simOptions(RunOptions):
    """Options for `sim`: those of `predictOptions`, and these.

    Parameters
    ----------
    InitialCondition : {"z", "m"}, array_like, IdData or dict, default "z"
        As in `predictOptions`, but it cannot be estimated.
    AddNoise : bool, default False
        Add white noise of covariance `NoiseVariance`, through the noise model; for a continuous model, of
        `NoiseVariance` over the data's sample time. It follows ``numpy.random.seed``.
    NoiseData : array_like, optional
        Noise of variance 1 to use in its place, one column per output.
    """

    InitialCondition = option("z", initial_condition)
    AddNoise = option(False, flag)
    NoiseData = option(None, anything)


class compareOptions(RunOptions):
    """Options for `compare`: those of `predictOptions`, and this one.

    Parameters
    ----------
    Samples : sequence of int, or slice, optional
        The samples that are scored and drawn, as numbers from 1 or as a Python slice; a list of such for
        several experiments. The model still runs over the whole record.
    """

    Samples = option(None, anything)


class residOptions(RunOptions):
    """Options for `resid`: those of `predictOptions`, and this one.

    Parameters
    ----------
    MaxLag : int, default 25
        The largest lag of the correlations.
    """

    MaxLag = option(25, counting_number)
