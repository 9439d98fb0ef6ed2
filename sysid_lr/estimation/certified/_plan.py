"""What a call of lrest asks for, with its defaults filled in and its contradictions refused."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_lr.estimation._preparation import Task, adjusted
from sysid_lr.estimation._signals import Signals, delayed, scaled
from sysid_lr.estimation.certified._options import lrestOptions
from sysid_lr.models._report import Report
from sysid_lr.sos._stable_set import count_unknowns
from sysid_lr.sos._structure import Degrees, Structure, count_terms
from sysid_lr.sos._terms import structure_from_terms

LINEAR = Degrees(1, 1, 1)
_METHODS = {
    "lr": "Lagrangian relaxation",
    "rie": "robust identification error",
    "ee": "equation error",
    "stable-subspace": "stable subspace identification",
}


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds no data and no callback, so it travels lightly to the workers."""

    degrees: Degrees | None  # None to choose
    input_degree: int | None
    terms: Any
    states: str  # or "given"
    method: str
    refine: bool
    feedthrough: bool
    offset: bool
    delays: tuple[int, ...]
    initial_state: str
    weight: Any
    search_method: str
    max_iterations: int | None
    tolerance: float
    max_unknowns: int
    horizons: tuple[int, ...] | None
    weightings: tuple[str, ...]
    family: str = "polynomial"
    units: int | None = None  # None to choose
    bounded: bool = False  # whether models that only cannot diverge are admitted too
    max_gain: float | None = None
    is_trial: bool = False  # only the smallest network is fitted, to compare settings

    @property
    def contracting(self) -> bool:
        return self.method != "ee"

    @property
    def is_linear(self) -> bool:
        is_affine = self.terms is None and self.degrees == LINEAR and self.input_degree == 1
        return is_affine and self.family == "polynomial" and not self.offset

    def as_linear(self) -> "Plan":
        return replace(self, family="polynomial", degrees=LINEAR, input_degree=1, terms=None, offset=False)

    def report(self, options: lrestOptions) -> Report:
        filled_in: dict[str, Any] = {"Refine": self.refine, "EnforceStability": self.contracting}
        if options.Degree != "auto" and self.family == "polynomial":
            filled_in["InputDegree"] = self.input_degree
        if options.Degree != "auto" and not (self.is_linear and self.refine):
            filled_in["Offset"] = self.offset
        return Report(f"lrest ({_METHODS[self.method]}{', refined' * self.refine})", OptionsUsed=filled_in)

    def from_terms(self, order: int, inputs: int, outputs: int) -> Structure:
        return structure_from_terms(
            self.terms, order, inputs, outputs, self.feedthrough, self.offset, self.contracting
        )

    def unknowns(self, order: int, inputs: int, outputs: int, degrees: Degrees, input_degree: int) -> int:
        input_terms = count_terms(inputs, input_degree) + self.offset
        return count_unknowns(
            order, outputs, degrees, input_terms, input_terms if self.feedthrough else self.offset
        )


def make_plan(task: Task, orders: list[int]) -> Plan:
    options, has_states = task.options, not isinstance(task.options.States, str)
    task.require_discrete()
    _refuse_contradictions(orders, options)
    is_auto, method = options.Degree == "auto" or options.Family == "network", options.Method
    degrees = None
    if not is_auto:
        asked = (
            Degrees(*options.Degree)
            if np.ndim(options.Degree)
            else Degrees(*[options.Degree] * 3).admissible()
        )
        degrees = asked.well_posed() if method == "ee" else asked.admissible()
    input_degree = options.InputDegree or (None if is_auto else 1)
    is_polynomial = options.Terms is not None or degrees != LINEAR or input_degree != 1
    is_nonlinear = is_polynomial or options.Family != "polynomial"
    plan = Plan(
        degrees=degrees,
        input_degree=input_degree,
        terms=options.Terms,
        states="given" if has_states else options.States,
        method=method,
        refine=method == "lr" if options.Refine is None else options.Refine,
        feedthrough=bool(options.Feedthrough),
        offset=is_nonlinear if options.Offset is None else options.Offset,
        delays=(0,) * task.z.nu if isinstance(options.InputDelay, str) else tuple(task.delays.tolist()),
        initial_state=options.InitialState,
        weight=options.OutputWeight,
        search_method=options.SearchMethod,
        max_iterations=options.MaxIterations,
        tolerance=options.Tolerance,
        max_unknowns=options.MaxUnknowns,
        horizons=None if options.N4Horizon == "auto" else tuple(np.ravel(options.N4Horizon).tolist()),
        weightings=("CVA", "MOESP") if options.N4Weight == "auto" else (options.N4Weight,),
        family=options.Family,
        units=None if options.Units == "auto" else options.Units,
        bounded=options.Stability == "bounded",
        max_gain=options.MaxGain,
    )
    if plan.max_gain is not None and plan.family == "polynomial" and not (plan.is_linear and plan.refine):
        raise ValueError(
            "MaxGain is for networks and for refined linear models. Use Family='network', or leave out "
            "Degree, Terms, Offset=True, Method and Refine=False."
        )
    if method == "stable-subspace" and not plan.is_linear:
        raise ValueError("Method 'stable-subspace' is for linear models. Leave out Degree, Terms and Offset.")
    if not plan.refine and options.InitialState not in ("auto", "estimate"):
        raise ValueError(
            f"InitialState {options.InitialState!r} needs Refine=True: a convex fit has none to fix."
        )
    if options.DisturbanceModel == "estimate" and not (plan.is_linear and plan.refine):
        raise ValueError(
            "DisturbanceModel 'estimate' is for refined linear models. Leave it out, or leave out Degree, "
            "Terms, Offset=True and Refine=False."
        )
    return plan


def plan_signals(task: Task, plan: Plan, initial_state: str) -> Signals:
    # Constant terms make a shift free. It would change the meaning of the user's own terms, though.
    centre = "" if not plan.offset else "uy" if plan.terms is None else "y"
    if plan.is_linear and plan.refine and task.options.Offset is None:
        centre = "level"
    signals, options = Signals.of(task.z, plan.weight, plan.delays, initial_state, centre), task.options
    if (held := options.ValidationData) is not None:
        validation = scaled(signals.scaling, *delayed(adjusted(held, options), plan.delays))
        signals = replace(signals, validation=validation)
    if plan.states == "given":
        states = [x[-length:] for x, length in zip(options.States, signals.lengths, strict=True)]
        sizes = np.sqrt(np.mean(np.vstack(states) ** 2, axis=0))
        signals = replace(signals, states=states, state_sizes=sizes)
    return signals.without(task.spikes)


def _refuse_other_families_options(options: lrestOptions) -> None:
    family = options.Family
    if family == "polynomial":
        if options.Units != "auto" or options.Stability == "bounded":
            name = "Units" if options.Units != "auto" else "Stability='bounded'"
            raise ValueError(f"{name} is for networks. Add Family='network' or Family='auto'.")
        return
    if options.Terms is not None or options.Method != "lr" or options.Refine is False:
        raise ValueError(
            f"Family={family!r} has no convex estimate, so leave out Terms, Method and Refine=False. "
            "They are for Family='polynomial'."
        )
    if family == "network" and (options.Degree != 1 or options.InputDegree not in (None, 1)):
        raise ValueError("A network has no Degree or InputDegree. Give Units, or use Family='auto'.")
    if options.MaxGain is not None and family == "auto" and options.Offset:
        raise ValueError("MaxGain cannot limit an affine model. Leave out Offset, or use Family='network'.")
    if options.MaxGain is not None and options.Stability == "bounded":
        raise ValueError("A limit on the incremental gain makes a model contracting. Leave out Stability.")


def _refuse_contradictions(orders: list[int], options: lrestOptions) -> None:
    _refuse_other_families_options(options)
    if options.Terms is not None:
        if options.Degree != 1 or options.InputDegree not in (None, 1):
            raise ValueError("Terms takes the place of Degree and InputDegree. Give one or the other.")
        if len(orders) > 1:
            raise ValueError("Terms names the states, so give the order as one number.")
    if options.Refine and options.Method == "ee":
        raise ValueError(
            "Refine searches among certified models, and Method 'ee' gives none. Use Method 'lr'."
        )
    if options.EnforceStability == (options.Method == "ee"):
        raise ValueError(
            f"EnforceStability cannot be {options.EnforceStability} with Method {options.Method!r}. "
            "Only Method 'ee' is free of the stability constraint, as are n4sid and ssest."
        )
