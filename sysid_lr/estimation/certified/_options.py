"""The options of lrest."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sysid_lr._calling import option
from sysid_lr._checks import (
    anything,
    auto_or,
    counting_number,
    flag,
    one_of,
    optional,
    positive_number,
    whole_number,
)
from sysid_lr.data._signals import as_experiments
from sysid_lr.estimation._options import UNSUPPORTED, EstimatorOptions, delay, each, supported


def _degree(name: str, value: Any) -> int | tuple[int, ...]:
    try:
        degrees = each(counting_number)(name, value)
    except ValueError:
        degrees = ()
    if np.size(degrees) not in (1, 3):
        raise ValueError(
            f"{name} must be 'auto', an odd number, or three degrees for (e, f, g), not {value!r}."
        )
    if np.size(degrees) == 3:
        return degrees
    if (degree := int(np.ravel(degrees)[0])) % 2 == 0:
        raise ValueError(
            f"{name} must be odd, as e must be increasing: use {degree - 1} or {degree + 1}, not {degree}."
        )
    return degree


def _states(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return one_of("auto", "n4sid", "balanced", "lags")(name, value)
    return as_experiments(name, value)


def _tolerance(name: str, value: Any) -> float:
    if (tolerance := positive_number(name, value)) >= 1:
        raise ValueError(f"{name} is relative, so it must be below 1, not {value!r}.")
    return tolerance


def _gain(name: str, value: Any) -> float | None:
    return None if (gain := positive_number(name, value)) == np.inf else gain


def _workers(name: str, value: Any) -> int:
    is_all = np.size(value) == 1 and np.all(value == -1)
    return -1 if is_all else counting_number(f"{name} (or -1 for all)", value)


class lrestOptions(EstimatorOptions):
    """Options for `lrest`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. `OutputWeight` is by default one over
    the variance of each output, and ``Display="on"`` shows the progress at once.

    Parameters
    ----------
    Family : {"polynomial", "network", "auto"}, default "polynomial"
        A polynomial model of `Degree` 1 is linear. "auto" chooses among linear, polynomial and network models
        on held-out data. It also chooses `Degree`, `Units`, `Feedthrough` and `InputDelay`, unless they are
        given.
    Units : int or "auto", default "auto"
        The number of a network's units.
    Stability : {"contracting", "bounded"}, default "contracting"
        "bounded" also admits networks that only cannot diverge, and so may have hysteresis, several
        equilibria or a limit cycle. A contracting model still wins a tie.
    MaxGain : float, optional
        A certified limit on the incremental l2 gain of a linear or a network model, in the data's units.
    Degree : int, (int, int, int) or "auto", default 1
        Degrees in x of (e, f, g). One odd number d means d for e and (d + 1) / 2, the highest admissible, for
        f and g. "auto" chooses this, and `InputDegree` unless that is given.
    InputDegree : int, default 1
        The degree in u of f and g. A power that the data cannot tell from lower ones, as of a binary input,
        is left out.
    Terms : dict, optional
        Lists of terms under the keys "e", "f" and "g", in place of the degrees: strings or sympy
        expressions in x1, x2, ... and u1, u2, ..., with sines and cosines allowed.
    States : "auto", "n4sid", "balanced", "lags" or array, default "auto"
        The surrogate states. An array has one row a sample, or is a list of such, one an experiment. It
        sets the coordinates of the model's state, as does "balanced".
    Method : {"lr", "rie", "ee", "stable-subspace"}, default "lr"
        The convex cost: the Lagrangian relaxation; the robust identification error; the equation error, which
        gives no certificate; or, for linear models only, the stable subspace method.
    Refine : bool, default True for "lr"
        Go on from the convex optimum to minimise the true simulation error among certified models. False
        returns that optimum, which is the paper's estimator, and decides nothing about the record.
    Feedthrough : bool or "auto", default False
        Whether g depends on u.
    InputDelay : int, one an input, or "auto", default 0
        In samples. Unless the record starts at rest, its first samples, up to the longest delay, are not
        fitted.
    Offset : bool, optional
        True, the default of a nonlinear model, gives f and g constant terms; at degree 1 that is an affine
        `ImplicitPolyModel`. By default a linear fit estimates a level beside the model, where the data call
        for one. False does neither.
    InitialState : {"auto", "estimate", "zero", "steady"}, default "auto"
        "steady" is at rest under the first input, and "zero" at rest under none.
    DisturbanceModel : {"auto", "estimate", "none"}, default "auto"
        "estimate" whitens the errors of a linear model by a noise model that is fitted with the plant.
        "none" minimises the plain free-run error, and leaves K at zero.
    Outliers : {"auto", "keep"}, default "auto"
        "auto" leaves isolated spikes out of a refined fit, with a warning that lists them.
    ValidationData : IdData, optional
        Guides the choice of order and degree, and a nonlinear fit's early stopping, which otherwise use a
        held-out quarter of the data. It is never fitted.
    SearchMethod : {"auto", "primal-dual", "barrier", "bfgs"}, default "auto"
        How the convex problem is solved. "barrier" is the paper's Algorithm 1. "auto" is "bfgs" for a linear
        model above order 11 or so on more than 1,600 samples, and else "primal-dual".
    MaxIterations : int, optional
        For each convex solve and each refinement.
    Tolerance : float, default 1e-6
        The relative accuracy of the convex optimum. Refinement ends when a step gains less than 50 times
        this, or 500 times for a nonlinear model.
    MaxUnknowns : int, default 20000
        A larger structure is refused before any work is done, and an open order stays below it. The initial
        states of the experiments do not count. Memory grows with the square of this.
    N4Horizon : "auto", int or list of int, default "auto"
        The subspace horizons behind the surrogate states.
    N4Weight : {"auto", "MOESP", "CVA"}, default "auto"
        Their weighting. "auto" tries both.
    Threads : int, optional
        The most cores to use. By default all, or as many as `OMP_NUM_THREADS` names. The model is the same.
    Workers : int, optional
        Processes for the candidates, or -1 for one a core. By default `joblib.parallel_config` decides.
    Focus, EnforceStability : optional
        Accepted where they ask for what `lrest` does anyway: "simulation", and True (False for "ee").

    Examples
    --------
    >>> opt = lrestOptions(Degree=3)
    >>> opt.Refine = False
    """

    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "Regularization": "lrest guards against overfitting on held-out data, so leave it out.",
        "Form": "Use control.canonical_form on the result.",
    }
    _prints_report = False

    Family = option("polynomial", one_of("polynomial", "network", "auto"))
    Units = option("auto", auto_or(counting_number))
    Stability = option("contracting", one_of("contracting", "bounded"))
    MaxGain = option(None, optional(_gain))
    Degree = option(1, auto_or(_degree))
    InputDegree = option(None, optional(counting_number))
    Terms = option(None, anything)
    States = option("auto", _states)
    Method = option("lr", one_of("lr", "rie", "ee", "stable-subspace"))
    Refine = option(None, optional(flag))
    Feedthrough = option(False, auto_or(flag))
    InputDelay = option(0, auto_or(each(delay)))
    InitialState = option(
        "auto", supported(("auto", "estimate", "zero", "steady"), ("backcast",), "Use 'auto'.")
    )
    DisturbanceModel = option("auto", one_of("auto", "estimate", "none"))
    Outliers = option("auto", one_of("auto", "keep"))
    EstimateCovariance = option(True, flag)
    Offset = option(None, optional(flag))
    ValidationData = option(None, optional(anything))
    SearchMethod = option("auto", one_of("auto", "primal-dual", "barrier", "bfgs"))
    MaxIterations = option(None, optional(whole_number))
    Tolerance = option(1e-6, _tolerance)
    MaxUnknowns = option(20_000, counting_number)

    N4Horizon = option("auto", auto_or(each(counting_number)))
    N4Weight = option("auto", supported(("auto", "MOESP", "CVA"), ("SSARX",), "Use 'CVA'."))
    Threads = option(None, optional(counting_number))
    Workers = option(None, optional(_workers))
    # So that options carried over from n4sid or ssest pass where they ask for what lrest does anyway.
    Focus = option(
        "simulation", supported(("simulation",), ("prediction", "stability"), "lrest fits the free run.")
    )
    EnforceStability = option(None, optional(flag))

    def _open_what_is_not_given(self) -> None:
        for name in ("Degree", "Feedthrough", "InputDelay") if self.Family == "auto" else ():
            vars(self).setdefault(name, "auto")
