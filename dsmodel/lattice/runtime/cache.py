"""Keeping compiled kernels on disk. A fault in the cache costs a compilation, and never an answer."""

import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[2]
# Each pattern starts with plain text, which makes the search several times as fast.
_SIGNS_OF_COMPILED_CODE = (
    rb"@(\w+\.)*(\w*kernel|routine|inline)\b",
    rb"jit import (\([^)]*|.*)(kernel|routine|inline|addressable)",
    rb"jit\.(\w*kernel|routine|inline|addressable)",
    rb"import numba",
    rb"from numba",
    rb"ScalarFunction\(",
)
_HINTS = (
    b"jit",
    b"numba",
    b"ScalarFunction(",
)  # quicker to find, and in every file that has one of those signs
_IMPORTED_CONSTANT = re.compile(rb"from dsmodel\.([\w.]+) import (?:\([^)]*|.*)\b[A-Z][A-Z\d_]+\b")
_PREFIX = "dsmodel-kernels-"
_LAST_USED = "last-used-by-dsmodel"
_KEPT_SECONDS = 30 * 24 * 3600  # so that an installation which runs once a month keeps its kernels


class KernelCache(NullCache):
    """Stands in for numba's cache of one function, whose folder can be chosen only for the whole process."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._name = f"{function.__module__}.{function.__name__}-{function.__code__.co_firstlineno}"
        self._code, self._on_miss = function.__code__.co_code, on_miss

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise anything
            if folder := kernel_folder():
                key = signature, context.codegen().magic_tuple()
                digest, payload = _Files(str(folder), self._name, self._code).load(key)
                # Damaged machine code would crash, and a write that failed halfway can leave another signature's.
                if hashlib.sha256(payload).digest() == digest:
                    saved_key, parts = pickle.loads(payload)
                    if saved_key == key:
                        # Machine code needs none of numba's registries, and its runtime only if it names that.
                        if b"NRT_" in payload:
                            rtsys.initialize(context)
                        return CompileResult._rebuild(context, *parts)
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        folder = kernel_folder()
        if folder is None or compiled.library.has_dynamic_globals:  # addresses are good for one process
            return
        key = signature, compiled.codegen.magic_tuple()
        payload = dumps((key, compiled._reduce()))
        with suppress(Exception):
            _mark_used(folder)
            _Files(str(folder), self._name, self._code).save(key, (hashlib.sha256(payload).digest(), payload))


class _Files(IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        """A damaged index counts as empty, so that the next save replaces it."""
        try:
            index = dict(super()._load_index())
            ours = {self._data_name(number + 1) for number in range(len(index))}
            return index if set(index.values()) == ours else {}
        except Exception:
            return {}


@cache
def kernel_folder() -> Path | None:
    """The folder for this installation's kernels, or None if none can be written."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    user_caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("DSMODEL_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or Path(user_caches, "dsmodel")
    for shared in (False, True):
        with suppress(OSError):
            root = Path(tempfile.gettempdir(), f"dsmodel-{user}") if shared else Path(chosen).absolute()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if shared and root.stat().st_uid != user:  # a cache is code: trust no one else's
                continue
            folder = root / (_PREFIX + fingerprint(_PACKAGE))
            _mark_used(folder)
            tempfile.TemporaryFile(dir=folder).close()
            prune(root)
            return folder
    return None


def fingerprint(package: Path) -> str:
    """A name for all that the machine code depends on. A kernel holds copies of routines from other files."""
    digest = hashlib.sha256(repr((str(package), sys.version, numba.__version__, np.__version__)).encode())
    for path in compiled_sources(package):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def compiled_sources(package: Path) -> list[Path]:
    """The files that hold compiled code, and those whose constants they import, since numba freezes constants."""
    found = set()
    for path in package.rglob("*.py"):
        try:
            text = path.read_bytes()
        except OSError:  # such as an editor's lock, which is a link to nowhere
            continue
        if any(hint in text for hint in _HINTS) and any(re.search(sign, text) for sign in _SIGNS_OF_COMPILED_CODE):
            modules = (name.decode().replace(".", "/") for name in _IMPORTED_CONSTANT.findall(text))
            found |= {path, *(package / f"{module}.py" for module in modules)}
    return sorted(path for path in found if path.is_file())


def _mark_used(folder: Path) -> None:
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(exist_ok=True)
    (folder / _LAST_USED).touch()


def prune(root: Path) -> None:
    """Remove the kernels that nothing has used for long. Only a folder with our name and our mark is touched."""
    for mark in list(root.glob(f"{_PREFIX}{'[0-9a-f]' * 16}/{_LAST_USED}")):
        with suppress(OSError):
            if time.time() - mark.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(mark.parent)  # which refuses a symbolic link
