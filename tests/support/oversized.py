"""Models whose plain form would need tens of gigabytes. Run them only in a process with a memory cap."""

import json
import resource

import numpy as np
from scipy import sparse

import dsmodel as ds

N = 60_000


def _solve(expr, **options):
    assert np.isfinite(ds.Minimize(expr).solve(time_limit=0.2, **options).value)


def _dense():
    wide = np.random.default_rng(0).normal(size=(5, N))
    return ds.sum_squares(wide @ ds.Variable(N, boolean=True) - 1)


def _outer_difference():
    x = ds.Variable(N, boolean=True)
    _solve(ds.sum(ds.abs(x[:, None] - x[None, :])) - x[0])


def _sparse_data():
    band = sparse.eye_array(N) - sparse.eye_array(N, k=1)
    x = ds.Variable(N, boolean=True)
    _solve(ds.sum_squares(band @ x - np.cos(np.arange(N))) + ds.quad_form(x, band))


def _coupled(domain):
    x = ds.Variable(3, domain=domain)
    return ds.square(ds.sum(x) - 7.5) + ds.sum_squares(x)


CASES = {
    "sparse data": _sparse_data,
    "huge integers": lambda: _solve(_coupled(ds.Integers(0, 10**9))),
    "huge integers, exact": lambda: _solve(_coupled(ds.Integers(0, 10**9)), method="exact"),
    "dense": lambda: _solve(_dense()),
    "dense, by min-cut": lambda: _solve(_dense(), method="dca-ls", inner="min-cut"),
    "dense, split": lambda: ds.decompose(_dense()),
    "outer difference": _outer_difference,
    "dense graph": lambda: ds.interaction_graph(_dense()),
    "fine grid": lambda: _solve(-_coupled(ds.Interval(0, 1, points=10**9)), method="dca-ls"),
    "tiny grid error": lambda: _solve(_coupled(ds.Interval(0, 1)), method="dca-ls", grid_error=1e-10),
}


def report(cap):
    """Cap this process's address space, then print how each case ends."""
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    outcomes = {}
    for name, run in CASES.items():
        try:
            run()
            outcomes[name] = "done"
        except (ds.ModelError, MemoryError) as error:
            refused = isinstance(error, ds.ModelError)
            outcomes[name] = f"{type(error).__name__ if refused else 'out of memory'}: {error}"
    print(json.dumps(outcomes))
