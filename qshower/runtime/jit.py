"""How the numerical kernels are compiled.

Numba notices a change only in the file that a cached kernel is in, so kernels call none from other modules.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk for later runs."""
    options: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No directory is writable, as in some containers: compile in each run instead.
        return cast(Function, numba.njit(**options)(function))


def leaf(function: Function) -> Function:
    """A part of a kernel that makes no arrays, and so need not count references to those that it is given."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))
