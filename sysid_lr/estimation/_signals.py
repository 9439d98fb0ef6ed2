"""The data as the numerics see them: delayed, and scaled to about unit size."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.data._validation import constant_channels
from sysid_lr.models._linear import output_weights
from sysid_lr.models._scaling import Scaling
from sysid_lr.objectives._simulation_error import Experiment


@dataclass(frozen=True, eq=False)
class Signals:
    """Scaled experiments. Each output has unit variance, unless `weighted` has mixed them."""

    experiments: list[Experiment]
    scaling: Scaling  # of the inputs and the outputs only
    weight: Array | None = None  # the user's OutputWeight, for scaled outputs
    unit: float = 1.0  # after `weighted`: the user's weighted squared error, over the scaled one
    validation: list[Experiment] = field(default_factory=list)  # scored, and never fitted
    states: list[Array] | None = None  # measured ones, in the user's units
    state_sizes: Array | None = None  # their root mean squares over the whole record
    share: float = 1.0  # of the record, if these are an excerpt

    @classmethod
    def of(
        cls,
        z: IdData,
        weight: Any = None,
        delays: Sequence[int] | Array = (),
        initial_state: str = "estimate",
        centre: str = "",
    ) -> "Signals":
        """`centre` has "u" and "y" for the sides that lose their means, or is "level" if a fit finds them."""
        inputs, outputs = delayed(z, delays, initial_state)
        u, y = np.vstack(inputs), np.vstack(outputs)
        u_offset, y_offset = u.mean(axis=0) * ("u" in centre), y.mean(axis=0) * ("y" in centre)
        u_scale, y_scale = np.sqrt(np.mean((u - u_offset) ** 2, axis=0)), 1 / output_weights(y)
        if "level" in centre:  # the same scale for raw and detrended data
            u_scale = np.where(u.std(axis=0) > 1e-9 * u_scale, u.std(axis=0), u_scale)
        is_constant = u_scale <= 1e-14 * np.abs(u_offset)
        u_offset[is_constant], u_scale[is_constant] = u[0, is_constant], 1.0
        scaling = Scaling(u_offset, u_scale, y_offset, np.diag(y_scale), np.zeros(0), np.eye(0), 1.0)
        return cls(scaled(scaling, inputs, outputs), scaling, _scaled_weight(weight, y_scale))

    @property
    def inputs(self) -> list[Array]:
        return [experiment.u for experiment in self.experiments]

    @property
    def outputs(self) -> list[Array]:
        return [experiment.y for experiment in self.experiments]

    @property
    def lengths(self) -> list[int]:
        return [len(experiment.y) for experiment in self.experiments]

    @property
    def nu(self) -> int:
        return len(self.scaling.u_scale)

    @property
    def ny(self) -> int:
        return len(self.scaling.y_offset)

    @functools.cached_property
    def means(self) -> tuple[Array, ...]:
        """Of the inputs and of the outputs, with a row for each experiment."""
        return tuple(np.array([part.mean(axis=0) for part in side]) for side in (self.inputs, self.outputs))

    @functools.cached_property
    def samples(self) -> int:
        return sum(self.lengths)

    @functools.cached_property
    def fitted_samples(self) -> int:
        return sum(int(experiment.fitted.sum()) for experiment in self.experiments)

    @functools.cached_property
    def validation_samples(self) -> int:
        held_out = sum(int(experiment.held_out.sum()) for experiment in self.experiments)
        return held_out + sum(len(experiment.y) for experiment in self.validation)

    def with_experiments(self, experiments: Iterable[Experiment]) -> "Signals":
        return replace(self, experiments=list(experiments))

    def holding(
        self, z: IdData, delays: Sequence[int] | Array = (), initial_state: str = "estimate"
    ) -> "Signals":
        """Other data, in the same scale."""
        return self.with_experiments(scaled(self.scaling, *delayed(z, delays, initial_state)))

    def without(self, masks: list[Array]) -> "Signals":
        """With these samples not fitted. A mask may start before its experiment does."""
        pairs = zip(self.experiments, masks, strict=True)
        return self.with_experiments(e._replace(fitted=e.fitted & ~mask[-len(e.y) :]) for e, mask in pairs)

    def centred(self) -> "Signals":
        """Each experiment less its own means."""
        return self.with_experiments(
            e._replace(u=e.u - e.u.mean(axis=0), y=e.y - e.y.mean(axis=0)) for e in self.experiments
        )

    def starting(self, initial_state: str) -> "Signals":
        """With the input under which each experiment was at rest, for "steady" and "zero"."""
        if initial_state == "estimate":
            return self
        zero = self.scaling.scale_inputs(np.zeros(self.nu))
        return self.with_experiments(
            e._replace(rest=zero if initial_state == "zero" else e.u[0]) for e in self.experiments
        )

    def loss_weight(self, option: Any, default: Array | str) -> Array | str:
        """What the option OutputWeight means to the prediction-error minimiser."""
        return self.weight if self.weight is not None else default if option is None else option

    def weighted(self, weight: Array | None) -> "Signals":
        """Outputs of unit mean square, whose plain sum of squares is the error under `weight`."""
        root = np.eye(self.ny) if weight is None else np.linalg.cholesky(weight)
        unit = float(np.mean((np.vstack(self.outputs) @ root) ** 2))
        root = root / np.sqrt(unit)
        y_matrix = self.scaling.y_matrix @ np.linalg.inv(root.T)
        scaling = replace(self.scaling, y_matrix=y_matrix, gain=float(np.linalg.norm(y_matrix, 2) ** 2))
        fitted = [e._replace(y=e.y @ root) for e in self.experiments]
        held = [e._replace(y=e.y @ root) for e in self.validation]
        return replace(self, experiments=fitted, validation=held, scaling=scaling, weight=None, unit=unit)


def delayed(
    z: IdData, delays: Sequence[int] | Array, initial_state: str = "estimate"
) -> tuple[list[Array], list[Array]]:
    """The inputs moved by their delays, and the outputs. Samples that follow unknown inputs are left out."""
    if not np.any(delays):
        return z._inputs, z._outputs
    past: Any = {"zero": "constant", "steady": "edge"}.get(initial_state)
    lost = 0 if past else max(delays)
    if (shortest := min(map(len, z._outputs))) <= lost:
        raise ValueError(f"Too few samples for an InputDelay of {lost}: an experiment has only {shortest}.")
    outputs = [y[lost:] for y in z._outputs]
    for name, is_constant in zip(z.OutputName, constant_channels(outputs), strict=True):
        if is_constant:
            raise ValueError(
                f"Output {name!r} is constant after the first {lost} sample(s), which InputDelay leaves out. "
                "Lower InputDelay or give more data."
            )
    inputs = [
        np.column_stack(
            [
                np.pad(column, (delay, 0), past or "edge")[lost : len(u)]
                for column, delay in zip(u.T, delays, strict=True)
            ]
        )
        for u in z._inputs
    ]
    return inputs, outputs


def scaled(scaling: Scaling, inputs: list[Array], outputs: list[Array]) -> list[Experiment]:
    pairs = zip(inputs, outputs, strict=True)
    return [Experiment.of(scaling.scale_inputs(u), scaling.scale_outputs(y)) for u, y in pairs]


def _scaled_weight(weight: Any, y_scale: Array) -> Array | None:
    if weight is None or isinstance(weight, str):
        return None
    if len(weight) not in (1, ny := len(y_scale)):
        raise ValueError(f"OutputWeight must be {ny} x {ny}, or have an entry for each of {ny} output(s).")
    return (weight if len(weight) == ny else weight * np.eye(ny)) * np.outer(y_scale, y_scale)
