"""The costly LAPACK routines of a fit, called so that other threads run meanwhile.

SciPy's Python wrappers hold the interpreter's lock. ctypes calls the same code and releases it.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sysid_lr._cores import side_by_side, unlocked
from sysid_lr._typing import Array

_QR_BLOCK = 16
_TILE = 400  # the least side of the tiles of a Cholesky factorisation, which are worked on side by side


def cholesky(matrix: Array) -> bool:
    """Overwrite the upper triangle with the U of U'U. False if the matrix is not positive definite."""
    assert matrix.flags.c_contiguous and matrix.dtype == float
    lower, size = matrix.T, len(matrix)
    if (count := size // _TILE) < 2:
        return _is_factored(lower, size, size)
    edges = [size * k // count for k in range(count + 1)]
    sides = dict(zip(edges[:-1], np.diff(edges).tolist(), strict=True))

    def solve(i: int, k: int) -> None:
        _call(
            "dtrsm", b"R", b"L", b"T", b"N", sides[i], sides[k], 1.0, lower[k:, k:], size, lower[i:, k:], size
        )

    def update(i: int, j: int, k: int) -> None:
        left, right, target = (lower[i:, k:], size), (lower[j:, k:], size), (1.0, lower[i:, j:], size)
        if i == j:
            _call("dsyrk", b"L", b"N", sides[i], sides[k], -1.0, *left, *target)
        else:
            _call("dgemm", b"N", b"T", sides[i], sides[j], sides[k], -1.0, *left, *right, *target)

    for k in sides:
        if not _is_factored(lower[k:, k:], sides[k], size):
            return False
        later = [i for i in sides if i > k]
        side_by_side([partial(solve, i, k) for i in later])
        side_by_side([partial(update, i, j, k) for j in later for i in later if i >= j])
    return True


def _is_factored(lower: Array, side: int, stride: int) -> bool:
    _call("dpotrf", b"L", side, lower, stride, failed := np.zeros(1, np.intc))
    return not failed[0]


def add_rows(triangle: Array, rows: Array) -> None:
    """Update the R of a QR factorisation in place. Both are in Fortran's order, and `rows` is spoilt."""
    assert all(part.flags.f_contiguous and part.dtype == float for part in (triangle, rows))
    (count, width), block = rows.shape, min(len(triangle), _QR_BLOCK)
    (reflectors, work), info = np.empty((2, block * width)), np.zeros(1, np.intc)
    _call("dtpqrt", count, width, 0, block, triangle, width, rows, count, reflectors, block, work, info)


def _call(name: str, *arguments: bytes | int | float | Array) -> None:
    size = math.prod([each or 1 for each in arguments if isinstance(each, int)][:2])
    unlocked(_routine(name), *map(_pointer, arguments), size=size)


def _pointer(argument: bytes | int | float | Array) -> object:
    if isinstance(argument, np.ndarray):
        return argument.ctypes
    if isinstance(argument, bytes):
        return argument
    return ctypes.byref(ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int(argument))


@cache
def _routine(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    library = "lapack" if name in ("dpotrf", "dtpqrt") else "blas"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address).__call__  # which, unlike the pointer, can be a key
