"""How the array engines are compiled.

Compiled code allocates nothing, so numba's reference counting is off (`_nrt`). With it on, each
array handed to a helper costs two atomic operations.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Called from Python: compiled on first use, and cached on disk if any folder is writable."""
    try:
        return _compiled(function, cache=True)
    except RuntimeError:
        return _compiled(function)


def helper(function: Function) -> Function:
    """Called from kernels, and cached as a part of them."""
    return _compiled(function)


def inline(function: Function) -> Function:
    """A helper in a hot loop, compiled into its callers."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(function, **OPTIONS, **options))
