"""Least squares on long records, a block of rows at a time."""

import contextlib

import numpy as np
import scipy.linalg

from sysid_lr._lapack import add_rows
from sysid_lr._typing import Array


def compressed(*blocks: Array) -> Array:
    """A triangle with the same Gram matrix as the blocks, one below the other."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


class Triangle:
    """The square factor R of a QR factorisation, to which rows are added."""

    def __init__(self, width: int) -> None:
        self.R = np.zeros((width, width), order="F")

    def add(self, rows: Array) -> None:
        if rows.size:
            add_rows(self.R, np.array(rows, dtype=float, order="F"))


def gram_roots(grams: Array) -> Array:
    """For each Gram matrix of a stack, a triangle that has it. It keeps half the digits of a QR factor."""
    sizes = np.sqrt(grams.diagonal(axis1=1, axis2=2))[:, None]
    inverses = 1 / np.maximum(sizes, 1e-150)
    unit = grams * inverses * inverses.swapaxes(1, 2)
    for ridge in 1e-15 * grams.shape[1], 1e-10:  # rounding grows with the rows that were summed
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(unit + ridge * np.eye(grams.shape[1])).swapaxes(1, 2) * sizes
    return np.zeros(grams.shape)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the quick driver can fail to converge where the rank is low
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
