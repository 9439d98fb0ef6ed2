"""Compile sequential loops with Numba, on first use, and cache them on disk."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from sysid_lr import _small_product
from sysid_lr._cores import unlocked

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets LLVM vectorise. NaN and Inf keep their meaning, as the kernels test for them.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # which nothing calls, and takes time to compile
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


class _Kernel:
    """Defers the import of Numba, which would otherwise dominate ``import sysid_lr``."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    @functools.cached_property
    def _compiled(self) -> Any:
        import numba

        _small_product.register()
        try:  # Numba falls back on the user's cache folder when the package's is read-only
            return numba.njit(cache=True, **_SETTINGS)(self._function)
        except RuntimeError:  # no folder at all is writable
            return numba.njit(**_SETTINGS)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return unlocked(self._compiled, *arguments)


def has_cache(function: Any) -> bool:
    """Whether this kernel has been compiled to disk."""
    folder = function._compiled.stats.cache_path
    return folder is not None and any(Path(folder).glob(f"*.{function.__name__}-*.nbi"))


def kernel(function: Function) -> Function:
    """Mark a function of arrays and scalars for compilation."""
    return cast(Function, _Kernel(function))
