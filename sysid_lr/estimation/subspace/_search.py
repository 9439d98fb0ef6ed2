"""Choose the horizon, the weighting and the order of a subspace model, on the estimation data alone."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.predictors._minimisation import EXACT, Problem, Result, Weight, log_loss
from sysid_lr.estimation.predictors._noise import with_noise_model
from sysid_lr.estimation.predictors._poles import STABLE_RADIUS, stabilized
from sysid_lr.estimation.predictors._realization import Realization, kalman_gain
from sysid_lr.estimation.predictors._stacks import Stacked
from sysid_lr.estimation.predictors._state_space import StateSpace
from sysid_lr.estimation.selection._holdout import excerpt
from sysid_lr.estimation.selection._ranking import Score, simplest_of_the_best
from sysid_lr.estimation.subspace._regression import (
    Horizon,
    SubspaceModel,
    candidate_horizons,
    decimated_models,
    decimations,
    horizon_problem,
    strides,
    subspace_models,
)
from sysid_lr.models._linear import spectral_radius
from sysid_lr.models._report import Iterate

_HORIZONS = (4, 6, 8, 11, 15, 20, 28, 40, 56, 80)  # shared by all orders, which then share the factorisations
_SAMPLES = 20_000  # on which the candidates of a longer record compete


class Scored(NamedTuple):
    model: Realization  # with B and D fitted again
    source: SubspaceModel
    score: float  # a logarithm of the error variance


@dataclass(frozen=True, eq=False)
class SubspaceSearch:
    """The data, and what is asked of the model."""

    signals: Signals
    simulation: bool = False  # fit and judge the free run alone, and leave K at zero
    stable: bool = False
    direct: Array | bool = False  # the inputs that feed through
    initial_state: str = "estimate"
    weight: Weight = "noise"
    weightings: Sequence[str] = ("MOESP", "CVA")
    horizons: Sequence[Horizon] | None = None
    monitor: Monitor = field(default_factory=Monitor)

    def best(self, orders: Sequence[int]) -> tuple[Scored, list[Scored]]:
        """The chosen model, and the best of each order. Orders that the data cannot bear are left out."""
        sample = excerpt(self.signals, _SAMPLES)
        search = self if sample is self.signals else replace(self, signals=sample, initial_state="estimate")
        by_order = search._best_of_each(orders)
        chosen = simplest_of_the_best(by_order, search._bic) if len(by_order) > 1 else by_order[0]
        if search is not self and not self.monitor.stopped:
            _, weighting, horizon, _, stride = chosen.source
            again = replace(self, weightings=[weighting]).sources([chosen.model.order], horizon, stride)
            chosen = _best([self.scored(source) for source in (*again, chosen.source)])
        return chosen, by_order

    def sources(self, orders: Sequence[int], horizon: Any, stride: int) -> list[SubspaceModel]:
        data = self.signals.inputs, self.signals.outputs
        if stride > 1:
            return decimated_models(*data, orders, horizon, self.weightings, stride)
        return subspace_models(*data, orders, horizon, self.weightings, self.direct)

    def scored(self, source: SubspaceModel) -> Scored:
        result = self.refitted(source.realization)
        return Scored(result.model, source, self._score(result))

    def refitted(self, model: Realization) -> Result:
        """Keep A, C and K as far as they are admissible, and fit B, D and the initial states."""
        if self.stable:
            model = replace(model, A=stabilized(model.A))
        if self.simulation:
            model = replace(model, K=0 * model.K)
        elif model.predictor_radius >= 1:
            model = replace(model, K=kalman_gain(model.A, model.C, np.eye(sum(model.C.shape))))
        return self._fitted(replace(model, B=0 * model.B, D=0 * model.D), "B")

    def cost_of_stability(self, model: Realization) -> float:
        """How far the score of a stable model falls behind that of an unstable one, if one is best."""
        free = replace(self, stable=False, simulation=False, weight="noise", monitor=Monitor())
        rival = free.best([model.order])[0]
        if spectral_radius(rival.model.A) <= STABLE_RADIUS:
            return 0.0
        return free._score(free._predictor(model)) - rival.score

    @property
    def _run_weight(self) -> Array:
        return np.eye(self.signals.ny) if isinstance(self.weight, str) else self.weight

    def _fitted(self, model: Realization, letters: str) -> Result:
        parametrisation = StateSpace(model, letters, self.direct, self.initial_state)
        return Problem(parametrisation, self._experiments, self._run_weight).start(linear=True)

    @functools.cached_property
    def _experiments(self) -> Stacked:
        return Stacked(self.signals.experiments)

    def _predictor(self, model: Realization) -> Result:
        return self._fitted(with_noise_model(model, self.signals, self.initial_state), "")

    def _best_of_each(self, orders: Sequence[int]) -> list[Scored]:
        plan: dict[tuple[Horizon, int], list[int]] = {}
        for order in orders:
            try:
                for setting in self._settings(order):
                    plan.setdefault(setting, []).append(order)
            except ValueError:
                if not plan:
                    raise

        def job(step: int, setting: tuple[Horizon, int], monitor: Monitor) -> list[Scored]:
            found = list(map(self.scored, self.sources(plan[setting], *setting)))
            if found and setting[1] > 1 and not self.simulation:  # means of samples tell nothing of K
                best = _best(found)
                predictor = with_noise_model(best.model, self.signals, self.initial_state)
                found.append(self.scored(best.source._replace(realization=predictor)))
            cost = math.exp(min([700, *(scored.score for scored in found)]))
            monitor.observe(f"horizon {setting[0]}", Iterate("subspace", step, cost))
            return found

        results = self.monitor.run([functools.partial(job, *entry) for entry in enumerate(plan, 1)])
        found = [scored for result in results for scored in result]
        reached = sorted({scored.model.order for scored in found})
        return [_best([scored for scored in found if scored.model.order == order]) for order in reached]

    def _settings(self, order: int) -> list[tuple[Horizon, int]]:
        """Each horizon to try, with its stride."""
        sizes = self.signals.nu, self.signals.ny, self.signals.lengths
        if self.horizons is None:
            ends = candidate_horizons(order, *sizes, count=2, reach=min(80, 240 // (sizes[0] + sizes[1])))
            inner = [horizon for horizon in _HORIZONS if ends[0] <= horizon <= ends[-1]]
            horizons = inner if len(inner) > 2 else sorted({*inner, *ends})
            return [*((horizon, 1) for horizon in horizons), *decimations(order, *sizes, self._strides)]
        for horizon in self.horizons:
            if problem := horizon_problem(horizon, order, *sizes):
                raise ValueError(problem)
        return [(horizon, 1) for horizon in self.horizons]

    @functools.cached_property
    def _strides(self) -> list[int]:
        return strides(self.signals.outputs) if self.signals.nu else []

    def _score(self, result: Result) -> float:
        """One-step errors hardly tell good dynamics from poor, so the free run counts as much.

        Its part stops at the loss of a constant, lest an unstable plant be denied its unstable model.
        """
        if self.simulation:
            return result.cost
        one_step = log_loss(result.errors(), self.weight)
        if not self.signals.nu:
            return one_step
        return (one_step + min(self._fitted(replace(result.model, K=0 * result.model.K), "").cost, 0)) / 2

    def _bic(self, scored: Scored) -> Score:
        """It holds only for white errors, so every model gets its noise model first."""
        signals, loss = self.signals, max(log_loss(self._predictor(scored.model).errors()), EXACT)
        parameters = scored.model.order * (signals.nu + 2 * signals.ny + len(signals.experiments))
        return Score.bic(math.exp(min(loss, 700)), parameters, signals.samples, signals.ny)


def _best(candidates: list[Scored]) -> Scored:
    """Exact fits tie, so that the first wins, whose spare states are well scaled."""
    return min(candidates, key=lambda scored: max(scored.score, EXACT))
