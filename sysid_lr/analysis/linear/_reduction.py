"""Balanced realisations, and the reduced models that follow from them."""

from typing import Any, NamedTuple

import control
import numpy as np
import scipy.linalg

from sysid_lr._calling import Options, fold_call, option, take_outputs
from sysid_lr._checks import one_of, whole_number
from sysid_lr._qr import compressed
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import at_most, is_blank, with_inputs
from sysid_lr.analysis._struct import Struct
from sysid_lr.analysis.linear._channels import fractions
from sysid_lr.analysis.linear._conversions import labels_of, tf
from sysid_lr.analysis.linear._dead_time import dead_times, warn_of_dead_time, without_dead_time
from sysid_lr.analysis.plots._responses import draw_hankel_values
from sysid_lr.models._idss import IdSS, as_idss
from sysid_lr.models._model import Model

_MARGIN = 1e-8  # a pole this near to the edge of stability counts as unstable, as in MATLAB
_ROUNDING = 1e-14
_MOST_DOUBLINGS = 100


class balredOptions(Options):
    """Options for `balred`.

    Parameters
    ----------
    StateProjection : {"MatchDC", "Truncate"}, default "MatchDC"
        "MatchDC" keeps the steady-state gain. "Truncate" is closer at high frequencies.

    Examples
    --------
    >>> opt = balredOptions("StateProjection", "Truncate")
    """

    StateProjection = option("MatchDC", one_of("MatchDC", "Truncate"))

    _aliases = dict.fromkeys(("StateElimMethod", "Elimination"), "StateProjection")
    _unsupported = dict.fromkeys(
        (
            "ErrorBound",
            "FreqIntervals",
            "TimeIntervals",
            "Regularization",
            "Offset",
            "SepTol",
            "AbsTol",
            "RelTol",
        ),
        "The reduction bounds the absolute error over all frequencies, and has no other settings.",
    )


def hsvd(sys: Any, *, nargout: int | None = None) -> Outputs[Array]:
    """The Hankel singular values of a linear model, largest first. An unstable mode has Inf.

    They tell how much each state of the balanced model matters. A continuous dead time does not count.
    Without `nargout` they are also drawn.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> hsvd(tf(4, [1, 1]), nargout=1)
    array([2.])
    """
    values = _balanced(sys).values
    if not nargout:
        draw_hankel_values(values)
    return take_outputs(1 if nargout is None else nargout, values)


def balreal(sys: Any, *, nargout: int = 1) -> Outputs[Any]:
    """The state-space form of a linear model whose two Gramians are equal and diagonal.

    Returns
    -------
    sysb : IdSS
        Any unstable modes come first, and are not balanced. A continuous dead time is left out.
    g : ndarray
        The diagonal, as from `hsvd`.
    T, Ti : ndarray
        The balanced state is ``T @ x``, and `Ti` is the inverse of `T`.

    Examples
    --------
    >>> from sysid_lr import zpk
    >>> sysb, g = balreal(zpk([-2], [-1, -2], 6), nargout=2)  # the zero hides a state
    >>> g.round(6)
    array([3., 0.])
    """
    warn_of_dead_time(sys, "balreal")
    return take_outputs(nargout, *_balanced(sys))


def balred(sys: Any, order: Any = None, *arguments: Any, nargout: int = 1, **options: Any) -> Outputs[Any]:
    """Reduce a linear model to the states that matter most: ``balred(sys, order, opt)``.

    Unstable modes and a dead time are kept, and a noise model is dropped.

    Parameters
    ----------
    sys : linear model
    order : int, or several
    **options
        Those of `balredOptions`. By default the steady-state gain stays the same.

    Returns
    -------
    rsys : model, or a list of them
        A transfer function for a model made of polynomials, and else an `IdSS`.
    info : dict
        `HSV`, as from `hsvd`, and `ErrorBound`: entry k bounds the error in gain at the order k.

    Examples
    --------
    >>> from sysid_lr import dcgain, tf
    >>> reduced = balred(tf(200, [1, 101, 100]), 1)
    >>> round(dcgain(reduced), 6)
    2.0
    """
    others, settings = fold_call(balredOptions, arguments, options)
    at_most(0, [value for value in others if not isinstance(value, Struct)], "balred(sys, order, opt)")
    if is_blank(order) and nargout < 2:
        raise TypeError(
            "balred needs the order of the reduced model. hsvd(sys) draws what helps to choose it."
        )
    model, values = _balanced(sys)[:2]
    orders = [] if is_blank(order) else [whole_number("order", k) for k in np.ravel(order).tolist()]
    if wrong := [k for k in orders if not np.isinf(values).sum() <= k <= len(values)]:
        raise ValueError(
            f"order cannot be {wrong[0]}: sys has {len(values)} states, and the {np.isinf(values).sum()} "
            "unstable ones among them must stay."
        )
    reduced: list[Any] = [_reduced(model, k, settings.StateProjection) for k in orders]
    if isinstance(sys, control.TransferFunction):
        reduced = [
            tf(*fractions(each), sys.dt, IODelay=dead_times(sys), **labels_of(sys)) for each in reduced
        ]
    info = Struct(HSV=values, ErrorBound=2 * np.cumsum(values[::-1])[::-1])
    return take_outputs(nargout, reduced if np.ndim(order) else next(iter(reduced), None), info)


class _Balanced(NamedTuple):
    model: IdSS
    values: Array
    T: Array
    inverse: Array


def _balanced(sys: Any) -> _Balanced:
    plain = without_dead_time(sys)
    is_ratio = isinstance(plain, control.TransferFunction) and plain.issiso()  # it has no states for noise
    model = with_inputs(as_idss(tf(plain) if is_ratio else plain), "sys")
    if not model.nstates:
        return _Balanced(model.copy(), np.zeros(0), model.A, model.A)
    inverse, unstable = _separating_basis(model.A, model.Ts != 0)
    T, values, stable = np.linalg.inv(inverse), np.full(model.nstates, np.inf), slice(unstable, None)
    if unstable < model.nstates:
        A, B, C = T[stable] @ model.A @ inverse[:, stable], T[stable] @ model.B, model.C @ inverse[:, stable]
        values[stable], basis = _balancing_basis(A, B, C, model.Ts != 0)
        T[stable], inverse[:, stable] = np.linalg.solve(basis, T[stable]), inverse[:, stable] @ basis
    A, B, C = T @ model.A @ inverse, T @ model.B, model.C @ inverse
    result = IdSS(A, B, C, model.D, T @ model.K, T @ model.x0, model.Ts, **Model._labels(model))
    result._noise_like(model)
    result.Report.OutputOffset = model.Report.OutputOffset
    return _Balanced(result, values, T, inverse)


def _separating_basis(A: Array, is_discrete: bool) -> tuple[Array, int]:
    """A basis in which the unstable modes come first and do not touch the others; and their number."""

    def is_unstable(real: float, imag: float) -> bool:
        return np.hypot(real, imag) > 1 - _MARGIN if is_discrete else real > -_MARGIN * max(abs(imag), 1)

    A, scale = scipy.linalg.matrix_balance(A, permute=False)
    T, Q, k = scipy.linalg.schur(A, sort=is_unstable)
    if 0 < k < len(A):
        Q[:, k:] += Q[:, :k] @ scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return scale @ Q, k


def _balancing_basis(A: Array, B: Array, C: Array, is_discrete: bool) -> tuple[Array, Array]:
    """The Hankel singular values and the balanced basis, by the square-root method."""
    reach, sight = _gramian_root(A, B, is_discrete), _gramian_root(A.T, C.T, is_discrete)
    left, values, right = np.linalg.svd(sight.T @ reach)
    kept = values > _ROUNDING * values[0]
    # States that are not driven or not seen cannot be balanced. They only complete the basis.
    rest = np.linalg.qr(sight @ left[:, kept], mode="complete")[0][:, kept.sum() :]
    return values, np.hstack([reach @ right[kept].T / np.sqrt(values[kept]), rest])


def _gramian_root(A: Array, B: Array, is_discrete: bool) -> Array:
    """A square L with L L' the Gramian. Forming the Gramian itself would lose half the digits of its root."""
    identity = np.eye(len(A))
    if not is_discrete:  # the bilinear map keeps the Gramian
        sizes = np.abs(np.linalg.eigvals(A))
        shift = np.sqrt(sizes.min() * sizes.max())
        resolvent = np.linalg.inv(shift * identity - A)
        A, B = resolvent @ (shift * identity + A), np.sqrt(2 * shift) * resolvent @ B
    root = np.hstack([B, 0 * identity])
    for _ in range(_MOST_DOUBLINGS):  # each doubles the number of terms in the sum of A^k B B' A'^k
        root, A = compressed(root.T, (A @ root).T).T, A @ A
        if np.abs(A).max() < _ROUNDING**2:
            break
    return root


def _reduced(model: IdSS, order: int, projection: str) -> IdSS:
    matrix = np.block([[model.A, model.B], [model.C, model.D]])
    dropped = np.arange(order, model.nstates)
    rows, columns = (np.delete(np.arange(size), dropped) for size in matrix.shape)
    kept = matrix[np.ix_(rows, columns)]
    if projection == "MatchDC":  # the dropped states take their steady values at once
        rest = np.eye(len(dropped)) * (model.Ts != 0) - matrix[np.ix_(dropped, dropped)]
        kept += matrix[np.ix_(rows, dropped)] @ np.linalg.solve(rest, matrix[np.ix_(dropped, columns)])
    (A, B), (C, D) = (np.hsplit(part, [order]) for part in np.vsplit(kept, [order]))
    result = IdSS(A, B, C, D, Ts=model.Ts, **Model._labels(model))
    result.Report.OutputOffset = model.Report.OutputOffset
    return result
