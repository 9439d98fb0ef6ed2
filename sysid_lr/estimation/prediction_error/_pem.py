"""Refine any model with the estimator of its class."""

from collections.abc import Callable
from typing import Any

import control
import numpy as np

from sysid_lr._calling import Options, loose_keywords
from sysid_lr.estimation._preparation import is_best
from sysid_lr.estimation.prediction_error._greyest import greyest
from sysid_lr.estimation.prediction_error._nlgreyest import nlgreyest
from sysid_lr.estimation.prediction_error._polyest import polyest
from sysid_lr.estimation.prediction_error._procest import is_type, procest
from sysid_lr.estimation.prediction_error._ssest import ssest
from sysid_lr.estimation.prediction_error._tfest import tfest
from sysid_lr.estimation.prediction_error.hammerstein_wiener._nlhw import nlhw
from sysid_lr.estimation.prediction_error.narx._nlarx import nlarx
from sysid_lr.estimation.prediction_error.templates._templates import is_model
from sysid_lr.models._idgrey import IdGrey
from sysid_lr.models._idnlgrey import IdNLGrey
from sysid_lr.models._idnlhw import IdNLHW
from sysid_lr.models._idpoly import IdPoly
from sysid_lr.models._idproc import IdProc
from sysid_lr.models._narx import IdNLARX

# The more special classes come first.
_ESTIMATORS: dict[type, Callable[..., Any]] = {
    IdNLARX: nlarx,
    IdNLGrey: nlgreyest,
    IdNLHW: nlhw,
    IdGrey: greyest,
    IdProc: procest,
    IdPoly: polyest,
    control.TransferFunction: tfest,
    control.StateSpace: ssest,
}


@loose_keywords()
def pem(*arguments: Any, init_sys: Any = None, **options: Any) -> Any:
    """Refine a model by minimising its prediction error: ``pem(data, init_sys, ...)``.

    For a linear model with the free parameters p, and errors e weighted by W, that is::

        y(t) = G(z, p) u(t) + H(z, p) e(t),    minimise over p the sum of e(t)' W e(t)

    The estimator of the model's class does the work, and takes the options: `ssest`, `polyest`, `tfest`,
    `procest`, `greyest`, `nlarx`, `nlhw` or `nlgreyest`. MATLAB's older calls work too: an order, or none,
    gives a discrete state-space model; "P1D" a process model; and [na, nb, nc, nd, nf, nk] a polynomial one.

    See Also
    --------
    ssest, polyest, tfest, procest, greyest, nlarx, nlhw, nlgreyest

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(200)
    >>> z = iddata(sim(idpoly([1, -0.8], [0, 2]), u), u)
    >>> start = idpoly([1, -0.5], [0, 2])
    >>> start.Structure.B.Free = False
    >>> pem(z, start).A.round(6)
    array([ 1. , -0.8])
    """
    given = [*arguments, *[init_sys] * (init_sys is not None)]
    if not given:
        raise TypeError("Call pem(data, init_sys), with any options after those.")
    if models := [argument for argument in given[1:3] if is_model(argument)] or [init_sys] * is_model(
        init_sys
    ):
        for kind, estimator in _ESTIMATORS.items():
            if isinstance(models[0], kind):
                return estimator(*given, **options)
        raise TypeError(
            f"pem cannot refine an {type(models[0]).__name__}. Call lrest with its order instead."
        )
    names = {word.lower() for word in (*given, *options) if isinstance(word, str)}
    if names & {"na", "nb", "nc", "nd", "nf"}:
        return polyest(*given, **options)
    given = [word for word in given if not (isinstance(word, str) and word.lower() == "nx")]
    given += [options.pop(name) for name in list(options) if name.lower() == "nx"]
    structure = [*given, None][1]
    if isinstance(structure, str) and is_type(structure):
        return procest(*given, **options)
    is_order = structure is None or isinstance(structure, range | str | Options) or is_best(structure)
    if not is_order and np.size(np.asarray(structure, dtype=object)) > 1:
        return polyest(*given, **options)
    is_response = isinstance(given[0], control.FrequencyResponseData)
    sample_time = abs(given[0].dt or 0) if is_response else getattr(given[0], "_sample_time", 1)
    return ssest(given[0], "Ts", sample_time, *given[1:], **options)
