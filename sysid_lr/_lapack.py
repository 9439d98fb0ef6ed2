"""The costly LAPACK routines of a fit, called so that other threads run meanwhile.

SciPy's Python wrappers hold the interpreter's lock. ctypes calls the same code and releases it.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from sysid_lr._cores import unlocked
from sysid_lr._typing import Array

_QR_BLOCK = 16


def cholesky(matrix: Array) -> bool:
    """Overwrite the upper triangle with the U of U'U. False if the matrix is not positive definite."""
    assert matrix.flags.c_contiguous and matrix.dtype == float
    return not _call("dpotrf", b"L", len(matrix), matrix, len(matrix))


def add_rows(triangle: Array, rows: Array) -> None:
    """Update the R of a QR factorisation in place. Both are in Fortran's order, and `rows` is spoilt."""
    assert all(part.flags.f_contiguous and part.dtype == float for part in (triangle, rows))
    (count, width), block = rows.shape, min(len(triangle), _QR_BLOCK)
    reflectors, work = np.empty((2, block * width))
    _call("dtpqrt", count, width, 0, block, triangle, width, rows, count, reflectors, block, work)


def _call(name: str, *arguments: bytes | int | Array) -> int:
    """Returns LAPACK's INFO."""
    info = ctypes.c_int()
    pointers = [
        each.ctypes
        if isinstance(each, np.ndarray)
        else each
        if isinstance(each, bytes)
        else _by_reference(each)
        for each in arguments
    ]
    unlocked(_routine(name).__call__, *pointers, ctypes.byref(info))
    return info.value


def _by_reference(number: int) -> object:
    return ctypes.byref(ctypes.c_int(number))


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    return ctypes.CFUNCTYPE(None)(get_cython_function_address("scipy.linalg.cython_lapack", name))
