"""MATLAB's linearize, for the nonlinear models that have it as a method."""

from typing import Any

from sysid_lr.models._linear_model import LinearModel
from sysid_lr.models._model import Model


def linearize(sys: Any, *point: Any, **keywords: Any) -> Any:
    """The linear model of small deviations from an operating point: ``linearize(sys, u0)``.

    It calls ``sys.linearize``, which describes the arguments. An `IdNLHW`, an `IdNLARX` or an
    `ImplicitNetworkModel` also takes the state, after `u0`.

    Examples
    --------
    >>> float(dcgain(linearize(idnlhw(tf(1, [1, -0.5], 1), poly1d([1, 0, 0]), None), 3)))
    12.0
    """
    if not isinstance(sys, Model) or isinstance(sys, LinearModel) or not hasattr(sys, "linearize"):
        raise TypeError(
            f"linearize needs a nonlinear model from nlhw, nlarx or lrest, not {type(sys).__name__}."
        )
    return sys.linearize(*point, **keywords)
