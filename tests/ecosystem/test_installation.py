"""Lazy imports, optional packages, and kernel caches in awkward places."""

import shutil

import pytest
from support.processes import PACKAGE, output_of, run_python, start_python

SOLVE = """
    import dsmodel as ds

    x = ds.Variable(30, domain=ds.Spin)
    print(round(ds.Minimize(x[0] - x[:-1] @ x[1:]).solve(method="dca-ls").value))
"""
# A model that needs a single kernel.
ONE_KERNEL = """
    import dsmodel as ds, numpy as np

    x = ds.Variable(3)
    fit = ds.sum_squares(np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]) @ x - [7, 0, 2, 1])
    print(round(ds.Problem(ds.Minimize(fit), [ds.l0(x) <= 1]).solve().value))
"""


def test_importing_loads_nothing_heavy():
    loaded = set(run_python("import sys, dsmodel; print(*sys.modules)").split())
    assert "dsmodel" in loaded
    assert not loaded & {"sympy", "networkx", "numba", "matplotlib", "pandas", "dimod", "dask", "distributed"}


def test_optional_packages_are_not_needed():
    block = """
    import sys

    sys.modules.update(dict.fromkeys(["pandas", "dimod", "dask", "distributed", "matplotlib"]))
    """
    assert run_python(block + SOLVE) == "-30"


def test_a_later_process_loads_neither_the_compiler_nor_what_its_model_does_not_need():
    _, later = (set(run_python(SOLVE + "    import sys; print(*sys.modules)").split()) for _ in range(2))
    assert "-30" in later
    assert not later & {"numba.np.linalg", "scipy.optimize", "scipy.special", "highspy", "joblib", "sympy"}


@pytest.fixture
def unwritable(tmp_path):
    """A copy of the package and a home where no cache folder can be made, not even by root."""
    copy = shutil.copytree(PACKAGE, tmp_path / "dsmodel", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    return {"package_root": tmp_path, "HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": tmp_path}


def test_kernels_compile_with_no_cache_and_in_two_processes_at_once(unwritable, tmp_path):
    caches = [None, tmp_path / "cache", tmp_path / "cache"]
    processes = [
        start_python(ONE_KERNEL, DSMODEL_CACHE_DIR=cache, NUMBA_CACHE_DIR=None, **unwritable) for cache in caches
    ]
    assert [output_of(process).splitlines()[-1] for process in processes] == ["5"] * 3
    assert any((tmp_path / "cache").rglob("*.nbi"))
