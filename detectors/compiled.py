"""The array types and compiler settings that all compiled loops share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from detectors.compiling.cache import attach_cache

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Counts = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _loop(function)


def uncounted(function: Function) -> Function:
    """`compiled`, for a loop that makes no array. It skips reference counts, which tables in tuples make costly."""
    return _loop(function, _nrt=False)


def brief(function: Function) -> Function:
    """`compiled`, but it keeps the GIL. Getting that back from another thread takes far longer than a short loop."""
    return _loop(function, nogil=False)


def vectorised(function: Function) -> Function:
    """`compiled`, with sums reordered to use vector instructions. The order is then fixed, so results repeat."""
    return _loop(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Compile into each caller, which spares small functions the reference counting of their arrays."""
    return _loop(function, inline="always")


def declared(*arguments: object) -> Callable[[Function], Function]:
    """`brief` and `uncounted`, compiled on import for these Numba types only. Other arguments are converted."""

    def compile_now(function: Function) -> Function:
        loop: Any = _loop(function, nogil=False, _nrt=False)
        if not numba.config.DISABLE_JIT:
            loop.compile(arguments)
            loop.disable_compile()
        return cast(Function, loop)

    return compile_now


def _loop(function: Function, *, nogil: bool = True, **options: object) -> Function:
    # No loop is passed as a value, so none needs the wrapper for that.
    loop = numba.njit(nogil=nogil, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    attach_cache(loop)
    return cast(Function, loop)
