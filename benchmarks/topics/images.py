"""Models of whole images, each measured in a new process, where fresh memory costs as much as arithmetic."""

import json
import math
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import instances
from benchmarks.harness import Settings
from benchmarks.problems import Array
from benchmarks.report import Row, duration, linear_growth, memory_under, time_against
from benchmarks.topics.startup import python

# NumPy and the data are loaded off the clock. Every other import is inside `solve`, and so on the first solve's clock.
SCRIPT = """
import json, re, resource, sys, time
import numpy as np
{solve}
def peak():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
data = np.load({path!r})
if {loaded}:
    solve(data[:40, :40])
before, seconds, peaks = peak(), [], []
for _ in range(2):
    began = time.perf_counter()
    x, status = solve(data)
    seconds.append(time.perf_counter() - began)
    peaks.append(peak())
np.save({path!r}, x)
print(json.dumps([*seconds, before, peaks[0], status]))
"""

PYMAXFLOW = """
def solve(costs):
    import maxflow
    graph = maxflow.GraphFloat(costs.size, 2 * costs.size)
    nodes = graph.add_grid_nodes(costs.shape)
    graph.add_grid_edges(nodes, 1.5, np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]), symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(costs, 0), np.maximum(-costs, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes), "optimal"
"""

BINARY = """
def solve(costs):
    import dsmodel as ds
    x = ds.Variable(costs.shape, boolean=True)
    {}
    result = ds.Minimize(f).solve()
    return result[x], result.status
"""

PLAIN = "f = ds.sum(costs * x) + 1.5 * ds.total_variation(x)"
# Each is the same function of x, up to a constant.
SPELLINGS = {
    "a weight for each edge": (
        "steps = [ds.abs(ds.diff(x, axis=k)) for k in (0, 1)]; "
        "f = ds.sum(costs * x) + sum(ds.sum(np.full(step.shape, 1.5) * step) for step in steps)"
    ),
    "`!=`": "f = ds.sum(costs * x) + 1.5 * (ds.sum(x[:-1] != x[1:]) + ds.sum(x[:, :-1] != x[:, 1:]))",
    "`table`": "f = ds.sum(ds.table(np.stack([-costs / 2, costs / 2], axis=-1), x)) + 1.5 * ds.total_variation(x)",
    "`cut`": (
        "import scipy.sparse as sp; path = sp.eye_array(len(costs), k=1); "
        "f = ds.sum(costs * x) + ds.cut(1.5 * sp.kronsum(path + path.T, path + path.T, 'csr'), x)"
    ),
    "spins": (
        "s = ds.Variable(costs.shape, domain=ds.Spin); x = (s + 1) / 2; "
        "f = ds.sum(costs * x) - 0.75 * (ds.sum(s[:-1] * s[1:]) + ds.sum(s[:, :-1] * s[:, 1:]))"
    ),
}

# The callback ends the search at the start, before it has built its tables. So those are built afterwards.
LABELS = """
def solve(costs):
    import dsmodel as ds
    from dsmodel.lattice.function import LatticeFunction
    x, image = ds.Variable(costs.shape[:2], domain=range(costs.shape[2])), costs[:, :, 0]
    steps = [ds.diff(x, axis=k) for k in (0, 1)]
    problem = ds.Problem(ds.Minimize({}))
    result = problem.solve(start={{x: np.zeros(x.shape)}}, callback=lambda progress: True)
    terms = problem._compiler.program().objective
    LatticeFunction.of(terms, terms.entries.grid, np.zeros(x.size))
    return result[x], result.status
"""
LABEL_MODELS = {
    "`table` and truncation": "ds.sum(ds.table(costs, x)) + sum(ds.sum(ds.minimum(ds.abs(d), 3)) for d in steps)",
    "truncated squares and `l0`": "ds.sum(ds.minimum(ds.square(x - image), 30)) + sum(ds.l0(d) for d in steps)",
}
MOST_NANOSECONDS = 100


class Run(NamedTuple):
    first: float
    later: float
    megabytes_before: float
    megabytes: float
    status: str
    point: Array


@cache
def _bytecode_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def in_new_process(solve: str, data: Array, loaded: bool, repeats: int) -> Run:
    """The best times of so many processes. If `loaded`, a corner of the data is solved first, off the clock."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "data.npy")
        # pip compiles what it installs to bytecode, which a checkout or another installer may lack.
        installed = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": _bytecode_folder().name}
        for _ in range(repeats):
            np.save(path, data)
            printed = python(SCRIPT.format(solve=solve, path=path, loaded=loaded), **installed)
            runs.append(Run(*json.loads(printed), np.load(path)))  # type: ignore[call-arg]
    return runs[-1]._replace(first=min(run.first for run in runs), later=min(run.later for run in runs))


def segmentation(settings: Settings) -> Iterator[Row]:
    """A million-pixel model with `total_variation`, beside hand-written PyMaxflow."""
    seed, repeats = settings.seeds(1)[0], 1 if settings.quick else 3
    small, image = (instances.segmentation(seed, side) for side in (316, 1000))
    model, work = BINARY.format(PLAIN), "segmentation, 1000 x 1000"
    for solve in (model, PYMAXFLOW):  # to fill the caches of kernels and of bytecode
        in_new_process(solve, small.costs, False, 1)
    ours, theirs = (in_new_process(solve, image.costs, False, repeats) for solve in (model, PYMAXFLOW))
    value, peer_value = image.value(ours.point), image.value(1.0 * theirs.point)
    proved = ours.status == "optimal" and math.isclose(value, peer_value, rel_tol=1e-9)
    yield Row(work, f"{value:,.2f}, {ours.status}", f"PyMaxflow: {peer_value:,.2f}", None, "optimal", proved)
    first = f"{work}: first solve of a process, with each side's imports but NumPy, and the loading of kernels"
    yield time_against(first, ours.first, "PyMaxflow", theirs.first, 2)
    yield memory_under(f"{work}: peak memory of that process", ours.megabytes, 400)
    ours, theirs = (in_new_process(solve, image.costs, True, repeats) for solve in (model, PYMAXFLOW))
    yield time_against(f"{work}: first solve after one of 40 x 40", ours.first, "PyMaxflow", theirs.first, 2)
    yield time_against(f"{work}: a later solve", ours.later, "PyMaxflow", theirs.later, 2)
    yield from _growth(
        "segmentation, 316 x 316 to 1000 x 1000", in_new_process(model, small.costs, True, repeats), ours
    )
    if not settings.quick:
        large = in_new_process(model, instances.segmentation(seed, 3162).costs, True, 1)
        yield from _growth("segmentation, 1000 x 1000 to 3162 x 3162", ours, large)


def _growth(work: str, small: Run, large: Run) -> Iterator[Row]:
    yield linear_growth(f"{work}: time", small.first, large.first)
    added = (max(run.megabytes - run.megabytes_before, 1.0) for run in (small, large))
    yield linear_growth(f"{work}: added memory", *added)


def spellings(settings: Settings) -> Iterator[Row]:
    """The million-pixel model in other spellings, as the first solve after a small one."""
    image, repeats = instances.segmentation(settings.seeds(1)[0], 1000), 1 if settings.quick else 3
    theirs = in_new_process(PYMAXFLOW, image.costs, True, repeats)
    for name, formula in SPELLINGS.items():
        ours = in_new_process(BINARY.format(formula), image.costs, True, repeats)
        if ours.status != "optimal" or not math.isclose(image.value(ours.point), image.value(1.0 * theirs.point)):
            raise AssertionError(f"with {name}, dsmodel ends {ours.status} at {image.value(ours.point)}")
        measured, peer = f"{duration(ours.first)}, {ours.megabytes:.0f} MB", f"PyMaxflow: {duration(theirs.first)}"
        yield Row(f"segmentation, 1000 x 1000, with {name}", measured, peer, ours.first / theirs.first)


def label_set_up(settings: Settings) -> Iterator[Row]:
    """All but the search of a model with a label for each pixel: building, compiling, tabulating and reading out."""
    rng = np.random.default_rng(settings.seeds(1)[0])
    for shape in ((125, 200, 16), (400, 600, 32)):
        costs = shape[2] * rng.random(shape)
        for name, formula in LABEL_MODELS.items():
            run = in_new_process(LABELS.format(formula), costs, True, 1 if settings.quick else 3)
            each, added = run.first / costs.size * 1e9, run.megabytes - run.megabytes_before
            yield Row(
                f"set-up of {' x '.join(map(str, shape[:2]))} pixels with {shape[2]} labels, {name}",
                f"{each:.0f} ns for each pixel and label, {added:.0f} MB more",
                target=f"under {MOST_NANOSECONDS} ns",
                met=each < MOST_NANOSECONDS,
            )
