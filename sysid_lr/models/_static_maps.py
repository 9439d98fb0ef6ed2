"""The static maps of a Hammerstein-Wiener model: functions of one variable, with their derivatives.

A map keeps its numbers in one `Parameter`. The numerical methods take those numbers as `p`, so that an
estimator can try others without building a map.
"""

import copy
import math
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.special
from numpy.polynomial import Polynomial

from sysid_lr._checks import counting_number
from sysid_lr._names import LooseAttributes, match, suggestion
from sysid_lr._typing import Array
from sysid_lr.models._fields import real_array
from sysid_lr.models._parameters import Parameter

MapT = TypeVar("MapT", bound="StaticMap")


class _Numbers(Parameter):
    """An infinite limit leaves a side open, so it is no parameter."""

    @property
    def _listed(self) -> Array:
        return np.flatnonzero(~np.isinf(self._value))


def _shown(values: Any) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values)}]"


def _read_only(values: Array) -> Array:
    """For what is derived, since an edit in place would be lost."""
    return np.broadcast_to(values, values.shape)


class StaticMap(LooseAttributes):
    """A function of one variable. NaN leaves a number to `nlhw`.

    A subclass supplies `_at`, `_slope`, `_gradient` and `_description`.
    """

    _kind: ClassVar[str]  # its name in a saved file
    _settings: ClassVar[tuple[str, ...]] = ()  # what the constructor takes; the first needs no name
    _is_flexible: ClassVar[bool] = False  # whether it can take on any gain and offset, by `_rescaled`
    _default_size: ClassVar[int] = 0

    Range: Array | None = None  # of its argument in the estimation data

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        title, given = type(self).__name__, list(arguments)
        self._hold(np.full(self._default_size, np.nan))
        if given and self._settings and not isinstance(given[0], str):
            given.insert(0, self._settings[0 if np.size(given[0]) > 1 else -2])
        if len(given) % 2 or not all(isinstance(name, str) for name in given[::2]):
            raise TypeError(f"{title} takes {self._usage()}.")
        for name, value in (*zip(given[::2], given[1::2], strict=True), *keywords.items()):
            # Scripts cut these names short, as in pwlinear('Number', 5).
            spelt = [known for known in self._settings if match(name, [known[: len(name)]])]
            if len(spelt) != 1:
                cure = suggestion(name, self._settings) if self._settings else "It has none."
                raise ValueError(f"{title} has no setting {name!r}. {cure}")
            setattr(self, spelt[0], value)

    def _usage(self) -> str:
        if not self._settings:
            return "no arguments"
        return f"one value, or name-value pairs of {', '.join(self._settings)}"

    def _hold(self, values: Array) -> None:
        """Flags and bounds stay if the size does."""
        if "_numbers" in vars(self) and len(values) == len(self._p):
            self._numbers.Value = values
        else:
            self._numbers: Parameter = _Numbers(type(self).__name__, np.array(values, dtype=float))

    def _holding(self: MapT, values: Array) -> MapT:
        twin = copy.deepcopy(self)
        twin._hold(values)
        return twin

    @property
    def _p(self) -> Array:
        return self._numbers._value

    @property
    def _is_known(self) -> bool:
        return not np.isnan(self._p).any()

    @property
    def _is_lipschitz(self) -> bool:
        return True

    @property
    def Free(self) -> Any:
        """Which numbers `nlhw` may change. One flag stands for all."""
        return self._numbers.Free

    @Free.setter
    def Free(self, value: Any) -> None:
        self._numbers.Free = value

    def evaluate(self, x: Any) -> Array:
        """The map at each entry of x."""
        if not self._is_known:
            raise ValueError(f"This {type(self).__name__} has no values yet. Set them, or estimate it: nlhw.")
        points = real_array("x", x, unknown=True)
        return self._at(points.ravel(), self._p).reshape(points.shape)

    def _at(self, x: Array, p: Array) -> Array:
        raise NotImplementedError

    def _slope(self, x: Array, p: Array) -> Array:
        raise NotImplementedError

    def _gradient(self, x: Array, p: Array) -> Array:
        """A row for each x, and a column for each entry of p."""
        raise NotImplementedError

    def _rescaled(self: MapT, centre: float, spread: float, offset: float, gain: float) -> MapT:
        """The map offset + gain f((x - centre) / spread)."""
        raise NotImplementedError

    def _reach(self, width: float, height: float) -> Array:
        """How far each number may plausibly move, if the map's argument and value spread this much."""
        return np.full(len(self._p), math.inf)

    @property
    def _landmarks(self) -> Array:
        """The arguments at which it bends."""
        return np.zeros(0)

    def _description(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._description()


class idUnitGain(StaticMap):
    """No map: the input or the output of a Hammerstein-Wiener model passes as it is.

    Call it as ``idUnitGain()``. `unitgain` is its older name.

    Examples
    --------
    >>> idUnitGain().evaluate([1, 2])
    array([1., 2.])
    """

    _kind = "unitgain"

    def _at(self, x: Array, p: Array) -> Array:
        return x

    def _slope(self, x: Array, p: Array) -> Array:
        return np.ones(len(x))

    def _gradient(self, x: Array, p: Array) -> Array:
        return np.zeros((len(x), 0))

    def _description(self) -> str:
        return "none (unit gain)"


class IntervalMap(StaticMap):
    """A map that has one slope between two limits, and another outside them."""

    _default_size = 2

    def _set_interval(self, value: Any) -> None:
        limits = np.ravel(value)
        if limits.dtype.kind not in "iuf" or limits.size != 2 or limits[0] > limits[1]:
            raise ValueError(f"{self._settings[0]} must be [lower, upper], not {value!r}.")
        if limits[0] == math.inf or limits[1] == -math.inf:
            raise ValueError(f"{self._settings[0]} can be open only below by -inf, and above by inf.")
        self._hold(limits)

    def _reach(self, width: float, height: float) -> Array:
        return np.full(2, width)

    @property
    def _landmarks(self) -> Array:
        return self._p[np.isfinite(self._p)]


class idSaturation(IntervalMap):
    """x between two limits, and the nearer limit outside them.

    Call it as ``idSaturation(LinearInterval, ...)``. `saturation` is its older name.

    Parameters
    ----------
    LinearInterval : [lower, upper], default [nan, nan]
        NaN leaves a limit to `nlhw`, and an infinite one leaves that side open.
    Free : bool, or one for each limit
        False keeps a limit at its value. Otherwise that is where the search starts.

    Examples
    --------
    >>> idSaturation([-1, 2]).evaluate([-3, 0.5, 3])
    array([-1. ,  0.5,  2. ])
    """

    _kind, _settings = "saturation", ("LinearInterval", "Free")

    LinearInterval = property(lambda self: self._p, IntervalMap._set_interval)

    def _at(self, x: Array, p: Array) -> Array:
        return np.clip(x, *p)

    def _slope(self, x: Array, p: Array) -> Array:
        return ((p[0] <= x) & (x <= p[1])).astype(float)

    def _gradient(self, x: Array, p: Array) -> Array:
        return np.column_stack([x < p[0], x > p[1]]).astype(float)

    def _description(self) -> str:
        return f"saturation, linear on {_shown(self._p)}"


class idDeadZone(IntervalMap):
    """Zero between two limits, and the excess over the nearer limit outside them.

    Call it as ``idDeadZone(ZeroInterval, ...)``. `deadzone` is its older name.

    Parameters
    ----------
    ZeroInterval : [lower, upper], default [nan, nan]
    Free : bool, or one for each limit
        Both as for `idSaturation`.

    Examples
    --------
    >>> idDeadZone([-1, 2]).evaluate([-3, 0.5, 3])
    array([-2.,  0.,  1.])
    """

    _kind, _settings = "deadzone", ("ZeroInterval", "Free")

    ZeroInterval = property(lambda self: self._p, IntervalMap._set_interval)

    def _at(self, x: Array, p: Array) -> Array:
        return x - np.clip(x, *p)

    def _slope(self, x: Array, p: Array) -> Array:
        return ((x < p[0]) | (x >= p[1])).astype(float)

    def _gradient(self, x: Array, p: Array) -> Array:
        return -np.column_stack([x < p[0], x > p[1]]).astype(float)

    def _description(self) -> str:
        return f"dead zone, zero on {_shown(self._p)}"


class idPolynomial1D(StaticMap):
    """A polynomial, as a static map for `nlhw`.

    Call it as ``idPolynomial1D(Degree, ...)`` or ``idPolynomial1D(Coefficients, ...)``. `poly1d` is its older
    name.

    Parameters
    ----------
    Degree : int, default 1
    Coefficients : array_like
        From the highest power down, as for ``numpy.polyval``. NaN leaves one to `nlhw`.
    Free : bool, or one for each coefficient

    Examples
    --------
    >>> idPolynomial1D([1, 0, -2]).evaluate([0, 3])
    array([-2.,  7.])
    >>> idPolynomial1D(3).Degree
    3
    """

    _kind, _settings = "polynomial", ("Coefficients", "Degree", "Free")
    _is_flexible, _default_size = True, 2

    @property
    def Degree(self) -> int:
        return len(self._p) - 1

    @Degree.setter
    def Degree(self, value: Any) -> None:
        if (degree := counting_number("Degree", value)) != self.Degree:
            self._hold(np.full(degree + 1, np.nan))

    @property
    def Coefficients(self) -> Array:
        return self._p

    @Coefficients.setter
    def Coefficients(self, value: Any) -> None:
        coefficients = real_array("Coefficients", value, unknown=True).squeeze()
        if coefficients.ndim != 1 or len(coefficients) < 2:
            raise ValueError("Coefficients must be a vector of two or more, from the highest power down.")
        self._hold(coefficients)

    @property
    def _is_lipschitz(self) -> bool:
        return not self._p[:-2].any()

    def _at(self, x: Array, p: Array) -> Array:
        return np.polyval(p, x)

    def _slope(self, x: Array, p: Array) -> Array:
        return np.polyval(np.polyder(p), x)

    def _gradient(self, x: Array, p: Array) -> Array:
        return np.vander(x, len(p))

    def _rescaled(self, centre: float, spread: float, offset: float, gain: float) -> "idPolynomial1D":
        rising = (offset + gain * Polynomial(self._p[::-1])(Polynomial([-centre, 1]) / spread)).coef
        return self._holding(np.pad(rising, (0, len(self._p) - len(rising)))[::-1])

    def _description(self) -> str:
        return f"polynomial of degree {self.Degree}" + f", {_shown(self._p)}" * self._is_known


class UnitSum(StaticMap):
    """offset + slope x + the sum of weight * unit(dilation (x - centre)). p has them in that order.

    The units of a piecewise linear map need no dilations.
    """

    _is_flexible = True
    _rows: ClassVar[int] = 3  # of the numbers of the units
    _default_size = 2 + 3 * 10
    _settings: ClassVar[tuple[str, ...]] = ("NumberOfUnits", "Free")

    @property
    def NumberOfUnits(self) -> int:
        return (len(self._p) - 2) // self._rows

    @NumberOfUnits.setter
    def NumberOfUnits(self, value: Any) -> None:
        if (count := counting_number("NumberOfUnits", value)) != self.NumberOfUnits:
            self._hold(np.full(2 + self._rows * count, np.nan))

    def _units(self, p: Array) -> tuple[Array, Array, Any]:
        """The weights, the centres and the dilations."""
        weights, centres, *dilations = p[2:].reshape(self._rows, -1)
        return weights, centres, dilations[0] if dilations else 1.0

    @staticmethod
    def _unit(r: Array) -> Array:
        raise NotImplementedError

    @staticmethod
    def _unit_slope(r: Array) -> Array:
        raise NotImplementedError

    def _at(self, x: Array, p: Array) -> Array:
        weights, centres, dilations = self._units(p)
        return p[0] + p[1] * x + self._unit((x[:, None] - centres) * dilations) @ weights

    def _slope(self, x: Array, p: Array) -> Array:
        weights, centres, dilations = self._units(p)
        return p[1] + self._unit_slope((x[:, None] - centres) * dilations) @ (weights * dilations)

    def _gradient(self, x: Array, p: Array) -> Array:
        weights, centres, dilations = (np.reshape(part, (-1, 1)) for part in self._units(p))
        rows = np.ones((len(p), len(x)))
        by_weight, by_centre, *by_dilation = rows[2:].reshape(self._rows, -1, len(x))
        r = (distances := x - centres) * dilations
        rows[1], by_weight[:], slopes = x, self._unit(r), self._unit_slope(r)
        np.multiply(slopes, -weights * dilations, out=by_centre)
        if by_dilation:
            by_dilation[0][:] = slopes * weights * distances
        return rows.T

    def _rescaled(self, centre: float, spread: float, offset: float, gain: float) -> Any:
        p, (weights, centres, dilations) = self._p, self._units(self._p)
        line = offset + gain * (p[0] - p[1] * centre / spread), gain * p[1] / spread
        if self._rows == 2:
            return self._holding(np.r_[line, gain * weights / abs(spread), centre + spread * centres])
        return self._holding(np.r_[line, gain * weights, centre + spread * centres, dilations / spread])

    def _reach(self, width: float, height: float) -> Array:
        units = (height, width, 1 / width) if self._rows == 3 else (height / width, width)
        return np.r_[math.inf, math.inf, np.repeat(units, self.NumberOfUnits)]

    @property
    def _landmarks(self) -> Array:
        return self._units(self._p)[1]


class idPiecewiseLinear(UnitSum):
    """A continuous map of straight pieces, which bends at each break point.

    Call it as ``idPiecewiseLinear(NumberOfUnits, ...)``. `pwlinear` is its older name.

    Parameters
    ----------
    NumberOfUnits : int, default 10
        The number of break points.
    BreakPoints : array_like
        Two rows, the arguments and the values. One row gives the arguments and leaves the values to `nlhw`.
    EndSlopes : [left, right]
        Beyond the outer break points. Setting `BreakPoints` makes them those of the outer pieces.
    Free : bool, or [arguments, values]
        ``[False, True]`` keeps the break points where they are, and estimates their values.

    Examples
    --------
    >>> idPiecewiseLinear("BreakPoints", [[-2, 1, 4], [4, 3, 6]]).evaluate([1, 2, 5]).round(9)
    array([3., 4., 7.])
    """

    _kind, _settings = "pwlinear", ("BreakPoints", "EndSlopes", "NumberOfUnits", "Free")
    _rows, _default_size = 2, 2 + 2 * 10

    @staticmethod
    def _unit(r: Array) -> Array:
        return np.abs(r)

    @staticmethod
    def _unit_slope(r: Array) -> Array:
        return np.sign(r)

    def _pieces(self, x: Array, p: Array) -> tuple[Array, Array, Array]:
        """The offsets and the slopes from left to right, and the piece of each x. Faster than the sum."""
        units = p[2:].reshape(2, -1)
        weights, centres = units[:, np.argsort(units[1])]
        passed = np.cumsum(np.column_stack([[0, 0], [-weights * centres, weights]]), axis=1)
        offsets, slopes = p[:2, None] + 2 * passed - passed[:, -1:]
        return offsets, slopes, np.searchsorted(centres, x, "right")

    def _at(self, x: Array, p: Array) -> Array:
        offsets, slopes, piece = self._pieces(x, p)
        return offsets[piece] + slopes[piece] * x

    def _slope(self, x: Array, p: Array) -> Array:
        _, slopes, piece = self._pieces(x, p)
        return slopes[piece]

    @property
    def BreakPoints(self) -> Array:
        points = np.sort(self._landmarks)
        return _read_only(np.array([points, self._at(points, self._p)]))

    @BreakPoints.setter
    def BreakPoints(self, value: Any) -> None:
        table = np.atleast_2d(real_array("BreakPoints", value))
        if table.ndim > 2 or len(table) > 2 or len(np.unique(table[0])) != max(table.shape[1], 1):
            raise ValueError("BreakPoints must have a row of distinct arguments, and may have one of values.")
        points, *values = table[:, np.argsort(table[0])]
        if not values:
            self._hold(np.r_[np.full(2 + len(points), np.nan), points])
            return
        slopes = np.diff(values[0]) / np.diff(points)
        self._join(points, values[0][0], np.pad(slopes, 1, "edge") if len(slopes) else np.ones(2))

    @property
    def EndSlopes(self) -> Array:
        return _read_only(self._p[1] + self._units(self._p)[0].sum() * np.array([-1, 1]))

    @EndSlopes.setter
    def EndSlopes(self, value: Any) -> None:
        if (ends := real_array("EndSlopes", value).ravel()).size != 2 or not self._is_known:
            raise ValueError("EndSlopes must be [left, right], and follow BreakPoints with their values.")
        points, values = self.BreakPoints
        inner = self._slope((points[1:] + points[:-1]) / 2, self._p)
        self._join(points, values[0], np.r_[ends[0], inner, ends[1]])

    def _join(self, points: Array, first_value: float, slopes: Array) -> None:
        p = np.r_[0, (slopes[0] + slopes[-1]) / 2, np.diff(slopes) / 2, points]
        p[0] = first_value - self._at(points[:1], p)[0]
        self._hold(p)

    @property
    def Free(self) -> Any:
        values, arguments = (bool(part.any()) for part in np.split(self._numbers.Free, [-self.NumberOfUnits]))
        return values if values == arguments else _read_only(np.array([arguments, values]))

    @Free.setter
    def Free(self, value: Any) -> None:
        if np.size(value) not in (1, 2):
            raise ValueError(
                "Free must be one flag, or two: for the arguments and the values of BreakPoints."
            )
        count = self.NumberOfUnits
        self._numbers.Free = np.repeat(np.resize(value, 2)[::-1], [2 + count, count])

    def _description(self) -> str:
        return f"piecewise linear with {self.NumberOfUnits} break point(s)"


class SigmoidMap(UnitSum):
    _kind = "sigmoid"
    _unit = staticmethod(scipy.special.expit)

    @staticmethod
    def _unit_slope(r: Array) -> Array:
        return (value := scipy.special.expit(r)) * (1 - value)

    def _description(self) -> str:
        return f"sigmoid network with {self.NumberOfUnits} unit(s)"


class WaveletMap(UnitSum):
    _kind = "wavelet"

    @staticmethod
    def _unit(r: Array) -> Array:
        return (1 - r**2) * np.exp(-(r**2) / 2)

    @staticmethod
    def _unit_slope(r: Array) -> Array:
        return r * (r**2 - 3) * np.exp(-(r**2) / 2)

    def _description(self) -> str:
        return f"wavelet network with {self.NumberOfUnits} unit(s)"


pwlinear, saturation, deadzone = idPiecewiseLinear, idSaturation, idDeadZone
poly1d, unitgain = idPolynomial1D, idUnitGain


def evaluate(nonlinearity: Any, x: Any) -> Array:
    """The value of a static map at each entry of x. A list of maps takes a column of x each.

    Examples
    --------
    >>> evaluate([idSaturation([0, 1]), idDeadZone([0, 1])], [[3, 3]])
    array([[1., 2.]])
    """
    maps = nonlinearity if isinstance(nonlinearity, list | tuple) else [nonlinearity]
    if not maps or not all(isinstance(entry, StaticMap) for entry in maps):
        raise TypeError("evaluate needs a static map with values, such as sys.InputNonlinearity from nlhw.")
    if len(maps) == 1:
        return maps[0].evaluate(x)
    if (table := np.atleast_2d(real_array("x", x, unknown=True))).shape[1:] != (len(maps),):
        raise ValueError(f"x must have a column for each of the {len(maps)} maps.")
    return np.column_stack([entry.evaluate(column) for entry, column in zip(maps, table.T, strict=True)])
