"""Filters with a pair of polynomials for each output, and the autoregression that whitens errors."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import blas

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array

_LONGEST_AUTOREGRESSION = 30
_LONGEST_TAIL = 100_000


def filtered(
    numerators: Array, denominators: Array, blocks: Iterable[Array], to_rest: bool = False
) -> Iterator[Array]:
    """Successive blocks, indexed (time, output, ...), from a zero state. Each output has a row of both.

    The blocks may be overwritten. `to_rest` adds what the filters still give out after the last block.
    """
    length = max(numerators.shape[1], denominators.shape[1], 2)
    b, a = np.zeros((2, len(numerators), length))
    b[:, : numerators.shape[1]], a[:, : denominators.shape[1]] = numerators, denominators
    states = np.zeros((0, 0, 0))
    for block in blocks:
        columns = np.ascontiguousarray(block).reshape(*block.shape[:2], math.prod(block.shape[2:]))
        states = states if len(states) else np.zeros((len(b), length, columns.shape[2]))
        _filter(b, a, states, columns)
        yield columns.reshape(len(block), *(shape := block.shape[1:]))
    if not to_rest:
        return
    sizes, count = np.abs(states[:, :-1]).max(axis=(0, 1), initial=0), 0
    while count < _LONGEST_TAIL and (np.abs(states[:, :-1]) > 1e-2 * sizes).any():
        _filter(b, a, states, block := np.zeros((256, len(b), len(sizes))))
        count += len(block)
        yield block.reshape(len(block), *shape)


@kernel
def _filter(b: Array, a: Array, states: Array, block: Array) -> None:
    """In place, in the transposed direct form. The last of the states only keeps the input for the taps."""
    last, count = b.shape[1] - 1, block.shape[2]
    for t in range(len(block)):
        for i in range(len(b)):
            gain, tap, pole = b[i, 0], b[i, 1], a[i, 1]
            for c in range(count):
                value = block[t, i, c]
                block[t, i, c] = output = gain * value + states[i, 0, c]
                states[i, 0, c], states[i, last, c] = tap * value - pole * output, value
            for k in range(1, last):
                tap, pole = b[i, k + 1], a[i, k + 1]
                for c in range(count):
                    states[i, k - 1, c] += states[i, k, c]
                    states[i, k, c] = tap * states[i, last, c] - pole * block[t, i, c]


def autoregression(errors: Sequence[Array]) -> tuple[Array, Array]:
    """A stable polynomial that whitens each output, by Burg's method and BIC; and the innovations."""
    samples, outputs = sum(map(len, errors)), errors[0].shape[1]
    longest = min(_LONGEST_AUTOREGRESSION, max(map(len, errors)) // 5)
    polynomials, innovations = np.zeros((outputs, longest + 2)), np.vstack(errors)
    lengths = np.array([len(part) for part in errors])
    starts = np.cumsum(lengths) - lengths
    for i in range(outputs):
        forward, backward = np.tile(innovations[:, i], (2, 1))
        polynomial, gain, best_gain, polynomials[i, 0] = np.eye(longest + 2)[0], 0.0, 0.0, 1.0
        for order in range(1, longest + 1):
            # Each order leaves one more sample at either end of an experiment without a partner.
            is_left = lengths >= order
            forward[starts[is_left] + order - 1] = backward[(starts + lengths)[is_left] - order] = 0.0
            later, earlier = forward[order:], backward[:-order]
            reflection = -2 * (later @ earlier) / (later @ later + earlier @ earlier + 1e-300)
            reflection = min(max(reflection, -1 + 1e-9), 1 - 1e-9)
            lattice = [0, 0, reflection, reflection, 0]  # each gains the other times the reflection
            blas.drotm(later, earlier, lattice, overwrite_x=True, overwrite_y=True)
            polynomial[: order + 1] += reflection * polynomial[order::-1]
            gain -= samples * math.log(1 - reflection**2) + math.log(samples)
            if gain > best_gain:
                best_gain, polynomials[i] = gain, polynomial
                innovations[:, i] = forward * math.sqrt(samples / np.sum((lengths - order).clip(0)))
    return polynomials[:, : max(np.flatnonzero(polynomials.any(axis=0))[-1] + 1, 2)], innovations
