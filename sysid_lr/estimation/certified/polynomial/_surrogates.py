"""Candidate state sequences for the convex costs to linearise around."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sysid_lr._cores import side_by_side
from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Frame
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.predictors._realization import Realization, balanced
from sysid_lr.estimation.subspace._regression import (
    SubspaceModel,
    candidate_horizons,
    decimated_models,
    decimations,
    predictor_states,
    strides,
    subspace_models,
)
from sysid_lr.estimation.subspace._search import SubspaceSearch
from sysid_lr.models import _linear

_RANK_TOLERANCE = 1e-13


class States(NamedTuple):
    name: str
    sequences: list[Array]
    frame: Frame
    are_given: bool = False


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A recipe, so that one chosen on excerpts can be applied to the whole record."""

    name: str
    order: int
    source: SubspaceModel | None = None

    def states(self, signals: Signals, plan: Plan) -> States:
        if signals.states is not None:
            sequences = signals.states
        elif self.source is None:
            sequences = [_lags(y, self.order) for y in signals.outputs]
        else:
            model = (
                balanced(self.source.realization) if plan.states == "balanced" else self.source.realization
            )
            sequences = [predictor_states(model, e.u, e.y) for e in signals.experiments]
        if plan.terms is None:
            states = whitened(self.name, sequences, plan.offset, plan.states in ("given", "balanced"))
        elif (sizes := signals.state_sizes) is None:
            states = whitened(self.name, sequences, centre=False)
        else:  # shifting or mixing the user's states would change the meaning of the terms
            states = States(
                self.name, [x / sizes for x in sequences], Frame(np.zeros(self.order), np.diag(sizes))
            )
        return states._replace(are_given=signals.states is not None)


class LinearStart(NamedTuple):
    """A stable subspace model with its input gains refitted, and the logarithm of its simulation error."""

    cost: float
    name: str
    model: Realization
    x0s: Array


def surrogates(
    signals: Signals, order: int, plan: Plan, whole: Signals
) -> tuple[list[Surrogate], list[LinearStart]]:
    """The recipes that the plan allows, and the subspace models met on the way, the most promising first."""
    if plan.states in ("given", "lags"):
        return [Surrogate(plan.states, order)], []
    reach = min(tuning.LONGEST_HORIZON, tuning.WIDEST_PAST // (signals.nu + signals.ny))
    horizons = plan.horizons or candidate_horizons(
        order, signals.nu, signals.ny, signals.lengths, reach=reach
    )
    search = SubspaceSearch(signals, simulation=True, stable=True, direct=plan.feedthrough)

    def refitted(horizon: int, stride: int) -> list[tuple[SubspaceModel, LinearStart]]:
        if stride > 1:
            sources = decimated_models(whole.inputs, whole.outputs, [order], horizon, plan.weightings, stride)
        else:
            data = signals.inputs, signals.outputs
            sources = subspace_models(*data, [order], horizon, plan.weightings, plan.feedthrough)
        found = []
        for source in sources:
            result, name = search.refitted(source.realization), f"n4sid {source.weighting} {horizon}"
            name += f" x {stride}" * (stride > 1)
            found.append((source, LinearStart(result.cost, name, result.model, result.local)))
        return found

    settings = [(horizon, 1) for horizon in horizons]
    if plan.refine and not plan.horizons:
        settings += decimations(order, whole.nu, whole.ny, whole.lengths, strides(whole.outputs))
    found = list(chain(*side_by_side([partial(refitted, *setting) for setting in settings])))
    # The two models of a weighting share their states, which rank by the better one.
    ranked = [
        (min(start.cost, twin.cost), Surrogate(start.name, order, source))
        for (source, start), (_, twin) in zip(found[::2], found[1::2], strict=False)
        if source.stride == 1
    ]
    starts = [start for _, start in found]
    recipes = [surrogate for _, surrogate in sorted(ranked, key=lambda pair: pair[0])]
    lags = [Surrogate("lags", order)] if plan.states == "auto" else []
    return recipes + lags, sorted(starts, key=lambda start: start.cost)


def _lags(y: Array, order: int) -> Array:
    """y(t), y(t-1), ..., output by output."""
    past = np.maximum(np.arange(len(y))[:, None] - np.arange(-(-order // y.shape[1])), 0)
    return y[past].reshape(len(y), -1)[:, :order]


def whitened(name: str, sequences: list[Array], centre: bool, keep_frame: bool = False) -> States:
    """Uncorrelated states of unit size. The optimum is the same, but the solver can then find it."""
    stacked = np.vstack(sequences)
    order = stacked.shape[1]
    offset = stacked.mean(axis=0) if centre else np.zeros(order)
    stacked = stacked - offset
    sizes = np.sqrt(np.mean(stacked**2, axis=0))
    sizes[sizes == 0] = 1.0
    # The orthogonal factor is white even where the states lack rank, as they do above the true order.
    orthogonal, triangle = scipy.linalg.qr(stacked / sizes, mode="economic", check_finite=False)
    signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
    white = np.ascontiguousarray(orthogonal * signs * np.sqrt(len(stacked)))
    matrix = sizes[:, None] * triangle.T * signs / np.sqrt(len(stacked))
    frame = Frame(offset, matrix) if keep_frame and has_full_rank(matrix) else Frame.identity(order)
    return States(name, np.split(white, np.cumsum([len(x) for x in sequences])[:-1]), frame)


def has_full_rank(matrix: Array, tolerance: float = _RANK_TOLERANCE) -> bool:
    """Whether the rows are independent, whatever their units."""
    sizes = np.linalg.norm(matrix, axis=1)
    return bool(sizes.all()) and bool(
        np.linalg.svd(matrix / sizes[:, None], compute_uv=False)[-1] > tolerance
    )


def aligned_frame(states: list[Array], targets: list[Array], with_offset: bool) -> Frame | None:
    """The frame that brings simulated states closest to given ones, if it is well conditioned."""
    z, x = np.vstack(states), np.vstack(targets)
    z_mean, x_mean = z.mean(axis=0) * with_offset, x.mean(axis=0) * with_offset
    matrix = _linear.least_squares(z - z_mean, x - x_mean).T
    return Frame(x_mean - matrix @ z_mean, matrix) if has_full_rank(matrix, 1e-6) else None
