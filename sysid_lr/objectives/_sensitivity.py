"""J'J and J'r for the Jacobian J of any model's simulated outputs, a block of samples at a time.

A block needs only a few combinations of its sensitivities: the state at its end, its errors times their rows
of J, and the rows that go into J'J. One backward pass finds how each depends on the state at the block's
start, and on each equation at each sample. One matrix product with the signals then gives the parameters.

On a long record, neighbouring rows of J are added with random signs before they go into J'J. This sketch is
unbiased, and unlike a choice of rows it misses no rare sample. J'r stays exact, and so does the minimum.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._kernel import kernel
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
    outputs, width = errors.shape[1], order + len(entries[0])
    per_block = -(-_ROWS_PER_BLOCK // outputs) * with_hessian
    carried, slope = np.eye(order, width), np.zeros(width)
    of_starts, gram = np.zeros((sketch.runs[-1] + 1, order, width + 1)), GramSum(width * with_hessian)
    for span, tangents in slices:
        rows = np.empty((len(errors[span]) * outputs * with_hessian, width))
        samples = (part[span.start :] for part in (*sketch, errors))
        arguments: tuple[Any, ...] = (
            *tangents,
            *entries,
            *samples,
            per_block,
            carried,
            of_starts,
            slope,
            rows,
        )
        count = _blocks(*arguments)
        if count:
            gram.add(rows[:count].copy() if 2 * count < len(rows) else rows[:count])  # it is kept for a while
    shared = np.zeros((width - order, (width - order) * with_hessian + 1))
    shared[:, :-1], shared[:, -1] = gram.total()[order:, order:] if with_hessian else 0, 2 * slope[order:]
    return Derivatives(2 * of_starts, shared, carried)


@kernel
def _blocks(
    signals: Array,
    gains: Array,
    jacobians: Array,
    equations: Array,
    sources: Array,
    runs: Array,
    groups: Array,
    signs: Array,
    errors: Array,
    per_block: int,
    carried: Array,
    of_starts: Array,
    slope: Array,
    rows: Array,
) -> int:
    """Advances `carried`, the state's sensitivity, and adds to the others. Returns the rows written."""
    (order, width), outputs, inner = carried.shape, errors.shape[1], gains.shape[1]
    kinds, count = order + 1 + per_block * outputs, inner + order + outputs
    longest = max(per_block * _LONGEST_GROUP, _GRADIENT_BLOCK)
    # For each sample of a block, how each combination depends on each equation.
    weights, regressors = np.empty((longest, count * kinds)), np.empty((longest, len(signals)))
    ahead, behind = np.empty((order + outputs, kinds)), np.empty((inner + order, kinds))
    response, products = np.empty((order + outputs, inner + order)), np.empty((len(signals), count * kinds))
    combined, flat_ahead, flat_behind = np.empty((width, kinds)), ahead.reshape(-1), behind.reshape(-1)
    first = written = 0
    while first < signals.shape[1]:
        group, run, length = groups[first], runs[first], 1
        most = min(per_block * group if per_block else _GRADIENT_BLOCK, signals.shape[1] - first)
        while length < most and runs[first + length] == run:
            length += 1

        for i in range(order):
            for k in range(kinds):
                ahead[i, k] = 1.0 if i == k else 0.0
        for s in range(length - 1, -1, -1):
            t = np.uint64(first + s)
            for i in range(outputs):
                for k in range(kinds):
                    ahead[order + i, k] = 0.0
                if per_block:
                    ahead[order + i, order + 1 + s // group * outputs + i] = signs[t]
                ahead[order + i, order] = errors[t, i]
            for i in range(order + outputs):
                for j in range(inner):
                    response[i, j] = gains[i, j, t]
                for j in range(order):
                    response[i, np.uint64(inner + j)] = jacobians[i, j, t]
            np.dot(response.T, ahead, behind)
            for k in range(np.uint64(inner * kinds)):
                weights[s, k] = flat_behind[k]
            for k in range(np.uint64(ahead.size)):
                weights[s, np.uint64(inner * kinds) + k] = flat_ahead[k]
            for k in range(np.uint64(order * kinds)):
                flat_ahead[k] = flat_behind[np.uint64(inner * kinds) + k]
            for j in range(len(signals)):
                regressors[s, j] = signals[j, t]
        np.dot(regressors[:length].T, weights[:length], products)
        np.dot(carried.T, ahead[:order], combined)
        for c in range(len(sources)):
            at, source, column = np.uint64(order + c), np.uint64(sources[c]), np.uint64(equations[c] * kinds)
            for k in range(np.uint64(kinds)):
                combined[at, k] += products[source, column + k]

        first += length
        has_ended = first < len(runs) and runs[first] != run
        for i in range(order):
            of_starts[run, i, width] += combined[i, order]
            for c in range(width):
                value = combined[c, i] if abs(combined[c, i]) > 1e-100 else 0.0  # denormals are slow
                carried[i, c] = 1.0 * (i == c) if has_ended else value
        for c in range(width):
            slope[c] += combined[c, order]
        for k in range(order + 1, order + 1 + (outputs * -(-length // group) if per_block else 0)):
            size = 0.0
            for c in range(width):
                rows[written, c] = combined[c, np.uint64(k)]
                size += abs(rows[written, c])
            for i in range(order):
                weight = rows[written, i]
                for c in range(width if weight else 0):
                    of_starts[run, i, c] += weight * rows[written, c]
            written += size != 0
    return written
