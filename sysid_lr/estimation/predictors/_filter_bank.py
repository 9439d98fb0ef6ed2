"""Orthonormal banks of filters, whose states stay well conditioned where lagged signals do not."""

from collections.abc import Sequence

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models import _linear

_MOST_FILTERS = 24


def modes(poles: Array) -> list[Array]:
    """Each real pole, and each pair."""
    poles = np.asarray(poles, dtype=complex)
    return [np.array([p, p.conjugate()] if p.imag else [p]) for p in poles[poles.imag >= 0]]


def spread_poles(order: int, low: float, high: float, damping: float) -> Array:
    """With frequencies, in radians per sample, that lie evenly on a logarithmic scale."""
    if damping >= 1:
        return np.exp(-np.geomspace(low, high, 2 * order + 1)[1::2]).astype(complex)
    rates = np.geomspace(low, high, 2 * (order // 2) + 1)[1::2] * (-damping + 1j * np.sqrt(1 - damping**2))
    return np.exp(np.r_[rates, rates.conj(), [-np.sqrt(low * high)] * (order % 2)])


def filter_bank(poles: Array) -> tuple[Array, Array]:
    """A and B with these poles and AA' + BB' = I: a cascade of lossless sections."""
    order, at = len(poles), 0
    cascade = np.eye(order + 1)
    for mode in modes(poles):
        size = abs(mode[0]) ** 2
        if len(mode) == 1:
            turns = [(at, order, mode[0].real)]
        else:
            turns = [(at + 1, order, -size), (at, at + 1, 2 * mode[0].real / (1 + size))]
        for i, j, cosine in turns:
            sine = np.sqrt(max(1 - cosine**2, 0))
            cascade[[i, j]] = np.array([[cosine, sine], [sine, -cosine]]) @ cascade[[i, j]]
        at += len(mode)
    return cascade[:order, :order], cascade[:order, order:]


def filtered_inputs(records: Sequence[Array], delays: Sequence[int], slowest: float) -> Array:
    """An orthonormal basis of each input's recent samples, and its lags down to `slowest` rad/sample."""
    count = int(np.clip(sum(map(len, records)) // 40 // len(delays), 4, _MOST_FILTERS))
    A, B = filter_bank(np.r_[np.zeros(count // 2), spread_poles(count // 2, slowest, 1, 1)])
    rows = []
    for w in records:
        late = [np.pad(part, (delay, 0))[: len(w), None] for part, delay in zip(w.T, delays, strict=True)]
        rows.append(np.hstack([*late, *(_linear.propagate(A, B, part, np.zeros(len(A))) for part in late)]))
    table = np.vstack(rows)
    table -= table.mean(axis=0)
    powers, directions = np.linalg.eigh(table.T @ table)
    is_excited = powers > 1e-6 * powers[-1]
    return table @ (directions[:, is_excited] / np.sqrt(powers[is_excited]))


def principal_hessian(basis: Array, y: Array) -> tuple[Array, Array]:
    """Li's curvatures of y over an orthonormal basis, and their directions. They show an even dependence."""
    ranks = np.argsort(np.argsort(y)) - (len(y) - 1) / 2  # so that a few large values do not decide
    return np.linalg.eigh(basis.T * (ranks - basis @ (basis.T @ ranks)) @ basis)
