"""The options of a plot of data."""

import copy
from typing import Any

import numpy as np

from sysid_lr._calling import Options, nested_option, option
from sysid_lr._checks import anything, auto_or, flag, one_of, optional
from sysid_lr.data._frequencies import frequency_unit
from sysid_lr.data._time import time_unit


class Caption(Options):
    """A title or the label of an axis."""

    String = option("", lambda name, value: str(value))
    FontSize = option(None, anything)
    FontWeight = option(None, anything)
    Color = option(None, anything)


def _caption(name: str, value: Any) -> Caption:
    return copy.copy(value) if isinstance(value, Caption) else Caption(String=value)


def _limits(name: str, value: Any) -> tuple[float, float]:
    ends = np.ravel(value)
    if len(ends) != 2 or ends.dtype.kind not in "iuf" or not ends[0] < ends[1]:
        raise ValueError(f"{name} must be [lowest, highest], not {value!r}.")
    return float(ends[0]), float(ends[1])


class iddataPlotOptions(Options):
    """Options for ``plot(data, opt)``: ``iddataPlotOptions("time")`` or ``iddataPlotOptions("frequency")``.

    Parameters
    ----------
    Orientation : {"output-input", "input-output", "two-row", "two-column"}, default "output-input"
        One column with the outputs or the inputs first; or outputs and inputs in a row or a column each.
    Normalize : bool, default False
        Scale each signal to a peak of 1.
    Grid : bool, default True
        Like the other flags, it also takes "on" and "off".
    Title, XLabel, YLabel
        Each has `String`, `FontSize`, `FontWeight` and `Color`, and may be assigned a string.
    XLim, YLim : [lowest, highest], optional
        The limits of the axes.
    TimeUnits, FreqUnits : str, default "auto"
        The unit of the horizontal axis.
    FreqScale : {"log", "linear"}, default "log"
        This and the rest are for frequency-domain data.
    MagUnits : {"dB", "abs"}, default "dB"
    PhaseUnits : {"deg", "rad"}, default "deg"
    PhaseVisible : bool, default True

    Examples
    --------
    >>> opt = iddataPlotOptions("time")
    >>> opt.TimeUnits, opt.Title.String = "minutes", "Tank"
    """

    Orientation = option("output-input", one_of("output-input", "input-output", "two-row", "two-column"))
    Normalize = option(False, flag)
    Grid = option(True, flag)
    Title = nested_option(Caption, _caption)
    XLabel = nested_option(Caption, _caption)
    YLabel = nested_option(Caption, _caption)
    XLim = option(None, optional(_limits))
    YLim = option(None, optional(_limits))
    TimeUnits = option("auto", auto_or(time_unit))
    FreqUnits = option("auto", auto_or(frequency_unit))
    FreqScale = option("log", one_of("log", "linear"))
    MagUnits = option("dB", one_of("dB", "abs"))
    PhaseUnits = option("deg", one_of("deg", "rad"))
    PhaseVisible = option(True, flag)

    def __init__(self, *pairs: Any, **keywords: Any) -> None:
        # The data tell their own domain, and there are no preferences to start from.
        while pairs and str(pairs[0]).lower() in ("time", "frequency", "identpref"):
            pairs = pairs[1:]
        super().__init__(*pairs, **keywords)
