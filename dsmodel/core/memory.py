"""Refusing an allocation before the operating system does."""

import gc
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath

from dsmodel.core.errors import LimitError, ModelError

_ALWAYS_FITS = 2**22  # bytes: not worth asking the system about
# For each version of cgroups, by its type of file system: where it is usually mounted, and the file with the limit.
_CGROUPS = {"cgroup2": ("/sys/fs/cgroup", "memory.max"), "cgroup": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")}


@cache
def _machine_bytes() -> float:
    known = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))] if hasattr(os, "sysconf") else []
    return min([*known, *cgroup_limits(Path("/"))], default=2.0**34)


def cgroup_limits(root: Path) -> Iterator[float]:
    """The limits of this process's cgroup and of its ancestors, each of which binds. `root` holds proc and sys."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if path and (not controllers or "memory" in controllers.split(",")):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, top, mount in _cgroup_mounts(root):
        group = groups.get(kind, PurePosixPath(top))
        # A container may show only a subtree, and a group outside it cannot be read.
        steps = group.relative_to(top).parts if group.is_relative_to(top) and ".." not in group.parts else ()
        for depth in range(len(steps) + 1):
            limit = _lines(root.joinpath(mount.lstrip("/"), *steps[:depth], _CGROUPS[kind][1]))
            yield from (float(text) for text in limit if text.isdecimal())  # "max" means no limit


def _cgroup_mounts(root: Path) -> list[tuple[str, str, str]]:
    """For each mount that can hold a memory limit: its kind, the group at its top, and its folder."""
    mounts = []
    for line in _lines(root / "proc/self/mountinfo"):
        place, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] == "cgroup2" or (system[0] == "cgroup" and "memory" in system[-1].split(",")):
            top, mount = (re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path) for path in place[3:5])
            mounts.append((system[0], top, mount))
    return mounts or [(kind, "/", mount) for kind, (mount, _) in _CGROUPS.items()]


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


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
def collector_paused(lasting: bool = False) -> Iterator[None]:
    """For work that makes many small objects and no cycles: the collector would rescan them for nothing.

    The collector serves the whole process, so it is left alone if another thread could notice. `lasting` objects,
    such as an import makes, go straight to the oldest generation, which spares them two scans on the way.
    """
    if threading.active_count() > 1 or not gc.isenabled():
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        if lasting and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def _readable(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.0f} MB"
