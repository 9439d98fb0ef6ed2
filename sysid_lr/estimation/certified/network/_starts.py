"""The linear models from which a network grows."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified.linear._fit import LinearFit
from sysid_lr.estimation.certified.linear._pipeline import LinearPipeline
from sysid_lr.estimation.certified.polynomial._surrogates import surrogates
from sysid_lr.estimation.predictors._filter_bank import filtered_inputs, principal_hessian
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.models._linear import spectral_radius


@dataclass
class LinearStarts:
    """The default linear fit and the best subspace models, each made once.

    The default fit allows for a disturbance, as which the nonlinear part appears. A plain one would spend a
    slow pole on that.
    """

    task: Task
    plan: Plan
    _fits: dict[int, LinearFit] = field(default_factory=dict)
    _starts: dict[object, list[tuple[str, Realization]]] = field(default_factory=dict)

    def errors(self, order: int) -> list[Array]:
        """Of the default fit's free run over the whole record, in the user's units."""
        fit = self.default(order)
        signals = fit.signals.holding(self.task.z, self.plan.delays).without(self.task.spikes)
        return [error @ signals.scaling.y_matrix.T for error in fit.free_run("separate", signals).all_errors]

    def of(self, order: int, plan: Plan, part: Signals, whole: Signals) -> list[tuple[str, Realization]]:
        """Scaled as `whole` is, each with its origin."""
        if (key := (order, plan.delays, plan.feedthrough)) not in self._starts:
            fit, subspace = (
                self.default(order),
                surrogates(part, order, plan, whole)[1][: tuning.STARTS_OF_A_KIND],
            )
            linear = _of_order(fit.model, order).unscaled(fit.signals.scaling).scaled(whole.scaling)
            even = surrogates(_straightened(part), order, plan, whole)[1][:1]
            self._starts[key] = [("linear model", linear), *((f"{s.name} model", s.model) for s in subspace)]
            self._starts[key] += [("principal Hessian direction", start.model) for start in even]
        return self._starts[key]

    def default(self, order: int) -> LinearFit:
        if order not in self._fits:
            task = replace(self.task, options=copy.copy(self.task.options))
            task.options.DisturbanceModel, task.options.Offset = "auto", None if self.plan.offset else False
            self._fits[order] = LinearPipeline(
                task, self.plan.as_linear(), [order], tuning.EXCERPT_SAMPLES
            ).fit()
        return self._fits[order]


def _straightened(signals: Signals) -> Signals:
    """Each output's part that no linear model sees, replaced by the filtered input that it curves along."""
    basis = filtered_inputs(signals.inputs, [0] * signals.nu, tuning.SLOWEST_FILTER / max(signals.lengths))
    outputs = np.vstack(signals.outputs)
    for y in outputs.T if basis.size else ():
        linear, (curvatures, directions) = basis @ (basis.T @ y), principal_hessian(basis, y)
        y[:] = linear + np.linalg.norm(y - linear) * basis @ directions[:, np.abs(curvatures).argmax()]
    pairs = zip(signals.experiments, np.split(outputs, np.cumsum(signals.lengths)[:-1]), strict=True)
    return signals.with_experiments(e._replace(y=y) for e, y in pairs)


def _of_order(model: Realization, order: int) -> Realization:
    """States that no linear model needs become lags of the inputs, for the units to draw on."""
    extra, inputs = order - model.order, model.B.shape[1]
    poles = min(spectral_radius(model.A), 0.9) ** (2.0 ** np.arange(1, extra + 1))
    B = np.vstack([model.B, model.B.std() * np.eye(inputs)[np.arange(extra) % inputs]])
    C = np.pad(model.C, ((0, 0), (0, extra)))
    return replace(model, A=scipy.linalg.block_diag(model.A, np.diag(poles)), B=B, C=C, K=0 * C.T)
