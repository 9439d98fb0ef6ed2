"""Poles, zeros, stability and gain."""

from typing import Any

import control
import numpy as np

from sysid_lr._calling import take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis.linear._channels import linear_system
from sysid_lr.models._idss import IdSS, as_idss, as_model
from sysid_lr.models._linear_model import LinearModel
from sysid_lr.models._model import Model, sample_time_of
from sysid_lr.models._zeros import invariant_zeros


def pole(sys: Any) -> Array:
    """The poles of a linear model. A continuous dead time adds none.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> pole(tf(1, [1, 2]))
    array([-2.])
    """
    system = linear_system(sys)
    if isinstance(system, control.TransferFunction) and system.issiso():
        return np.roots(system.den_array[0, 0])
    if isinstance(system, IdSS):
        return np.linalg.eigvals(system.A)
    return np.real_if_close(system.poles())


def zero(sys: Any) -> Array:
    """The zeros of a linear model; with several inputs or outputs, its invariant zeros."""
    system = linear_system(sys)
    if isinstance(system, control.TransferFunction) and system.issiso():
        return np.roots(system.num_array[0, 0])
    model = as_idss(system)
    return invariant_zeros(model.A, model.B, model.C, model.D)


def isstable(sys: Any) -> bool:
    """Whether the poles are strictly stable, or for a nonlinear model whether its certificate holds.

    That of a bounded network proves only that it cannot diverge. ``sys.certify().kind`` tells which it is.
    """
    if isinstance(sys, Model) and not isinstance(sys, LinearModel):
        if (certificate := sys._certificate()) is None:
            raise TypeError(f"The stability of a {type(sys).__name__} is unknown: it has no certificate.")
        return bool(certificate)
    poles = pole(sys)
    return bool(np.all(poles.real < 0 if sys.dt == 0 else np.abs(poles) < 1))


def damp(sys: Any, *, nargout: int | None = None) -> Outputs[Array]:
    """The natural frequencies, damping ratios and poles of a linear model, slowest first.

    Without `nargout` it prints them as a table. With it, it returns that many of ``(wn, zeta, p)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> damp(tf(4, [1, 2, 4]), nargout=2)
    (array([2., 2.]), array([0.5, 0.5]))
    """
    poles, Ts = pole(sys), abs(sample_time_of(sys))
    with np.errstate(divide="ignore"):
        rates = np.log(np.abs(poles)) / Ts + 1j * np.angle(poles) / Ts if Ts else poles
    order = np.argsort(np.abs(rates), kind="stable")
    wn, zeta, poles = np.abs(rates)[order], -np.cos(np.angle(rates))[order], poles[order]
    if nargout:
        return take_outputs(nargout, wn, zeta, poles)
    print(f"{'Pole':>24}{'Damping':>12}{'Frequency':>12}{'Time constant':>15}")
    for p, ratio, frequency, rate in zip(poles, zeta, wn, rates[order].real, strict=True):
        print(f"{p:>24.4g}{ratio:>12.4g}{frequency:>12.4g}{-1 / rate if rate else np.inf:>15.4g}")
    return None


def dcgain(sys: Any) -> float | Array:
    """The steady-state gain of a linear model: a number, or a matrix of outputs by inputs."""
    system = linear_system(sys)
    gain = np.reshape(system.dcgain(), (system.noutputs, system.ninputs))
    gain = np.where(np.isinf(gain.real), np.inf, gain.real)
    return gain.item() if gain.size == 1 else gain


def present(sys: Any) -> None:
    """Print a model with the standard deviations of its parameters, and the report of its estimation."""
    model = sys if isinstance(sys, Model) else as_model(sys)
    print(sys._summary(with_deviations=True) if isinstance(sys, Model) else sys)
    if model.Report.Method:
        print(f"\nReport:\n{model.Report!r}")
