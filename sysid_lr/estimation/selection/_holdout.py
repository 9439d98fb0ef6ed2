"""Excerpts of a long record, the part of a record that is held out of a fit, and inputs like a record's."""

import math
from dataclasses import replace

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.objectives._simulation_error import Experiment

FOLDS = 4
# Two blocks are held out. More and shorter ones let a model pass by interpolating between its neighbours.
_BLOCKS = 2 * FOLDS
_SHORTEST_TO_SPLIT = 60
_SAMPLES_PER_STATE = 12
_BARELY_MOVED = 0.1  # of an input's variance in the stretch where that is largest


def excerpt(signals: Signals, budget: int) -> Signals:
    """Stretches spread over a record that is longer than the budget; else the very same object."""
    stretches = [
        (index, slice(part[0], part[-1] + 1))
        for index, length in enumerate(signals.lengths if signals.samples > budget else ())
        for part in np.array_split(np.arange(length), -(-length // (budget // 4)))
    ]
    if not stretches:
        return signals
    count = math.ceil(budget * len(stretches) / signals.samples)

    def liveliness(at: int) -> float:
        index, span = stretches[at]
        return signals.experiments[index].y[span].var(axis=0).sum()

    # The liveliest of each group, so that a record which is mostly at rest still shows its dynamics.
    picks = [max(group, key=liveliness) for group in np.array_split(range(len(stretches)), count)]
    # Inputs are often tested in turn, and one with a small effect would lose every such contest.
    for moves in np.transpose([signals.experiments[index].u[span].var(axis=0) for index, span in stretches]):
        if moves[picks].max() < _BARELY_MOVED * moves.max():
            picks.append(moves.argmax())
    if len(picks) == len(stretches):
        return signals
    chosen = [stretches[at] for at in sorted(picks)]
    experiments = [signals.experiments[index].part(span) for index, span in chosen]
    states = signals.states and [signals.states[index][span] for index, span in chosen]
    share = signals.share * sum(len(e.y) for e in experiments) / signals.samples
    return replace(signals, experiments=experiments, states=states, share=share)


def spread_out(experiments: list[Experiment], count: int, samples: int) -> list[Experiment]:
    """Evenly chosen ones: at least `count`, with at least that many samples. All, if an input needs it."""
    total = sum(len(experiment.y) for experiment in experiments)
    count = min(max(count, math.ceil(samples * len(experiments) / total)), len(experiments))
    chosen = [experiments[at] for at in np.linspace(0, len(experiments) - 1, count).round().astype(int)]
    kept, whole = (np.vstack([e.u for e in part]).var(axis=0) for part in (chosen, experiments))
    return experiments if (kept < _BARELY_MOVED * whole).any() else chosen


def can_hold_out(signals: Signals, order: int) -> bool:
    return (
        signals.samples >= max(_SHORTEST_TO_SPLIT, _SAMPLES_PER_STATE * order)
        and not signals.validation
        and min(hold_out(signals, order, fold).validation_samples for fold in range(FOLDS)) > 1
    )


def hold_out(signals: Signals, order: int, fold: int = 0) -> Signals:
    """Blocks of outputs are hidden from the cost, but the model runs through them. Fold 0 has the end."""
    blocks_from_end = np.arange(signals.samples)[::-1] * _BLOCKS // signals.samples
    masks = np.split(blocks_from_end % FOLDS == fold, np.cumsum(signals.lengths)[:-1])
    for mask in masks:
        mask[: max(3 * order, len(mask) // (2 * _BLOCKS))] = False  # each initial state needs its samples
    pairs = zip(signals.experiments, masks, strict=True)
    return signals.with_experiments(e._replace(fitted=e.fitted & ~m, held_out=e.fitted & m) for e, m in pairs)


def rearranged(u: Array) -> Array:
    """The input reversed, mirrored, and mixed with shifts of itself: its spectrum, within its range."""
    mean, swing = u.mean(axis=0), u - u.mean(axis=0)
    mixtures = swing + np.roll(swing, len(u) // 3, axis=0), swing[::-1] - np.roll(swing, len(u) // 7, axis=0)
    swings = np.vstack([swing[::-1], -swing, *(mixture / np.sqrt(2) for mixture in mixtures)])
    return np.clip(mean + swings, u.min(axis=0), u.max(axis=0))
