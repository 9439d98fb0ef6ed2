"""J'J and J'r for the Jacobian J of any model's simulated outputs, a block of samples at a time.

A block needs only a few combinations of its sensitivities: the state at its end, its errors times their rows
of J, and the rows that go into J'J. One backward pass finds how each depends on the state at the block's
start, and on each equation at each sample. One matrix product with the signals then gives the parameters.

On a long record, neighbouring rows of J are added with random signs before they go into J'J. This sketch is
unbiased, and unlike a choice of rows it misses no rare sample. J'r stays exact, and so does the minimum.
"""

import functools
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sysid_lr._kernel import kernel
from sysid_lr._small_product import multiply
from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Tangents
from sysid_lr.objectives._hessian import GramSum

_ROWS_PER_UNKNOWN, _LEAST_ROWS = 20, 2000  # of a sketch
_LONGEST_GROUP = 16  # beyond that the sketch is a small part of a step
_SETTLING = 8  # a group is this many times shorter than its run so far, or the start would get too few rows
_ROWS_PER_BLOCK = 6
_GRADIENT_BLOCK = 48  # samples


class Sketch(NamedTuple):
    """How the samples of a piece go into rows. Each array has an entry for each sample."""

    runs: Array  # the run that it is in
    groups: Array  # the samples in a row that opens there
    signs: Array  # zero where it is not fitted

    @classmethod
    def of(cls, begins: Array, fitted: Array, group: int) -> "Sketch":
        runs = np.cumsum(begins[:-1]) - 1
        ages = np.arange(len(runs)) - np.flatnonzero(begins)[runs]
        return cls(runs, np.clip(ages // _SETTLING, 1, group), fitted * _signs(len(runs)))


class Derivatives(NamedTuple):
    """Of one piece, in [the start of each run in it, the parameters]. The last column is the gradient."""

    of_starts: Array  # (runs, order, order + parameters + 1): their rows of the Hessian
    shared: Array  # (parameters, parameters + 1): likewise, or the gradient alone
    final: Array  # the sensitivity of the start of the next piece, if that continues this one


def group_length(rows: int, unknowns: int) -> int:
    return min(max(rows // max(_ROWS_PER_UNKNOWN * unknowns, _LEAST_ROWS), 1), _LONGEST_GROUP)


@functools.lru_cache(maxsize=8)
def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], count)


def derivatives(
    slices: Iterable[tuple[slice, Tangents]],
    entries: tuple[Array, Array],
    order: int,
    sketch: Sketch,
    errors: Array,
    with_hessian: bool,
) -> Derivatives:
    """Of the sum of squared errors. `entries` are the equation and the signal of each parameter."""
    (equations, sources), outputs = entries, errors.shape[1]
    width, per_block = order + len(sources), -(-_ROWS_PER_BLOCK // outputs) * with_hessian
    kinds, longest = per_block * outputs + 1 + order, per_block * _LONGEST_GROUP or _GRADIENT_BLOCK
    carried, slopes = np.eye(order, width), np.zeros((sketch.runs[-1] + 1, width))
    of_starts, gram = np.zeros((len(slopes), order, width + 1)), GramSum(width * with_hessian)
    for span, (signals, responses) in slices:
        inner = responses.shape[1] - order
        count = inner + order + outputs
        places = ((sources * count + (equations - inner) % count) * kinds).astype(np.uint64)
        room = np.zeros((longest + 1, count * kinds)), np.empty((len(signals), count * kinds))
        rows = np.empty((len(errors[span]) * outputs * with_hessian + kinds, width))
        samples = *Sketch._make(part[span.start :] for part in sketch), errors[span]
        ends = np.zeros(len(slopes), dtype=int)
        _blocks(signals, responses, places, *samples, per_block, *room, carried, slopes, rows, ends)
        if written := ends.max():
            rows = rows[:written].copy() if 2 * written < len(rows) else rows[:written]  # it is kept a while
            gram.add(rows)
            for run, (first, stop) in enumerate(pairwise([0, *ends.tolist()]) if len(ends) > 1 else ()):
                of_starts[run, :, :-1] += 2 * rows[first:stop, :order].T @ rows[first:stop]
    shared = np.empty((width - order, (width - order) * with_hessian + 1))
    if with_hessian:
        hessian = gram.total()
        shared[:, :-1] = hessian[order:, order:]
        if len(slopes) == 1:
            of_starts[0, :, :-1] = hessian[:order]
    of_starts[:, :, -1], shared[:, -1] = 2 * slopes[:, :order], 2 * slopes[:, order:].sum(axis=0)
    return Derivatives(of_starts, shared, carried)


@kernel
def _blocks(
    signals: Array,
    responses: Array,
    places: Array,
    runs: Array,
    groups: Array,
    signs: Array,
    errors: Array,
    per_block: int,
    weights: Array,
    products: Array,
    carried: Array,
    slopes: Array,
    rows: Array,
    ends: Array,
) -> None:
    """Advances `carried`, the state's sensitivity. Adds to each run's slope, and notes where its rows end.

    The combinations are the block's rows of J, its errors times J, and the state at its end. For each sample
    from the last back, a row of `weights` holds how they depend on [the next state, the output, the inner
    equations]. `places` are the parameters' positions in the `products` of the signals with those.
    """
    (order, width), outputs, samples = carried.shape, errors.shape[1], signals.shape[1]
    of_errors, count = per_block * outputs, responses.shape[1] + outputs
    kinds = of_errors + 1 + order
    stacked, entries = weights.reshape(-1, kinds), products.reshape(-1)
    for i in range(order):
        stacked[i, of_errors + 1 + i] = 1.0
    first = written = 0
    while first < samples:
        group, run, stop = groups[first], runs[first], first + 1
        most = min(first + (per_block * group or len(weights) - 1), samples)
        while stop < most and runs[stop] == run:
            stop += 1

        at, is_fitted = 0, False
        row = last_row = (stop - 1 - first) // group
        for t in range(stop - 1, first - 1, -1):
            row -= t < first + row * group
            is_fitted |= signs[t] != 0
            for i in range(outputs):
                for k in range(of_errors):
                    stacked[at + order + i, k] = signs[t] if k == row * outputs + i else 0.0
                stacked[at + order + i, of_errors] = errors[t, i]
            multiply(responses[:, :, t].T, stacked[at:], stacked[at + order + outputs :])
            at += count
        multiply(signals[:, first:stop][:, ::-1], weights, products)
        combined = rows[written : written + kinds]
        multiply(stacked[at : at + order].T, carried, combined)
        for k in range(np.uint64(kinds)):
            for c in range(len(places)):
                combined[k, np.uint64(order + c)] += entries[places[c] + k]

        for c in range(width):
            slopes[run, c] += combined[of_errors, c]
        has_ended = stop < len(runs) and runs[stop] != run
        for i in range(order):
            for c in range(width):
                value = combined[of_errors + 1 + i, c]
                kept = value if abs(value) > 1e-100 else 0.0  # denormals are slow
                carried[i, c] = 1.0 * (i == c) if has_ended else kept
        written += (last_row + 1) * outputs if per_block and is_fitted else 0
        first, ends[run] = stop, written
