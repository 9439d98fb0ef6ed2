"""How each model class takes a guess of poles and delays as the values of its parameters."""

import copy
import math
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation.prediction_error.templates._ratio_starts import Guess, Ratio, joined
from sysid_lr.estimation.predictors._filter_bank import modes
from sysid_lr.estimation.predictors._poles import FASTEST_POLE
from sysid_lr.estimation.predictors._template import roots_of
from sysid_lr.models._idpoly import IdPoly
from sysid_lr.models._idproc import IdProc, names_in
from sysid_lr.models._idtf import IdTF
from sysid_lr.models._parameters import Parameter

_SHRINK = 0.95  # of the poles that start C, which for white output noise would equal A
_APART = 1.1  # the least ratio of two lags at the start: equal ones are a saddle


def put(parameter: Parameter, value: Any) -> None:
    """Into the free entries, within their bounds."""
    parameter.Value = np.where(
        parameter.Free, np.clip(value, parameter.Minimum, parameter.Maximum), parameter.Value
    )


def _rates(poles: Array, sample_time: float) -> Array:
    """The continuous poles. One that has no logarithm becomes a fast real one."""
    is_lost = (np.abs(poles) < FASTEST_POLE) | ((poles.imag == 0) & (poles.real < 0))
    return np.log(np.where(is_lost, FASTEST_POLE ** np.linspace(0.5, 1, len(poles)), poles)) / sample_time


def _sampled(rates: Array) -> Array:
    """The discrete poles, from continuous ones per sample. They keep below the Nyquist frequency."""
    return np.exp(np.clip(rates.real, -30, 1) + 1j * np.clip(rates.imag, -3.1, 3.1))


class Layout:
    """The part of a model that explains one output. `model` is that part, as a model of its own."""

    model: Any
    linear: tuple[str, ...]  # the parameters in which the error is linear, once the poles are given
    ratios: list[Ratio]
    taps: Array
    delays: Array  # as in a Guess
    integrators: Array  # for each input
    others: tuple[int, ...] = ()  # the outputs that serve it as further inputs, with their signs changed

    def __init__(self, sample_time: float, parts: list[Parameter]) -> None:
        """`parts` are the whole model's parameters, in the order of this one's."""
        self.sample_time, self._parts = sample_time, parts
        for own, part in zip(self.model._parameters().parts, parts, strict=True):
            own._role = part._role
            own._assign(part)
        self.searched: dict[int, tuple[Any, ...]] = {}  # ratio: terms, and least and most delay

    def enter(self, fitted: Any) -> None:
        """Write the result into the whole model."""
        for part, found in zip(self._parts, fitted._parameters().parts, strict=True):
            part.Value = found.Value

    def at(self, guess: Guess) -> Any:
        """A model with these poles and delays. Its linear parameters are yet to be solved for."""
        model = copy.deepcopy(self.model)
        for part in model._parameters().parts:
            put(part, np.where(np.isnan(part.Value) | (part.Name in self.linear), 0, part.Value))
        self._place(model, guess)
        return model

    def _place(self, model: Any, guess: Guess) -> None:
        raise NotImplementedError

    def guess(self, model: Any) -> Guess:
        """The inverse of `at`."""
        raise NotImplementedError


class PolynomialLayout(Layout):
    def __init__(self, whole: IdPoly, i: int, sample_time: float, simulation: bool) -> None:
        p = whole._polynomials
        parts = dict(zip(p.entries, whole._parameters().parts, strict=True))
        self.others = tuple(k for k, entry in enumerate(p.A[i]) if k != i and len(entry) > 1)
        tops = [parts["B", i, j] for j in range(whole.ninputs)] + [parts["A", i, k] for k in self.others]
        bottoms = [parts["F", i, j] for j in range(whole.ninputs)]
        bottoms += [Parameter("F", [1.0], role="monic") for _ in self.others]
        A, C, D = (parts[key] for key in (("A", i, i), ("C", i, 0), ("D", i, 0)))
        B, F = ([part.Value for part in side] for side in (tops, bottoms))
        self.model = IdPoly(A.Value, B or None, C.Value, D.Value, F or 1, None, whole.Ts, i in p.integrated)
        super().__init__(sample_time, [A, *tops, C, D, *bottoms])

        self._is_common = all(len(f) == 1 for f in F)
        self._moves_A = self._is_common and simulation
        self.linear = ("B",) if simulation else ("A", "B")
        orders = np.array([len(A.Value if self._is_common else f) - 1 for f in F], dtype=int)
        self.ratios = [Ratio(order, (j,)) for j, order in enumerate(orders)]
        if self._is_common and tops:
            self.ratios = [Ratio(len(A.Value) - 1, tuple(range(len(tops))))]
        self.delays = np.array([[*part._listed, 0][0] for part in tops], dtype=float)
        self.taps = np.maximum([len(part._listed) for part in tops] - orders, 0).astype(int)
        self.integrators = np.zeros(len(tops), int)

    def _denominators(self, model: IdPoly) -> list[Parameter]:
        parts = model._parameters().parts
        return [part for part in parts if part.Name == ("A" if self._is_common else "F")][: len(self.ratios)]

    def _place(self, model: IdPoly, guess: Guess) -> None:
        for part, poles in zip(self._denominators(model), guess.poles, strict=True):
            put(part, np.poly(poles).real)
        if self._is_common and guess.poles and not self._moves_A:
            C, kept = model.Structure.C, np.zeros(0, complex)
            for mode in sorted(modes(guess.poles[0]), key=lambda mode: -abs(mode[0])):
                kept = joined([kept, mode]) if len(kept) + len(mode) < len(C.Value) else kept
            put(C, np.poly(np.pad(_SHRINK * kept, (0, len(C.Value) - 1 - len(kept)))).real)

    def guess(self, model: IdPoly) -> Guess:
        return Guess(tuple(roots_of(part.Value[1:]) for part in self._denominators(model)), self.delays)


class _ChannelLayout(Layout):
    """A ratio and a delay for each input."""

    _delay_name: str

    def _describe(
        self, orders: list[int], terms: list[int], integrators: list[int], first: list[int]
    ) -> None:
        """`first` is the delay in samples of a channel with no dead time."""
        self.ratios = [Ratio(order, (j,)) for j, order in enumerate(orders)]
        self.taps, self.integrators = np.maximum(np.subtract(terms, orders), 0), np.array(integrators)
        self._unit = self.sample_time if self.model.Ts == 0 else 1
        self._first = first + self.model.InputDelay / self._unit
        self.delays = self._delays_of(self.model)
        for j, delay in enumerate(self._dead_times(self.model)):
            if delay.Free:
                self.searched[j] = (
                    terms[j],
                    *(self._first[j] + np.array([delay.Minimum, delay.Maximum]) / self._unit),
                )

    def _dead_times(self, model: Any) -> list[Parameter]:
        return [part for part in model._parameters().parts if part.Name == self._delay_name]

    def _delays_of(self, model: Any) -> Array:
        return self._first + np.nan_to_num([part.Value for part in self._dead_times(model)]) / self._unit

    def _place(self, model: Any, guess: Guess) -> None:
        for part, delay in zip(self._dead_times(model), guess.delays - self._first, strict=True):
            put(part, delay * self._unit)
        for j, poles in enumerate(guess.poles):
            self._place_poles(model, j, _rates(poles, self.sample_time) if model.Ts == 0 else poles)

    def _place_poles(self, model: Any, j: int, poles: Array) -> None:
        raise NotImplementedError

    def guess(self, model: Any) -> Guess:
        poles = []
        for (_, bottom, _), ratio in zip(model._current_ratios()[0], self.ratios, strict=True):
            roots = np.roots(bottom[: ratio.order + 1]) + 0j
            roots = np.pad(roots, (0, ratio.order - len(roots)))
            poles.append(_sampled(roots * self.sample_time) if model.Ts == 0 else roots)
        return Guess(tuple(poles), self._delays_of(model))


class TransferLayout(_ChannelLayout):
    linear, _delay_name = ("Numerator",), "IODelay"

    def __init__(self, whole: IdTF, i: int, sample_time: float) -> None:
        row = whole._channels[i]
        self.model = IdTF([c[0].Value for c in row], [c[1].Value for c in row], whole.Ts)
        super().__init__(sample_time, [*(part for channel in row for part in channel), whole._input_delay])
        tops, bottoms = ([channel[k] for channel in row] for k in range(2))
        terms, lengths = [max(len(part._listed), 1) for part in tops], [len(part.Value) for part in bottoms]
        if whole.Ts:
            first = [[*part._listed, 0][0] for part in tops]
            self._describe([length - 1 for length in lengths], terms, [0] * len(row), first)
            return
        orders = [int(np.flatnonzero(part.Free | (part.Value != 0))[-1]) for part in bottoms]
        integrators = [length - 1 - order for length, order in zip(lengths, orders, strict=True)]
        self._describe(orders, terms, integrators, [int(m < n) for m, n in zip(terms, lengths, strict=True)])

    def _place_poles(self, model: IdTF, j: int, poles: Array) -> None:
        put(model._channels[0][j][1], np.pad(np.atleast_1d(np.poly(poles)).real, (0, self.integrators[j])))


class ProcessLayout(_ChannelLayout):
    linear, _delay_name = ("Kp", "Tz"), "Td"

    def __init__(self, whole: IdProc, i: int, sample_time: float) -> None:
        kinds = whole._types[i]
        self.model = IdProc(kinds, NoiseTF={"num": whole._noise[i][0].Value, "den": whole._noise[i][1].Value})
        own = (part for channel in whole._channels[i] for part in channel.values())
        super().__init__(sample_time, [*own, *whole._noise[i], whole._input_delay])
        orders, terms = [int(kind[1]) for kind in kinds], [1 + ("Z" in kind) for kind in kinds]
        integrators = [int("I" in kind) for kind in kinds]
        first = [int(m <= n + k) for m, n, k in zip(terms, orders, integrators, strict=True)]
        self._describe(orders, terms, integrators, first)

    def _place_poles(self, model: IdProc, j: int, poles: Array) -> None:
        channel, names = model._channels[0][j], names_in(model._types[0][j])
        put(channel["Kp"], 1.0)  # at zero, Tz would have no effect
        poles = poles[np.lexsort((np.abs(poles), poles.imag == 0))]
        if "Tw" in names:
            (a, b), poles = poles[:2], poles[2:]
            put(channel["Tw"], period := 1 / math.sqrt(abs(a * b)))
            put(channel["Zeta"], max(-(a + b).real * period / 2, 1e-3))
        lag, lags = math.inf, [name for name in names if name.startswith("Tp")]
        for name, value in zip(lags, np.sort(1 / np.abs(poles))[::-1], strict=True):
            put(channel[name], lag := min(value, lag / _APART))


def layout_of(model: Any, output: int, sample_time: float, simulation: bool) -> Layout:
    if isinstance(model, IdPoly):
        return PolynomialLayout(model, output, sample_time, simulation)
    return (TransferLayout if isinstance(model, IdTF) else ProcessLayout)(model, output, sample_time)
