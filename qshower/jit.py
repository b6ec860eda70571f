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
