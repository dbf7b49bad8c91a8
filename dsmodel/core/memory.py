"""Refusing an allocation before the operating system does."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from dsmodel.core.errors import LimitError, ModelError

_ALWAYS_FITS = 2**22
_CGROUP_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _machine_bytes() -> float:
    known = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))] if hasattr(os, "sysconf") else []
    for name in _CGROUP_FILES:
        try:
            known.append(float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(known, default=2.0**34)


def _address_space_left() -> float:
    if sys.platform != "linux":
        return float("inf")
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return float("inf")
    return max(0, cap - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize())


def memory_limit() -> float:
    """The most bytes that one step may ask for: half of what the process can have."""
    chosen = os.environ.get("DSMODEL_MEMORY_LIMIT")
    try:
        limit = float(chosen) if chosen else _machine_bytes() / 2
    except ValueError:
        raise ModelError(f"DSMODEL_MEMORY_LIMIT is {chosen!r}: give a number of bytes, such as 4e9") from None
    return min(limit, _address_space_left() / 2)


def fits(n_bytes: float) -> bool:
    return n_bytes <= _ALWAYS_FITS or n_bytes <= memory_limit()


def require_memory(n_bytes: float, what: str, fix: str) -> None:
    if not fits(n_bytes):
        raise LimitError(
            f"{what} needs about {_readable(n_bytes)} of memory, and the limit is "
            f"{_readable(memory_limit())} (DSMODEL_MEMORY_LIMIT sets it, in bytes): {fix}"
        )


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many small objects and no cycles: the collector would rescan them for nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _readable(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.0f} MB"
