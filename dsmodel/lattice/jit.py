"""Compiling kernels with numba: where they are cached, the one-off notice, and the time that it takes.

Kernels allocate nothing, release the GIL, and return after a bounded amount of work, so that Python can watch the
clock and Ctrl-C between calls. A unit of work is about a nanosecond.
"""

import hashlib
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import event

from dsmodel.core.arrays import Ints

Spend: TypeAlias = Callable[[float], None]  # reports work done, and raises to end the search
Function = TypeVar("Function", bound=Callable[..., Any])

SLICE = 4_000_000  # the work of one kernel call
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_COMPILED = re.compile(rb"^@(\w*kernel|routine|inline)|ScalarFunction\(", re.MULTILINE)
_configuring = threading.Lock()


def uncounted(work: float) -> None:
    """A `Spend` that never stops."""


@cache
def _cache_folder() -> str | None:
    """Numba notices a change only in a kernel's own file, so the folder is named after all the sources."""
    package = Path(__file__).parent.parent
    sources = sorted(path for part in ("core", "lattice", "solvers") for path in (package / part).rglob("*.py"))
    texts = (path.read_bytes() for path in sources)
    name = hashlib.sha256(b"".join(text for text in texts if _COMPILED.search(text))).hexdigest()
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("DSMODEL_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or Path(home, "dsmodel")
    for shared in (False, True):
        with suppress(OSError):
            root = Path(tempfile.gettempdir(), f"dsmodel-{user}") if shared else Path(chosen)
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if shared and root.stat().st_uid != user:  # a cache is code: trust no one else's
                continue
            (root / name[:16]).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name[:16]).close()
            return str(root / name[:16])
    return None


def _cached(decorator: Any, function: Any, *args: Any, **options: Any) -> Any:
    folder = _cache_folder()
    with _configuring:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
        try:
            return decorator(*args, cache=folder is not None, **_OPTIONS | options)(function)
        finally:
            numba.config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """Compiled code that Python calls."""
    return _cached(numba.njit, function)


def finite_kernel(function: Function) -> Function:
    """A kernel that meets no NaN, so that its minima can be vectorised."""
    return _cached(numba.njit, function, fastmath={"nnan", "nsz"})


def addressable(function: Function, signature: str) -> Any:
    """A C function, compiled now."""
    return _cached(numba.cfunc, function, signature, _nrt=True)  # which `carray` needs


def routine(function: Function) -> Function:
    """Compiled code that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def inline(function: Function) -> Function:
    """A short routine, copied into its callers."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)


@inline
def random_bits(seed: Ints) -> int:
    """31 bits from a 64-bit linear congruential generator."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(seed[0] >> np.uint64(33))  # type: ignore[return-value]


@inline
def random_below(seed: Ints, count: int) -> int:
    return (random_bits(seed) * count) >> 31


def new_seed(random: np.random.Generator) -> Ints:
    return random.integers(0, 2**63, 1).astype(np.uint64)


class _Stopwatch(event.Listener, threading.local):
    """Adds up the time that this thread spends compiling kernels, loading them, or waiting to."""

    depth, since, seconds = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        self.since = self.since if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth = max(self.depth - 1, 0)
        self.seconds += 0.0 if self.depth else time.perf_counter() - self.since


class _Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("dsmodel."):
            self.given = True
            kept = "they are cached for later runs" if _cache_folder() else "set DSMODEL_CACHE_DIR to keep them"
            print(f"dsmodel: compiling kernels, which takes some seconds; {kept}.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """The notice comes before the wait."""


_stopwatch = _Stopwatch()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _Notice())


def compile_seconds() -> float:
    return _stopwatch.seconds
