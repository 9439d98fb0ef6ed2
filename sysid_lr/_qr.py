"""Least squares on long records, a block of rows at a time."""

import numpy as np
import scipy.linalg

from sysid_lr._cores import unlocked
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


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    try:
        return unlocked(np.linalg.svd, matrix, False)
    except np.linalg.LinAlgError:  # the quick driver can fail to converge where the rank is low
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
