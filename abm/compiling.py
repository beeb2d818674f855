"""How the array engines are compiled.

Helpers allocate nothing, so numba's reference counting is off in them (`_nrt`): it costs two atomic
operations for each array handed on. Kernels keep it, or every generator passed in would leak.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Called from Python: compiled on first use, and cached on disk if any folder is writable."""
    try:
        return _compiled(function, _nrt=True, cache=True)
    except RuntimeError:
        return _compiled(function, _nrt=True)


def helper(function: Function) -> Function:
    """Called from kernels, and cached as a part of them."""
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """A helper in a hot loop, compiled into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(function, error_model="numpy", **options))
