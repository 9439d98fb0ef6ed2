"""Networks as a `Family`: units are added a few at a time, to a linear model at first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, cycle, islice
from typing import Any

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Family, Frame, Start, too_large
from sysid_lr.estimation.certified._plan import LINEAR, Plan
from sysid_lr.estimation.certified.network._embedding import (
    Member,
    from_linear,
    of_unit_size,
    whitened,
    with_units,
)
from sysid_lr.estimation.certified.network._units import (
    FURTHER,
    MIXED,
    ON_INPUTS,
    ON_OUTPUTS,
    RANDOM,
    Draw,
    new_units,
)
from sysid_lr.estimation.certified.polynomial._surrogates import aligned_frame
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.models._implicit_network import ImplicitNetworkModel
from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._report import Candidate
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._layout import Layout
from sysid_lr.network._stable_set import Guarantee, affine_map, parts_of, unknowns_of
from sysid_lr.objectives._initial_state import InitialStateFit
from sysid_lr.objectives._network import NetworkDynamics
from sysid_lr.objectives._simulation_error import Experiment, SimulationError
from sysid_lr.solver._cone import Cone


@dataclass(frozen=True, eq=False)
class Network:
    layout: Layout
    guarantee: Guarantee
    plan: Plan
    linear_starts: Sequence[tuple[str, Realization]] = ()  # stable and scaled, each with its origin

    @classmethod
    def linear(
        cls, starts: Sequence[tuple[str, Realization]], kind: str, plan: Plan, whole: Signals
    ) -> "Network":
        layout = Layout(starts[0][1].order, 0, whole.nu, whole.ny, plan.feedthrough, plan.offset)
        return cls(layout, Guarantee(kind, _gain_limit(plan.max_gain, whole.scaling)), plan, starts)

    @property
    def order(self) -> int:
        return self.layout.order

    @property
    def size(self) -> int:
        return len(self.layout.free)

    @property
    def parameters(self) -> int:
        return self.size - self.layout.units - self.order * (2 * self.order + self.plan.offset)

    @property
    def is_linear(self) -> bool:
        return not self.layout.units

    @property
    def is_open(self) -> bool:
        return self.plan.units is None

    @cached_property
    def row(self) -> Candidate:
        name, units = "linear" if self.is_linear else "network", self.layout.units
        return Candidate(self.order, tuple(LINEAR), Family=name, Units=units, Stability=self.guarantee.kind)

    @cached_property
    def cone(self) -> Cone:
        return Cone(*affine_map(self.layout, self.guarantee))

    def simulation_error(self, experiments: Sequence[Experiment]) -> SimulationError:
        return SimulationError(self.layout, experiments, NetworkDynamics)

    def initial_state(
        self, unknowns: Array, experiment: Experiment, guess: Array, steps: int | None
    ) -> Array:
        model = NetworkDynamics(self.layout, self.layout.expand(unknowns[: self.size]))
        with np.errstate(over="ignore", invalid="ignore"):
            fit = InitialStateFit(model, experiment.u, experiment.y)
            return fit.near(guess, steps) if steps else fit.anywhere(guess)

    def richer(self, whole: Signals) -> tuple[list[Family], list[Candidate]]:
        if self.is_linear or self.plan.is_trial or (family := self.larger()).size == self.size:
            return [], []
        reason = self.is_open and too_large(family.size, family.size, self.plan.max_unknowns, whole)
        return ([], [replace(family.row, Stage=reason)]) if reason else ([family], [])

    def larger(self) -> "Network":
        most = self.plan.units or tuning.UNITS[-1]
        families = (self._with(units) for units in tuning.UNITS if units < most)
        return next(
            (each for each in families if each.size >= tuning.LEAST_GROWTH * self.size), self._with(most)
        )

    def _with(self, units: int, draw: Draw = MIXED, kept: int | None = None) -> "Network":
        """The units beyond those that are kept, by default all, take their turns from the draw."""
        see_input = tuple(islice(chain(self.layout.see_input[:kept], cycle(draw.see_input)), units))
        return replace(self, layout=replace(self.layout, units=units, see_input=see_input))

    def starts(self, parent: Estimate | None, signals: Signals) -> list[Start]:
        linear = list(self.linear_starts)
        plans = [(each, MIXED) for each in linear]
        if parent is not None:
            # Too few units can bend the linear part out of shape, so the second size also starts afresh.
            plans = plans[: tuning.STARTS_OF_A_KIND] * (parent.depth == 0)
        elif not self.is_linear:
            plans[1:1] = (linear[0], ON_INPUTS), (linear[0], ON_OUTPUTS)
            plans += [] if self.plan.is_trial else [(each, RANDOM) for each in linear[:-1]]
        fresh: list[Start] = [
            partial(self._from_linear, *each, draw, at, signals) for at, (each, draw) in enumerate(plans)
        ]
        grown: list[Start] = [
            partial(self._from_parent, parent, *pair, signals) for pair in enumerate(FURTHER) if parent
        ]
        return grown + fresh

    def _from_linear(
        self, origin: str, model: Realization, draw: Draw, seed: int, signals: Signals, _: Monitor
    ) -> Estimate:
        model = replace(model, D=model.D * self.plan.feedthrough)
        member = from_linear(model, signals, self.guarantee, self.plan.offset)
        return self._grown(member, draw, seed, signals, origin).restarted(signals, tuning.START_STATE_STEPS)

    def _from_parent(self, parent: Estimate, seed: int, draw: Draw, signals: Signals, _: Monitor) -> Estimate:
        origin = f"continued from {parent.family.row.Units} units"
        return self._grown(member_of(parent), draw, seed, signals, origin)

    def _grown(
        self, member: Member, draw: Draw, seed: int, signals: Signals, origin: str
    ) -> "Estimate[Network]":
        """The same model, with idle units up to this structure's number."""
        family = self._with(self.layout.units, draw, kept=len(member.weights.L))
        white = whitened(member, signals, self.plan.offset)
        white = white if self.guarantee.gain else of_unit_size(white)
        member = white if white.has(self.guarantee) else member
        rows = new_units(member, family.layout, signals, draw.is_aimed, seed)
        weights, P, starts = with_units(member, rows, self.guarantee)
        return Estimate(
            family, unknowns_of(family.layout, weights, P), starts, Frame.identity(self.order), origin
        )

    def model(self, estimate: Estimate, whole: Signals, Ts: float) -> tuple[Any, Array]:
        if self.layout.units < (self.plan.units or 0):  # units that the data do not bear out stay idle
            estimate = self._with(self.plan.units or 0)._grown(member_of(estimate), MIXED, 0, whole, "")
        member, kind = member_of(estimate), self.guarantee.kind
        signals, v = member.signals(whole)
        limits = v.max(axis=1) + tuning.HEADROOM * (np.ptp(v, axis=1) + 1)
        states = whole.states and aligned_frame([signals[: self.order].T], whole.states, self.plan.offset)
        frame = states or Frame.identity(self.order)
        scaling = replace(whole.scaling, x_offset=frame.offset, x_matrix=frame.matrix)
        limits = limits if kind == "bounded" else np.full(len(v), np.inf)
        system = NetworkSystem(member.weights, member.P, limits, kind, scaling, self.plan.delays)
        return ImplicitNetworkModel._from_system(system, Ts=Ts), scaling.states(member.starts)


def member_of(estimate: Estimate) -> Member:
    return Member(*parts_of(estimate.family.layout, estimate.unknowns), estimate.starts)


def _gain_limit(limit: float | None, scaling: Scaling) -> tuple[Array, Array] | None:
    """For the scaled signals, with Q of about unit size."""
    if limit is None:
        return None
    size = np.linalg.norm(scaling.y_matrix, 2)
    Q = size**2 * scaling.y_inverse @ scaling.y_inverse.T
    return np.diag((tuning.WITHIN_GAIN * limit * scaling.u_scale / size) ** 2), (Q + Q.T) / 2
