"""Decorators for Numba kernels. Compiled code is kept on disk, so only the first use waits."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from qbandits._base.checks import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # nowhere writable to keep the cache
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@inlined
def argmax(scores: Floats) -> int:
    best = 0
    for arm in range(1, len(scores)):
        if scores[arm] > scores[best]:
            best = arm
    return best
