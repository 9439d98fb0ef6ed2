"""A first Hammerstein-Wiener model, fitted to centred and scaled signals from free initial states.

Its maps are sketches: piecewise linear with fixed break points, in which any curve can be found, whatever
the kind that was asked for. A linear fit shows the dynamics only if the maps have a linear part. So it is
also made from polynomials of the inputs, and to the signal that seems to lie behind each output's map.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation.prediction_error.hammerstein_wiener._map_fits import (
    Curve,
    completed,
    interpolant,
    is_open,
)
from sysid_lr.estimation.prediction_error.hammerstein_wiener._single_index import (
    first_directions,
    pursued,
)
from sysid_lr.estimation.prediction_error.templates._ratio_starts import (
    Guess,
    Ratio,
    Regression,
)
from sysid_lr.estimation.predictors._filter_bank import filtered_inputs, spread_poles
from sysid_lr.estimation.predictors._hammerstein_wiener import HammersteinWiener
from sysid_lr.estimation.predictors._minimisation import Problem, Result
from sysid_lr.models._idnlhw import IdNLHW, through
from sysid_lr.models._linear_block import Channel
from sysid_lr.models._static_maps import StaticMap, UnitSum, idPolynomial1D, idUnitGain
from sysid_lr.objectives._simulation_error import Experiment

_COARSE, _FINE = 7, 24  # break points of a sketch
_TRIAL_STEPS, _STEPS, _ROUNDS = 4, 30, 4
_WORTH_A_ROUND = 0.2  # the fall of the loss, as a logarithm, in the last one
_CLEARLY_LESS = 0.9
_GOOD_ENOUGH = math.log(1e-12)  # a cost that no other start needs to beat


def parts_of(result: Result) -> tuple[HammersteinWiener, IdNLHW, Array]:
    """The parametrisation, the model and the initial states."""
    form = result.problem.parametrisation
    assert isinstance(form, HammersteinWiener)
    return form, form.model(result.theta), form.states(result.theta)


def block_outputs(result: Result) -> list[Array]:
    """x, for each experiment."""
    form = result.problem.parametrisation
    assert isinstance(form, HammersteinWiener)
    return [form.signals(result.theta, experiment)[2] for experiment in form.experiments]


@dataclass(eq=False)
class Sketcher:
    template: IdNLHW  # with its linear block for the scaled inputs
    experiments: Sequence[Experiment]
    monitor: Monitor

    def __post_init__(self) -> None:
        self.u = np.vstack([e.u for e in self.experiments])
        self.y = np.vstack([e.y for e in self.experiments])
        self._ends = np.cumsum([len(e.y) for e in self.experiments])[:-1]
        self._slowest = min(10 / max(len(e.y) for e in self.experiments), 0.1)  # in radians per sample

    def best(self) -> Result:
        """Its maps are of the kinds asked for, wherever those are flexible and free."""
        degrees = [1] * self.template.ninputs
        trials = list(self._trials(degrees))
        for j, function in enumerate(self.template._input_maps):
            for degree in self._other_degrees(function, self.u[:, j]):
                if (cost := min(trial.cost for trial in trials)) > _GOOD_ENOUGH and not self.monitor.stopped:
                    found = list(self._trials(changed := [*degrees[:j], degree, *degrees[j + 1 :]]))
                    degrees = changed if min(trial.cost for trial in found) < cost else degrees
                    trials += found
        leader = None
        for trial in sorted(trials, key=_cost)[:3]:
            goal = math.inf if leader is None else leader.cost
            if goal > _GOOD_ENOUGH:
                leader = min(self._minimised(trial, _STEPS, goal), leader or trial, key=_cost)
        assert leader is not None
        return self._with_units(self._improved(leader))

    def _improved(self, leader: Result) -> Result:
        """Finer maps, other initial states, and a linear block that is found afresh each free the others."""
        for _ in range(_ROUNDS):
            before = leader.cost
            leader = min(leader, self._minimised(self._redrawn(leader, self._fine), _STEPS // 2), key=_cost)
            if leader.cost < _GOOD_ENOUGH or self.monitor.stopped:
                break
            trials = self._trials_from(leader.model._input_maps, np.vstack(block_outputs(leader)))
            again = self._minimised(self._redrawn(min(trials, key=_cost), self._fine), _STEPS, leader.cost)
            leader = min(leader, again, key=_cost)
            if leader.cost > before - _WORTH_A_ROUND:
                break
        return leader

    @staticmethod
    def _other_degrees(function: StaticMap, u: Array) -> range:
        if not function._is_flexible:
            return range(0)
        return range(2, min(getattr(function, "Degree", 3), 3, len(np.unique(u)) - 1) + 1)

    def _trials(self, degrees: list[int]) -> Iterator[Result]:
        maps = []
        for function, u, degree in zip(self.template._input_maps, self.u.T, degrees, strict=True):
            shape = np.linalg.qr(np.vander(u, degree + 1, increasing=True))[0][:, -1] * math.sqrt(len(u))
            maps.append(self._sketch(function, Curve(u, shape if degree > 1 else u), _COARSE, False))
        yield from self._trials_from(maps)
        channels = self.template._channels
        if max(degrees) == 1 and not any(np.isnan([*c.B, *c.F]).any() for c in channels):
            yield self._trial(
                maps, copy.deepcopy(channels), np.zeros((len(self.experiments), self.template.nstates))
            )

    def _trials_from(self, maps: list[StaticMap], x: Array | None = None) -> Iterator[Result]:
        """The linear block is fitted to the outputs, and to what may lie behind their maps, such as x."""
        w = through(maps, self.u)
        w, targets = w - w.mean(axis=0), self.y.copy()
        for i, function in enumerate(self.template._output_maps):
            if not isinstance(function, idUnitGain):
                inputs, delays = zip(*((c.j, c.delay) for c in self._connected(i)), strict=True)
                basis = filtered_inputs(np.split(w[:, inputs], self._ends), delays, self._slowest)
                starts = first_directions(basis, self.y[:, i]) + ([] if x is None else [x[:, i]])
                found = [pursued(basis, self.y[:, i], start) for start in starts]
                targets[:, i] = min(found, key=lambda pair: pair[0], default=(0, self.y[:, i]))[1]
        yield self._trial(maps, *self._linear_fit(maps, w, targets))
        if x is None and (targets != self.y).any():
            yield self._trial(maps, *self._linear_fit(maps, w, self.y))

    def _sketch(self, function: StaticMap, curve: Curve, count: int, is_output: bool) -> StaticMap:
        """An output without a map gets a line, for the offset that centring leaves."""
        if isinstance(function, idUnitGain):
            return completed(idPolynomial1D(1), curve) if is_output else function
        if isinstance(function, idPolynomial1D):
            return completed(idPolynomial1D(function.Degree), curve)
        return interpolant(curve, int(np.clip(len(curve.x) // 25, 2, count)))

    def _connected(self, i: int) -> list[Channel]:
        return [c for c in self.template._channels if c.i == i and c.b._value.size]

    def _poles(self, w: Array, target: Array, i: int) -> Iterator[tuple[Channel, Array]]:
        channels, (nb, nf, nk) = self._connected(i), self.template._orders[:, i]
        records = zip(np.split(w, self._ends), np.split(target[:, None], self._ends), strict=True)
        ratios = [Ratio(nf[c.j], (c.j,)) for c in channels]
        fit = Regression([Experiment.of(*pair) for pair in records], ratios, (nb - nf).clip(0), False)
        fast, slow = (
            fit.relocated(Guess(tuple(spread_poles(ratio.order, low, 3, damping) for ratio in ratios), nk))
            for low, damping in ((0.5, 0.7), (self._slowest, 1))
        )
        # Spare poles stay about where they start, and a cluster of slow ones makes the search crawl.
        best = slow if fit.loss(slow) < _CLEARLY_LESS * fit.loss(fast) else fast
        return zip(channels, best.poles, strict=True)

    def _linear_fit(self, maps: list[StaticMap], w: Array, targets: Array) -> tuple[list[Channel], Array]:
        """The linear block and its initial states. Given the poles, both follow by least squares."""
        channels = [
            Channel.of(c.i, c.j, c.delay, np.zeros(c.b._value.size), c.F) for c in self.template._channels
        ]
        for i, target in enumerate(targets.T):
            for given, poles in self._poles(w, target, i):
                own = channels[i * len(maps) + given.j].f
                own.Value = np.where(given.f._free, np.poly(poles).real, given.F)
                own.Free = False
        level = idPolynomial1D([1, 0], Free=[False, True])
        records = zip(self.experiments, np.split(targets, self._ends), strict=True)
        model = IdNLHW._of_blocks(channels, maps, level)
        for function in model._input_maps:
            function.Free = False
        states = np.zeros((len(self.experiments), model.nstates))
        form = HammersteinWiener(
            model, [Experiment.of(e.u, y) for e, y in records], np.ones(len(targets.T)), states
        )
        _, model, states = parts_of(Problem(form, form.experiments, "separate").start(linear=True))
        return model._channels, states

    def _trial(self, maps: list[StaticMap], channels: list[Channel], states: Array) -> Result:
        """A few steps from this linear block, with the output maps that suit it."""
        channels = [Channel.of(c.i, c.j, c.delay, c.b._value, c.F) for c in channels]
        for channel, given in zip(channels, self.template._channels, strict=True):
            channel.f._set_limits(given.f._limits())
        model = IdNLHW._of_blocks(channels, maps, None)
        x = np.vstack(block_outputs(self._start(model, states)))
        sides = zip(self.template._output_maps, np.nan_to_num(x).clip(-1e20, 1e20).T, self.y.T, strict=True)
        model.OutputNonlinearity = [self._sketch(h, Curve(*pair), _COARSE, True) for h, *pair in sides]
        return self._minimised(self._start(model, states), _TRIAL_STEPS)

    def _start(self, model: IdNLHW, states: Array) -> Result:
        form = HammersteinWiener(model, self.experiments, np.ones(model.noutputs), states)
        return Problem(form, self.experiments, "separate").start()

    def _minimised(self, start: Result, steps: int, goal: float = math.inf) -> Result:
        return start.minimised(steps, 1e-3, self.monitor, "start", "nlhw", goal)

    def _redrawn(self, result: Result, draw: Callable[[StaticMap, Curve, bool], StaticMap]) -> Result:
        """With each map fitted anew: an input's to its present values, and an output's to the data."""
        _, model, states = parts_of(result)
        w, x = through(model._input_maps, self.u), np.vstack(block_outputs(result))
        curves = map(Curve, [*self.u.T, *x.T], [*w.T, *self.y.T])
        sides = enumerate(zip(self.template._maps, curves, strict=True))
        maps = [draw(function, curve, k >= model.ninputs) for k, (function, curve) in sides]
        model.InputNonlinearity, model.OutputNonlinearity = maps[: model.ninputs], maps[model.ninputs :]
        model.x0 = states[0]
        others = np.array([model._initial_state(e.u, e.y) for e in self.experiments])
        return min(self._start(model, states), self._start(model, others), key=_cost)

    def _fine(self, function: StaticMap, curve: Curve, is_output: bool) -> StaticMap:
        return self._sketch(
            function, curve, _FINE if isinstance(function, UnitSum) else _FINE // 2, is_output
        )

    def _with_units(self, result: Result) -> Result:
        """The sketch shows where the units belong."""

        def has_units(function: StaticMap) -> bool:
            return isinstance(function, UnitSum) and is_open(function)

        def final(function: Any, curve: Curve, is_output: bool) -> StaticMap:
            if has_units(function):
                return completed(type(function)(function.NumberOfUnits), curve)
            return self._fine(function, curve, is_output)

        if not any(map(has_units, self.template._maps)):
            return result
        return self._minimised(self._redrawn(result, final), _STEPS)


def _cost(result: Result) -> float:
    return result.cost
