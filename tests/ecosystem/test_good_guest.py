"""Living beside the user's numba and pandas, in a cgroup, and with a damaged cache."""

import os
import shutil

import numba
import pytest
from support.processes import run_python

from dsmodel.core.memory import cgroup_limits
from dsmodel.lattice.runtime import cache, jit


def double(t):
    return 2 * t


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: data[:20], lambda data: data[:500] + b"?" * 9 + data[509:]])
def test_a_damaged_cache_is_repaired(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(cache, "kernel_folder", lambda: tmp_path)
    jit.kernel(double)(1)
    (file,) = tmp_path.glob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert jit.kernel(double)(2) == 4
    again = jit.kernel(double)
    assert again(3) == 6 and again.stats.cache_hits


def test_a_failed_write_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "kernel_folder", lambda: tmp_path)
    shutil.rmtree(tmp_path)
    tmp_path.touch()
    assert jit.kernel(double)(2) == jit.addressable(double, "int64(int64)").ctypes(2) == 4


def test_only_our_unused_folders_are_pruned(tmp_path):
    old, recent, foreign = (tmp_path / name for name in (cache._PREFIX + "a" * 16, cache._PREFIX + "b" * 16, "c" * 16))
    for folder in (old, recent, foreign):
        cache._mark_used(folder)
    for folder in (old, foreign):
        os.utime(folder / cache._LAST_USED, (0, 0))
    cache.prune(tmp_path)
    assert set(tmp_path.iterdir()) == {recent, foreign}


def test_the_users_compilation_is_not_ours():
    before, nameless = jit.compile_seconds(), eval("lambda t: t * t", {})
    assert numba.njit(nameless)(3) == 9 and jit.compile_seconds() == before


def test_a_pairwise_model_without_the_compiler():
    code = """
        import dsmodel as ds, numpy as np
        from dsmodel.lattice.runtime import jit

        x = ds.Variable(8, domain=ds.Spin)
        print(ds.Minimize(-x[:-1] @ x[1:]).solve().value, jit.random_bits(np.array([2**63], np.uint64)))
    """
    bits = (2**63 * 6364136223846793005 + 1442695040888963407) % 2**64 >> 33
    assert run_python(code, NUMBA_DISABLE_JIT=1, PYTHONWARNINGS="error::RuntimeWarning") == f"-7.0 {bits}"


def test_pandas_imported_late_and_subclassed():
    code = """
        import dsmodel as ds

        x = type("Mine", (ds.Variable,), {})(2, domain=[1, 2])
        x.value = [1, 2]
        import pandas as pd

        Twice = type("Twice", (pd.DataFrame,), {"__matmul__": lambda self, other: 2 * self.dot(other)})
        print((pd.DataFrame([[3, 4]]) @ x).value, (Twice([[3, 4]]) @ x).value, pd.Series([3, 4]) @ [1, 2])
    """
    assert run_python(code) == "[11.] [22.] 11"


@pytest.mark.parametrize(
    ("line", "system", "file"),
    [("0::", "cgroup2 x rw", "memory.max"), ("4:memory:", "cgroup x rw,memory", "memory.limit_in_bytes")],
)
@pytest.mark.parametrize("top", ["", "/box"])
def test_the_limits_of_a_cgroup_and_its_ancestors(tmp_path, line, system, file, top):
    files = {
        "proc/self/cgroup": f"{line}{top}/job/step/task",
        "proc/self/mountinfo": f"1 2 0:3 {top or '/'} /sys/groups rw - {system}",
        f"sys/groups/job/{file}": "500",
        f"sys/groups/job/step/{file}": "max",
        f"sys/groups/job/step/task/{file}": "900",
        f"sys/groups/other/{file}": "1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cgroup_limits(tmp_path)) == [500, 900]


def test_a_model_that_needs_the_compiler_says_so():
    code = """
        import dsmodel as ds, numpy as np

        x, similarity = ds.Variable(40, boolean=True), np.random.default_rng(0).random((40, 40))
        try:
            ds.Problem(ds.Maximize(ds.sum(ds.max(similarity * x, axis=1))), [ds.sum(x) <= 3]).solve()
        except ds.ModelError as error:
            print(error)
    """
    assert "NUMBA_DISABLE_JIT" in run_python(code, NUMBA_DISABLE_JIT=1)
