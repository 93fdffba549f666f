"""Numba, with the options that all our kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Fused multiply-adds, but no reordering: a result does not depend on the lane that computed it.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def jit(function: Kernel) -> Kernel:
    """Compile on first use, and keep the machine code if any directory will take it."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # a read-only install and no writable home
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inline(function: Kernel) -> Kernel:
    """Compile the body of a kernel's inner loop, where a call would prevent vectorising."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))
