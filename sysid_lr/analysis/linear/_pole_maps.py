"""Maps of poles and zeros. A continuous dead time adds none."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sysid_lr._calling import take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import Entry, models_and_rest, one_for_outputs, with_inputs, with_keywords
from sysid_lr.analysis._uncertainty import root_covariances
from sysid_lr.analysis.linear._channels import factors
from sysid_lr.analysis.linear._coefficients import channel_covariances
from sysid_lr.analysis.linear._properties import pole, zero
from sysid_lr.analysis.plots._confidence import ResponsePlot, take_sd
from sysid_lr.analysis.plots._responses import draw_channel_maps, draw_pole_map
from sysid_lr.models._uncertainty import has_covariance


def pzmap(*arguments: Any, nargout: int | None = None, **named: Any) -> Figure | Outputs[Array]:
    """Draw the poles (x) and zeros (o) of linear models: ``pzmap(sys1, "r", sys2)``.

    Each model may be followed by a colour. It returns the figure. With `nargout` it returns
    ``(poles, zeros)`` and draws nothing. ``"sd", 3`` adds confidence regions of three standard deviations.
    """
    if not nargout:
        return pzplot(*arguments, **named).figure
    entries, _ = _models("pzmap", arguments, named)
    return take_outputs(nargout, *reversed(_roots(one_for_outputs(entries, "pzmap").subject)))


def pzplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `pzmap` does, and return a handle for `showConfidence`: ``h = pzplot(sys)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = pzplot(tf([1, 2], [1, 2, 5]))
    """
    entries, sd = _models("pzmap", arguments, named)
    uncertainties = [partial(_covariances, entry.subject) for entry in entries]
    return draw_pole_map(
        entries, [_roots(entry.subject) for entry in entries], uncertainties
    )._with_confidence(sd)


def iopzmap(*arguments: Any, **named: Any) -> Figure:
    """Draw the poles and zeros from each input to each output, and return the figure: ``iopzmap(sys)``.

    It takes the arguments of `pzmap`. `zpkdata` gives the numbers.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> len(iopzmap(tf([[[1], [1, 2]]], [[[1, 1], [1, 3]]])).axes)
    2
    """
    return iopzplot(*arguments, **named).figure


def iopzplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `iopzmap` does, and return a handle for `showConfidence`: ``h = iopzplot(sys)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = iopzplot(tf([1, 0.5], [1, -1.5, 0.7], 1))
    """
    entries, sd = _models("iopzmap", arguments, named)
    roots = [factors(with_inputs(entry.subject, entry.label))[:2] for entry in entries]
    uncertainties = [partial(_channel_covariances, entry.subject) for entry in entries]
    return draw_channel_maps(entries, roots, uncertainties)._with_confidence(sd)


def _models(caller: str, arguments: Sequence[Any], named: dict[str, Any]) -> tuple[list[Entry], float | None]:
    arguments, sd = take_sd(arguments, named)
    entries, others = models_and_rest(arguments, caller)
    with_keywords((), others, named, f"{caller}(sys, ...)")
    return entries, sd


def _roots(sys: Any) -> list[Array]:
    return [zero(sys), pole(sys)]


def _covariances(sys: Any) -> Any:
    return root_covariances(sys, _roots) if has_covariance(sys) else None


def _channel_covariances(sys: Any) -> Any:
    return channel_covariances(sys) if has_covariance(sys) else None
