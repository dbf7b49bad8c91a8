"""What a new process pays before its first answer."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.harness import Settings
from benchmarks.report import Row, duration, time_under

IMPORT = """
import sys, time
began = time.perf_counter()
import dsmodel
print(time.perf_counter() - began)
print(*sorted({"sympy", "networkx", "numba", "matplotlib"} & set(sys.modules)))
"""

# Too many entries to enumerate, so the search kernels are needed.
SMALL_MODEL = """
import numpy as np
import dsmodel as ds
rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 40)), rng.standard_normal(30)
x = ds.Variable(40, domain=[-1, 0, 1])
result = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + 0.1 * ds.l0(x))).solve()
assert np.isclose(result.value, np.square(A @ x.value - b).sum() + 0.1 * np.count_nonzero(x.value))
import time
print(time.time())
"""


def python(script: str, **environment: str) -> str:
    """Run a script in a new interpreter, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"the script failed:\n{done.stderr}")
    return done.stdout


def import_time(settings: Settings) -> Iterator[Row]:
    """`import dsmodel` in a new process."""
    runs = [python(IMPORT).split() for _ in range(5)]
    settings.note(f"seconds: {', '.join(run[0][:5] for run in runs)}")
    yield time_under("`import dsmodel`", statistics.median(float(run[0]) for run in runs), 0.5)
    loaded = runs[0][1:]
    yield Row("heavy libraries loaded by the import", ", ".join(loaded) or "none", target="none", met=not loaded)


def seconds_to_answer(**environment: str) -> tuple[float, float]:
    """From the start of a process until it has solved the small model, and until it has ended."""
    began = time.time()
    return float(python(SMALL_MODEL, **environment)) - began, time.time() - began


def kernels(settings: Settings) -> Iterator[Row]:
    """A small model in a new process, with an empty kernel cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        # pip compiles what it installs to bytecode, which a checkout or another installer may lack.
        installed = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        python("import dsmodel.problem, dsmodel.solvers.run, numba; numba.njit(lambda: 0)()", **installed)
        (cold, _), *later = (seconds_to_answer(DSMODEL_CACHE_DIR=cache, **installed) for _ in range(6))
    warm, ended = map(statistics.median, zip(*later, strict=True))
    settings.note(f"first process {cold:.2f} s, later ones {warm:.2f} s")
    yield time_under("compiling the kernels for least squares with `l0`", cold - warm, 30)
    yield time_under("a later process, from its start to a solved small model", warm, 1)
    yield Row("the same, to the end of the process", duration(ended))
