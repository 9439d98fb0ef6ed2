"""The advice that only lrest gives."""

from collections.abc import Iterator

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.estimation._finish import Residuals
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.selection._holdout import excerpt
from sysid_lr.estimation.subspace._regression import (
    candidate_horizons,
    samples_needed,
    shortest_horizon,
    subspace_models,
)
from sysid_lr.models._linear import least_squares, spectral_radius
from sysid_lr.models._report import Candidate, Report

_UNDAMPED = 0.3  # a mode that decays by less than this many time constants over the record
_SLOW = 30  # likewise; with a mediocre fit, that is reason to look for an unstable plant too
_MEDIOCRE_FIT = 0.3  # the error over the spread of an output
_SAMPLES = 100_000
_DIRECT, _DIRECT_IN_A_LOOP = 0.4, 0.8  # of the error; a controller's answer to a disturbance explains some
ASSUMED_ZERO = (
    "The static gain rests on the assumption that the plant was at rest, with every input at zero, until "
    "the first sample. If it was, set InitialState='zero'. If the inputs had other values, give those as "
    "InputOffset too, or include samples from before the first step."
)


def lrest_advice(
    plan: Plan, z: IdData, order: int, poles: Array, residuals: Residuals, may_be_feedback: bool = False
) -> tuple[str, ...]:
    signals, spread = Signals.of(z, delays=plan.delays), np.vstack(z._outputs).std(axis=0)
    pairs = zip(residuals.errors, signals.lengths, strict=True)
    errors = np.vstack([part[-length:] for part, length in pairs]) / spread
    misfit = np.sqrt(np.mean(errors**2, axis=0)).max()
    decay = (1 - np.abs(poles).max(initial=0)) * max(signals.lengths)
    is_slow = decay < 2 * _UNDAMPED or (decay < _SLOW and misfit > _MEDIOCRE_FIT)
    if plan.contracting and is_slow and _plant_seems_unstable(excerpt(signals, _SAMPLES), order):
        return (
            "The plant seems to be unstable or to integrate, so the stability guarantee is limiting the "
            "fit. Use n4sid, which allows such poles, or remove an integrator by differencing the output.",
        )
    if plan.refine and not plan.feedthrough and plan.terms is None and misfit > 1e-4:
        u = np.vstack(signals.inputs)
        errors, u = errors - errors.mean(axis=0), u - u.mean(axis=0)
        direct = least_squares(u, errors)
        explained = 1 - np.sum((errors - u @ direct) ** 2) / np.sum(errors**2)
        if explained > (_DIRECT_IN_A_LOOP if may_be_feedback else _DIRECT) and len(u) > 20 * z.nu:
            return (
                f"The same sample's input explains {explained:.0%} of the error left. Try Feedthrough=True.",
            )
    return ()


def on_wrong_gain(z: IdData, order: int, gain: Array, other: Array, by_feedthrough: bool) -> str:
    """The `other` gains are those of a better model: one with feedthrough, or with two more states."""
    units = np.outer(1 / np.vstack(z._outputs).std(axis=0), np.vstack(z._inputs).std(axis=0))
    i, j = np.unravel_index(np.abs((gain - other) * units).argmax(), gain.shape)
    subject = f"static gain from {z.InputName[j]!r} to {z.OutputName[i]!r}"
    values = f"it is {gain[i, j]:.3g}, but {other[i, j]:.3g}"
    if by_feedthrough:
        return f"The {subject} is in doubt: {values} with Feedthrough=True, which fits better."
    return (
        f"Order {order} is too low for the {subject}: {values} at order {order + 2}, which fits better. "
        "Raise the order, or look for a dead time with InputDelay='auto'."
    )


def on_contraction(families: list[Candidate]) -> str:
    """The last of the families is a bounded network, which was not admitted."""
    errors = [row.TrainingError if np.isnan(row.ValidationError) else row.ValidationError for row in families]
    share = np.sqrt(errors[-1] / min(errors[:-1]))
    return (
        "The guarantee of contraction is limiting the fit: on held-out data, a network that only cannot "
        f"diverge has {share:.0%} of this model's RMS error. The plant may have "
        "hysteresis or a jump resonance. If that weaker guarantee will do, set Stability='bounded'."
    )


def on_skipped_degree(report: Report) -> Iterator[str]:
    """If a model is linear in its state only because nothing else was tried."""
    skipped = [row for row in report.Skipped if row.Degree[0] > 1]
    if skipped and all(row.Degree[0] == 1 for row in report.Candidates):
        yield (
            f"Degree='auto' tried nothing nonlinear in the state at order {skipped[0].Order} (Degree 3 was "
            f"skipped: {skipped[0].Stage}). Use Family='auto', whose networks are smaller, or a lower order."
        )


def on_gain_limit(limit: float, needed: float | None = None) -> str:
    best = f"the best linear model has a gain of {needed:.4g}" if needed else "the data call for more"
    return (
        f"MaxGain={limit:g} is limiting the fit: {best}. So the model may understate the plant's response. "
        "Raise MaxGain for a better fit."
    )


def _plant_seems_unstable(signals: Signals, order: int) -> bool:
    """Whether most unconstrained subspace models have a pole on or outside the unit circle."""
    # A constant input stands for the offsets, which would otherwise pass for a pole at one.
    inputs = [np.hstack([u, np.ones((len(u), 1))]) for u in signals.inputs]
    sizes = order, signals.nu + 1, signals.ny, signals.lengths
    if samples_needed(shortest_horizon(order, signals.ny), *sizes):
        return False
    radii = [
        spectral_radius(model.realization.A)
        for horizon in candidate_horizons(*sizes)[-2:]
        for model in subspace_models(inputs, signals.outputs, [order], horizon, feedthrough=True)
    ]
    return bool((1 - np.quantile(radii, 0.2)) * max(signals.lengths) < _UNDAMPED)
