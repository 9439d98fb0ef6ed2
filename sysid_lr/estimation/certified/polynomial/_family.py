"""Implicit polynomial models as a `Family`: their structures from linear up, their starts, their models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._qr import Triangle
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Family, Start, too_large
from sysid_lr.estimation.certified._plan import LINEAR, Plan
from sysid_lr.estimation.certified.polynomial._convex import convex_fit
from sysid_lr.estimation.certified.polynomial._embedding import (
    certified,
    embedded,
    from_state_space,
    rewhitened,
)
from sysid_lr.estimation.certified.polynomial._surrogates import LinearStart, Surrogate, aligned_frame
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._implicit_poly import ImplicitPolyModel
from sysid_lr.models._lti import LTIImplicitModel
from sysid_lr.models._lyapunov import with_lyapunov_certificate
from sysid_lr.models._report import Candidate
from sysid_lr.objectives._initial_state import InitialStateFit
from sysid_lr.objectives._polynomial import polynomial_dynamics
from sysid_lr.objectives._record import spans
from sysid_lr.objectives._simulation_error import Experiment, SimulationError
from sysid_lr.solver._cone import Cone
from sysid_lr.sos._stable_set import stable_set
from sysid_lr.sos._structure import Degrees, Structure
from sysid_lr.sos._terms import in_scaled_units


@dataclass(frozen=True, eq=False)
class Polynomial:
    structure: Structure
    input_degree: int  # as asked: the structure lacks the powers that the data cannot tell apart
    plan: Plan
    surrogates: Sequence[Surrogate] = ()  # these two the most promising first
    linear_starts: Sequence[LinearStart] = ()

    @classmethod
    def of(cls, order: int, degrees: Degrees, input_degree: int, plan: Plan, whole: Signals) -> "Polynomial":
        """The user's Terms take the place of the degrees."""
        if plan.terms is not None:
            structure = plan.from_terms(order, whole.nu, whole.ny)
            sizes = np.ones(order) if whole.state_sizes is None else whole.state_sizes
            return cls(in_scaled_units(structure, sizes, whole.scaling.u_scale), input_degree, plan)
        structure = Structure.polynomial(
            order, whole.nu, whole.ny, degrees, input_degree, plan.feedthrough, plan.offset
        )
        return cls(structure.keeping_input_terms(_independent(structure, whole.inputs)), input_degree, plan)

    @property
    def order(self) -> int:
        return self.structure.order

    @property
    def size(self) -> int:
        return len(self.structure.free)

    @property
    def parameters(self) -> int:
        return max(
            self.size - (0 if self.plan.terms else self.order * (2 * self.order + self.plan.offset)), 0
        )

    @property
    def is_linear(self) -> bool:
        return self.structure.is_linear_in_state

    @property
    def is_open(self) -> bool:
        return self.plan.degrees is None

    @cached_property
    def row(self) -> Candidate:
        return self._row(self.structure.degrees, self.structure.input_degree)

    def _row(self, degrees: Degrees, power: int) -> Candidate:
        name = "linear" if max(*degrees, power) == 1 and self.plan.terms is None else "polynomial"
        guarantee = "contracting" if self.plan.contracting else "none"
        return Candidate(self.order, tuple(degrees), power, Family=name, Stability=guarantee)

    @cached_property
    def cone(self) -> Cone:
        stable = stable_set(self.structure)
        return Cone(stable.constant, stable.matrix)

    def simulation_error(self, experiments: Sequence[Experiment]) -> SimulationError:
        return SimulationError(self.structure, experiments)

    def initial_state(
        self, unknowns: Array, experiment: Experiment, guess: Array, steps: int | None
    ) -> Array:
        coefficients = self.structure.expand(unknowns[: self.size])
        with np.errstate(over="ignore", invalid="ignore"):
            fit = InitialStateFit(
                polynomial_dynamics(self.structure, coefficients), experiment.u, experiment.y
            )
            return fit.near(guess, steps) if steps else fit.anywhere(guess)

    def richer(self, whole: Signals) -> tuple[list[Family], list[Candidate]]:
        """The next step towards the structure asked for, or the ways up for an automatic choice."""
        plan, degrees, power = self.plan, self.structure.degrees, self.input_degree
        higher, asked_power = Degrees(*[degrees.e + 2] * 3).admissible(), plan.input_degree or 1
        if plan.terms is not None:
            return [], []
        if plan.degrees not in (None, degrees):
            return [self._at(Degrees(*map(min, higher, plan.degrees)), power, whole)], []
        if power < asked_power:
            return [self._at(degrees, asked_power if self.is_open else power + 1, whole)], []
        ways = [(higher, power)] * (self.is_open and higher.e <= tuning.HIGHEST_DEGREE)
        ways += [(degrees, power + 1)] * (plan.input_degree is None and power < tuning.HIGHEST_INPUT_DEGREE)
        families: list[Family] = []
        skipped, most = [], min(tuning.MOST_UNKNOWNS[plan.family], plan.max_unknowns)
        for way in ways:
            unknowns = plan.unknowns(self.order, whole.nu, whole.ny, *way)
            family = self._at(*way, whole) if unknowns <= most else self  # too large even to build
            if reason := too_large(unknowns, family.size, most, whole):
                skipped.append(replace(self._row(*way), Stage=reason))
            elif family.size > self.size:
                families.append(family)
        return families, skipped

    def _at(self, degrees: Degrees, input_degree: int, whole: Signals) -> "Polynomial":
        structure = Polynomial.of(self.order, degrees, input_degree, self.plan, whole).structure
        return replace(self, structure=structure, input_degree=input_degree)

    def starts(self, parent: Estimate | None, signals: Signals) -> list[Start]:
        count = tuning.STARTS_OF_A_KIND
        convex: list[Start] = [partial(self._from_surrogate, each, signals) for each in self.surrogates]
        if self.plan.terms is not None:
            return convex[: 2 * count]
        if parent is None:
            direct = [partial(self._from_linear, each, signals) for each in self.linear_starts[:count]]
            return [*convex[:count], *direct]
        continued: Start = partial(self._from_parent, parent, signals)
        # Further up, a convex fit seldom matches a refined nonlinear model.
        is_first_nonlinear = parent.family.is_linear and not self.is_linear
        return [continued, *convex[:count]] if is_first_nonlinear else [continued]

    def _from_surrogate(self, surrogate: Surrogate, signals: Signals, monitor: Monitor) -> Estimate:
        estimate = convex_fit(self, surrogate.states(signals, self.plan), signals, monitor, rough=True)
        return estimate if estimate.is_certified else certified(estimate) or estimate

    def _from_parent(self, parent: Estimate, signals: Signals, monitor: Monitor) -> Estimate:
        estimate = embedded(parent, self, signals, tuning.EMBEDDING_LOSS)
        origin = f"continued from degree {parent.family.row.Degree[0]}"
        return Estimate(self, estimate.unknowns, estimate.starts, estimate.frame, origin)

    def _from_linear(self, start: LinearStart, signals: Signals, monitor: Monitor) -> Estimate | None:
        estimate = from_state_space(self, start.model, start.x0s, f"{start.name} model")
        return estimate and rewhitened(estimate, signals)

    def model(
        self, estimate: Estimate, whole: Signals, Ts: float
    ) -> tuple[LTIImplicitModel | ImplicitPolyModel, Array]:
        plan = self.plan
        if plan.refine and plan.terms is None:
            estimate = self._as_asked(estimate, whole)
        structure, (offset, matrix, gain) = estimate.family.structure, estimate.frame
        scaling = replace(whole.scaling, x_offset=offset, x_matrix=matrix, gain=gain or whole.scaling.gain)
        witness = stable_set(structure).witness(estimate.unknowns) if estimate.is_certified else None
        coefficients = structure.expand(estimate.unknowns[: len(structure.free)])
        system = ImplicitSystem(structure, coefficients, scaling, witness, plan.delays)
        if plan.method == "stable-subspace" and witness is None:
            system = with_lyapunov_certificate(system)
        kind = LTIImplicitModel if plan.is_linear else ImplicitPolyModel
        return kind._from_system(system, Ts=Ts), scaling.states(estimate.starts)

    def _as_asked(self, estimate: Estimate, whole: Signals) -> Estimate:
        """In the structure and the coordinates that the user named."""
        plan = self.plan
        if plan.degrees is not None:
            asked = self._at(plan.degrees, plan.input_degree or 1, whole)
            if asked.structure != self.structure:  # terms that the data do not bear out stay near 0
                estimate = embedded(estimate, asked, whole, loss=1e-9)
        if whole.states is None:
            return estimate
        # The outputs do not fix the basis of the state, so refinement lets it drift. Bring it back.
        given = Surrogate("given", self.order).states(whole, plan)
        simulated = estimate.run(whole.experiments).states
        white = aligned_frame(simulated, given.sequences, plan.offset)
        if white is None:
            return estimate
        return replace(estimate, frame=given.frame.after(white.offset, white.matrix))


def simplest(order: int, plan: Plan, whole: Signals) -> Polynomial:
    """Refinement goes up from the linear model. A convex fit needs no such help."""
    if plan.refine:
        return Polynomial.of(order, LINEAR, 1, plan, whole)
    return Polynomial.of(order, plan.degrees or LINEAR, plan.input_degree or 1, plan, whole)


def _independent(structure: Structure, inputs: list[Array]) -> list[int]:
    """The input terms that no earlier ones add up to, as u^2 does to the constant for a binary input."""
    triangle = Triangle(count := len(structure.input_terms))
    for u in inputs:
        for span in spans(len(u), count):
            triangle.add(structure.input_values(u[span]))
    columns = triangle.R / np.maximum(np.linalg.norm(triangle.R, axis=0), 1e-300)
    kept: list[int] = []
    for term in range(count):
        if np.linalg.matrix_rank(columns[:, [*kept, term]], tol=1e-8) > len(kept):
            kept.append(term)
    return kept
