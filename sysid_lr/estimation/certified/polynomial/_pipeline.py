"""A fit of polynomial models: the paper's, or a refined one."""

from dataclasses import replace

from sysid_lr.estimation._finish import Outcome
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified._pipeline import Pipeline
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified._search import Selection
from sysid_lr.estimation.certified.polynomial._family import Polynomial, simplest
from sysid_lr.estimation.certified.polynomial._paper import paper_fit
from sysid_lr.estimation.certified.polynomial._surrogates import surrogates
from sysid_lr.sos._structure import Degrees


class PolynomialPipeline(Pipeline):
    def fit(self) -> Selection:
        plan, whole, order = self.plan, self.whole, max(self.orders)
        typical = Polynomial.of(order, plan.degrees or Degrees(3, 2, 2), plan.input_degree or 1, plan, whole)
        can_overfit = plan.refine and not typical.is_linear
        has_choice = len(self.orders) > 1 or plan.degrees is None or (plan.refine and plan.input_degree != 1)
        part, splits = self.splits(typical.size, can_overfit, has_choice)

        def first(order: int) -> Polynomial:
            return first_polynomial(order, plan, part, whole)

        if not plan.refine:
            return paper_fit(first, self.orders, splits, whole, self.task.monitor)
        return self.settled(self.searched(first, self.orders, splits))

    def outcome(self, selection: Selection) -> Outcome:
        outcome = super().outcome(selection)
        if source := selection.estimate.family.surrogates[0].source:
            outcome.report.SingularValues = source.singular_values
        return outcome


def first_polynomial(order: int, plan: Plan, part: Signals, whole: Signals) -> Polynomial:
    recipes, models = surrogates(part, order, plan, whole)
    return replace(simplest(order, plan, whole), surrogates=recipes, linear_starts=models)
