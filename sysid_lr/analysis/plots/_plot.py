"""One plot function for data and plain arrays, and for the report of how a model was estimated."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sysid_lr._checks import one_of
from sysid_lr._typing import Array
from sysid_lr.analysis._arguments import at_most, is_system, split_entries
from sysid_lr.analysis.plots._blocks import draw_blocks
from sysid_lr.analysis.plots._data import draw_data, draw_spectra
from sysid_lr.analysis.plots._figures import GUIDE, LITERAL, label, legend, panels
from sysid_lr.analysis.plots._options import iddataPlotOptions
from sysid_lr.data._data_set import DataSet
from sysid_lr.data._iddata import IdData
from sysid_lr.models._idnlhw import IdNLHW
from sysid_lr.models._report import Candidate, Iterate, Report

_PARTS = ("SingularValues", "History", "Candidates")
_MOST_SINGULAR_VALUES = 30
_MOST_CANDIDATES = 40


def plot(*arguments: Any, **keywords: Any) -> Figure | list[Figure]:
    """Draw data, or the record of an estimation, and return the figure.

    ================================== =======================================================
    ``plot(z1, "r", z2, "b--")``       data sets, one panel for each channel
    ``plot(z, opt)``                   the same, with `iddataPlotOptions`
    ``plot(sys, "SingularValues")``    the singular values that suggest the order
    ``plot(sys.Report.History)``       the solver's convergence; also ``plot(sys, "History")``
    ``plot(sys.Report.Candidates)``    the structures that were tried, with their errors
    ``plot(sys)``                      each of these three that the report holds, as a list
    ``plot(hw1, "r", hw2)``            the three blocks of Hammerstein-Wiener models
    ``plot(t, y, ...)``                anything else goes to ``matplotlib.pyplot.plot``
    ================================== =======================================================
    """
    first = arguments[0] if arguments else None
    item = first[0] if isinstance(first, list | tuple) and first else first
    if not (isinstance(item, DataSet | Report | Iterate | Candidate) or is_system(first)):
        if isinstance(first, list) and not first and len(arguments) == 1:
            raise ValueError("plot was given an empty list. plot(sys) draws what a model's Report does hold.")
        plt.plot(*arguments, **keywords)
        return plt.gcf()
    if keywords:
        raise TypeError(
            f"plot takes no keywords with {type(item).__name__}. Give a style as in plot(z, 'r')."
        )
    if isinstance(item, DataSet):
        entries, others = split_entries(arguments, lambda value: isinstance(value, DataSet))
        options = others.pop() if others and isinstance(others[-1], iddataPlotOptions) else None
        at_most(0, others, "plot(data, style, ..., opt)")
        if len({isinstance(entry.subject, IdData) for entry in entries}) > 1:
            raise ValueError("Data in time and data in frequency cannot share a plot. Draw them apart.")
        return (draw_data if isinstance(item, IdData) else draw_spectra)(entries, options)
    if isinstance(item, Iterate | Candidate):
        at_most(0, list(arguments[1:]), "plot(sys.Report.History) or plot(sys.Report.Candidates)")
        rows: Sequence[Any] = first if isinstance(first, list | tuple) else [item]
        return _draw_history(rows) if isinstance(item, Iterate) else _draw_candidates(rows)
    if isinstance(item, IdNLHW):
        entries, others = split_entries(arguments, lambda value: isinstance(value, IdNLHW))
        if not others:
            return draw_blocks(entries)
    return _plot_report(first, *at_most(1, list(arguments[1:]), "plot(sys, part)"))


def _plot_report(subject: Any, part: Any) -> Any:
    report = subject if isinstance(subject, Report) else getattr(subject, "Report", Report())
    held = [name for name in _PARTS if len(getattr(report, name))]
    if not held:
        raise ValueError("This model has no record of an estimation to plot. Try bode, step or pzmap.")
    if part is None:
        return [_plot_report(subject, name) for name in held]
    if (name := one_of(*_PARTS)("The part of the report", part)) not in held:
        raise ValueError(f"The report of this model holds no {name}, only {' and '.join(held)}.")
    if name == "SingularValues":
        chosen = (candidate.Order for candidate in report.Candidates if candidate.Chosen)
        return _draw_singular_values(report.SingularValues, next(chosen, getattr(subject, "nstates", None)))
    return _draw_history(report.History) if name == "History" else _draw_candidates(report.Candidates)


def _draw_singular_values(values: Array, order: int | None) -> Figure:
    """The order of the system is where they drop. Those that the model kept stand out."""
    values = values[: max(_MOST_SINGULAR_VALUES, 2 * (order or 0))]
    orders = np.arange(1, len(values) + 1)
    figure, axes = panels(1, 1, "Singular values of the subspace step")
    ax, kept = axes[0, 0], len(values) if order is None else order
    chosen = ax.bar(orders[:kept], values[:kept], color="C0", log=True, label=f"Model of order {order}")
    ax.bar(orders[kept:], values[kept:], color="0.7", log=True)
    ax.xaxis.set_major_locator(MaxNLocator(15, integer=True))
    ax.set_xlim(0.4, len(values) + 0.6)
    label(ax, x="Model order", y="Singular value")
    legend(ax, [] if order is None else [chosen])
    return figure


def _draw_history(history: Sequence[Iterate]) -> Figure:
    """One column for each stage, since their costs measure different things, and the gap below the cost."""
    stages = [list(steps) for _, steps in itertools.groupby(history, lambda step: step.Stage)]
    has_gap = any(step.Gap > 0 for step in history)
    figure, axes = panels(1 + has_gap, len(stages), "Solver convergence", sharex="col")
    for stack, steps in zip(axes.T, stages, strict=True):
        handles = _draw_series(stack[0], steps, "Cost", "Cost", "C0")
        label(stack[0], y="Cost", title=steps[0].Stage)
        if any(np.isfinite(step.ValidationError) for step in steps):
            right = stack[0].twinx()  # the cost is a sum and this a mean, so one scale would flatten both
            handles += _draw_series(right, steps, "ValidationError", "Validation error", "C1")
            label(right, y="Validation error")
            legend(right, handles)
        if has_gap and _draw_series(stack[1], steps, "Gap", "Gap", "C2"):
            label(stack[1], y="Optimality gap")
        elif has_gap:
            stack[1].set_visible(False)
        lowest = stack[-1] if stack[-1].get_visible() else stack[0]
        lowest.xaxis.set_major_locator(MaxNLocator(integer=True))
        lowest.tick_params(labelbottom=True)
        label(lowest, x="Iteration")
    return figure


def _draw_series(ax: Axes, steps: list[Iterate], field: str, name: str, color: str) -> list[Any]:
    iterations = np.array([step.Iteration for step in steps])
    if (np.diff(iterations) <= 0).any():  # the stage ran more than once
        iterations = np.arange(len(steps))
    values = np.array([getattr(step, field) for step in steps], dtype=float)
    if not (known := np.isfinite(values) & (values > 0 if field == "Gap" else True)).any():
        return []
    ax.set_yscale("log" if 0 < 10 * values[known].min() < values[known].max() else "linear")
    ax.margins(x=0.03)
    return ax.plot(iterations[known], values[known], ".-", color=color, label=name, linewidth=1.2)


def _draw_candidates(candidates: Sequence[Candidate]) -> Figure:
    """One row for each candidate in the order tried; of very many, the best and the chosen."""
    ranked = sorted(
        range(len(candidates)), key=lambda at: (not candidates[at].Chosen, _score(candidates[at]))
    )
    shown = [candidates[at] for at in sorted(ranked[:_MOST_CANDIDATES])]
    title = "Candidates" + (f": the best {len(shown)} of {len(ranked)}" if len(shown) < len(ranked) else "")
    figure, axes = panels(1, 1, title, height=0.8 + 0.22 * len(shown))
    ax, rows, handles = axes[0, 0], np.arange(len(shown)), []
    series = {"Training": [c.TrainingError for c in shown], "Validation": [c.ValidationError for c in shown]}
    for (name, errors), style in zip(series.items(), ("C0o", "C1D"), strict=True):
        if np.isfinite(errors).any():
            handles += ax.plot(errors, rows, style, label=name, markersize=5)
    for row, candidate in enumerate(shown):
        if candidate.Chosen:
            band = ax.axhspan(row - 0.5, row + 0.5, color="C2", alpha=0.2, linewidth=0, label="Chosen")
            handles = [handle for handle in handles if handle.get_label() != "Chosen"] + [band]
        if np.isinf([candidate.TrainingError, candidate.ValidationError]).any():
            place = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center"}
            ax.text(0.99, row, "diverged", fontsize="small", color=GUIDE["color"], **place)
    measured = [error for errors in series.values() for error in errors if 0 < error < np.inf]
    if measured and max(measured) > 30 * min(measured):
        ax.set_xscale("log")
    ax.set_yticks(rows, _descriptions(shown), fontsize="small", **LITERAL)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.margins(x=0.08)
    label(ax, x="Error (lower is better)")
    legend(ax, handles, above=True)
    return figure


def _score(candidate: Candidate) -> float:
    error = candidate.TrainingError if np.isnan(candidate.ValidationError) else candidate.ValidationError
    return np.inf if np.isnan(error) else error


def _descriptions(candidates: list[Candidate]) -> list[str]:
    """The order of each, and whatever else tells them apart."""
    table = [(f"order {c.Order}", *_structure(c), c.States, c.Stage, c.Stability) for c in candidates]
    varying = [0, *(k for k, column in enumerate(zip(*table, strict=True)) if k and len(set(column)) > 1)]
    return [", ".join(row[k] for k in varying if row[k]) for row in table]


def _structure(candidate: Candidate) -> tuple[str, str]:
    if candidate.Family == "network":
        return f"{candidate.Units} unit(s)", ""
    return f"degree {candidate.Degree}", f"input degree {candidate.InputDegree}"
