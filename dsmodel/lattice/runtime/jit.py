"""Compiling kernels with numba: the decorators, the one-off notice, and the time that it takes.

Kernels allocate nothing, release the GIL, and return after a bounded amount of work, so that Python can watch the
clock and Ctrl-C between calls. A unit of work is about a nanosecond.

Numba's listeners and settings are the whole process's, so the cache and the stopwatch are fitted to each kernel.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from dsmodel.core.arrays import Ints
from dsmodel.core.errors import ModelError
from dsmodel.core.memory import collector_paused
from dsmodel.lattice.runtime.cache import KernelCache, kernel_folder

Spend: TypeAlias = Callable[[float], None]  # reports work done, and raises to end the search
Function = TypeVar("Function", bound=Callable[..., Any])

SLICE = 4_000_000  # the work of one kernel call
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def uncounted(work: float) -> None:
    """A `Spend` that never stops."""


def kernel(function: Function, **options: Any) -> Function:
    """Compiled code that Python calls."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS, **options)
    dispatcher._cache = KernelCache(function, _give_notice)
    dispatcher.compile = _stopwatch.running()(collector_paused()(dispatcher.compile))
    return dispatcher


def finite_kernel(function: Function) -> Function:
    """A kernel that meets no NaN, so that its minima can be vectorised."""
    return kernel(function, fastmath={"nnan", "nsz"})


def addressable(function: Function, signature: str) -> Any:
    """A C function, compiled now."""
    if numba.config.DISABLE_JIT:
        raise ModelError(
            "this model's constraints or terms on many entries need compiled code, and NUMBA_DISABLE_JIT turns "
            "the compiler off: unset it"
        )
    with _stopwatch.running(), collector_paused():
        options = _OPTIONS | {"_nrt": True}  # which `carray` needs
        compiled: Any = CFunc(function, normalize_signature(signature), locals={}, options=options)
        compiled._cache = KernelCache(function, _give_notice)
        compiled.compile()
    return compiled


def routine(function: Function) -> Function:
    """Compiled code that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def inline(function: Function) -> Function:
    """A short routine, copied into its callers."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)


def record(**fields: str) -> Any:
    """The dtype of an array whose items kernels read by name, whether they are compiled or not."""
    return np.dtype((np.record, list(fields.items())), align=True)


@inline
def random_bits(seed: Ints) -> int:
    """31 bits from a 64-bit linear congruential generator."""
    # Unlike the operators, the ufuncs wrap round without a warning when the compiler is off.
    seed[0] = np.add(np.multiply(seed[0], np.uint64(6364136223846793005)), np.uint64(1442695040888963407))
    return np.int64(seed[0] >> np.uint64(33))  # type: ignore[return-value]


@inline
def random_below(seed: Ints, count: int) -> int:
    return (random_bits(seed) * count) >> 31


def new_seed(random: np.random.Generator) -> Ints:
    return random.integers(0, 2**63, 1).astype(np.uint64)


class _Stopwatch(threading.local):
    """Adds up the time that this thread spends compiling our kernels, loading them, or waiting to."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        before, began = self.seconds, time.perf_counter()
        try:
            yield
        finally:
            self.seconds = before + time.perf_counter() - began  # so a kernel inside a kernel counts once


_stopwatch = _Stopwatch()


def compile_seconds() -> float:
    return _stopwatch.seconds


@cache  # once in a process
def _give_notice() -> None:
    kept = "they are cached for later runs" if kernel_folder() else "set DSMODEL_CACHE_DIR to keep them"
    with suppress(OSError):  # standard error may be a file on the same full disk
        print(f"dsmodel: compiling kernels, which takes some seconds; {kept}.", file=sys.stderr)
