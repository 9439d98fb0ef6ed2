"""The options of n4sid, on which those of ssest build."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sysid_lr._calling import option
from sysid_lr._checks import auto_or, counting_number, flag, one_of, whole_number
from sysid_lr.estimation._options import UNSUPPORTED, WeightedOptions, each, supported
from sysid_lr.models._fields import real_array


def _horizons(name: str, value: Any) -> Any:
    """One number, [r, sy, su], or several rows of either to choose from."""
    rows = np.atleast_2d(real_array(name, value))
    if rows.ndim > 2 or rows.shape[1] not in (1, 3) or not rows.size:
        raise ValueError(f"{name} must be 'auto', one number, [r, sy, su] or rows of those, not {value!r}.")
    for row in rows.tolist():
        counting_number(name, row[0])
        each(whole_number)(name, row)
    return int(rows.item()) if rows.size == 1 else rows.astype(int)


class n4sidOptions(WeightedOptions):
    """Options for `n4sid`, and those that every estimator takes.

    They come as keywords or name-value pairs, in any letter case. Each can also be assigned afterwards.

    Parameters
    ----------
    Focus : {"prediction", "simulation"}, default "prediction"
        Which error to minimise: one step ahead, or of a free run. "simulation" also keeps the model stable,
        and fits K afterwards.
    N4Weight : {"auto", "MOESP", "CVA"}, default "auto"
        The weighting of the subspace step. "auto" tries both.
    N4Horizon : "auto", int or [r, sy, su], default "auto"
        The numbers of future samples, past outputs and past inputs. Several rows are all tried.
    EnforceStability : bool, default False
        Keep the poles stable. A discrete model then comes as a certified `LTIImplicitModel`, and a continuous
        one as a stable `IdSS`.
    Feedthrough : bool, or one an input, default False
        Whether D is estimated.
    DisturbanceModel : {"estimate", "none"}, default "estimate"
        "none" fixes K at zero.
    InitialState : {"estimate", "zero"}, default "estimate"
        "auto" and "backcast" mean "estimate".
    WeightingFilter : optional
        As for `polyestOptions`.
    Form : {"free", "modal", "companion", "canonical", "balanced"}, default "free"
        The basis of the states.

    Options of every estimator
    --------------------------
    InputName, OutputName : str or list of str, optional
        Names for the model's channels, in place of the data's. Of a DataFrame they pick the columns.
    InputOffset, OutputOffset : array_like, optional
        Subtracted from the data first: one row a channel, and one column or one an experiment.
    InputDelay : int, or one an input, default 0
        In samples, but a time in a continuous `tfest` or `procest`. A state-space model must be discrete, and
        holds it in extra states after its own.
    Ts : float, optional
        That of the data, or 0 for a continuous model where the estimator has one, as `n4sid`, `ssest` and
        `tfest` do.
    OutputWeight : "noise", float, one an output, or matrix, optional
        W in the cost, the sum of e'We. "noise" is the inverse covariance of the errors, and the default
        for one-step errors. That for a free run is one over the variance of each output.
    EstimateCovariance : bool, default True
        Whether a linear model gets the covariance of its parameters: see `getcov`.
    MaxIterations : int, default 20
        For each search. Some estimators have another default.
    MaxTime : float, optional
        Seconds for the whole call. The step under way is finished first, and the best model so far is
        returned, with a warning. Ctrl-C stops it likewise.
    Callback : callable, optional
        Called with each step, which has `Stage`, `Iteration`, `Cost`, `Gap` and `ValidationError`. Return
        True to stop.
    Display : {"auto", "off", "on", "full"}, default "auto"
        "auto" shows progress after two seconds, on a terminal or in a notebook. "full" prints every step.

    Examples
    --------
    >>> opt = n4sidOptions(N4Weight="CVA")
    >>> opt.Focus = "simulation"
    """

    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "OutputDelay": "Use InputDelay, or shift the output.",
    }

    N4Weight = option(
        "auto", supported(("auto", "MOESP", "CVA"), ("SSARX",), "For closed-loop data use ssest.")
    )
    N4Horizon = option("auto", auto_or(_horizons))
    EnforceStability = option(False, flag)
    Feedthrough = option(False, each(flag))
    DisturbanceModel = option("estimate", one_of("estimate", "none"))
    InitialState = option("estimate", one_of("estimate", "zero", "auto", "backcast"))
    Form = option("free", one_of("free", "modal", "companion", "canonical", "balanced"))
