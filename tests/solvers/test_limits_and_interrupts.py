"""More time never hurts, jobs share one limit, and neither Ctrl-C nor a lost worker loses what was found."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from support.instances import spin_glass
from support.processes import run_python

import dsmodel as ds
from dsmodel.solvers.search import Search


def partition(rng):
    return ds.Problem(ds.Minimize(ds.square(rng.integers(1, 10**9, 40) @ ds.Variable(40, domain=ds.Spin))))


def portfolio(rng):
    risks, x, held = rng.normal(size=(30, 12)), ds.Variable(12, bounds=(0, 1)), ds.Variable(12, boolean=True)
    limits = [ds.sum(x) == 1, ds.sum(held) == 4, x <= held, x >= 0.05 * held]
    return ds.Problem(ds.Minimize(ds.sum_squares(risks @ x) - rng.random(12) @ x), limits)


def parts(rng):
    return ds.Problem(ds.Minimize(ds.sum_squares(rng.random((2, 30)) @ ds.Variable((30, 3), domain=ds.Spin))))


@pytest.mark.parametrize("build", [partition, portfolio, parts])
def test_a_timed_search_begins_with_the_default_one(build, rng, monkeypatch):
    problem = build(rng)
    default = [record[:2] for record in problem.solve().history]
    # The clock stands still until the default effort is spent, and then runs out.
    monkeypatch.setattr(Search, "seconds_left", property(lambda search: -1.0 if search.overtime else 1e3))
    assert [record[:2] for record in problem.solve(time_limit=1e3).history] == default


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.futures = []

    def submit(self, *args, **options):
        self.futures.append(super().submit(*args, **options))
        return self.futures[-1]


def test_a_job_that_waited_in_the_queue_gets_no_new_limit():
    model = spin_glass(80)
    model.solve()
    with Recording() as pool:
        model.solve(["limit"], n_jobs=3, executor=pool, time_limit=0.3)
    later = [future.result()[1] for future in pool.futures[1:] if not future.cancelled()]
    assert len(pool.futures) == 3
    assert not any("annealing" in outcome.stats["stages"] for outcome in later)


def test_an_executor_that_never_starts_a_job_still_leaves_an_answer():
    class Busy:
        def submit(self, *args):
            return Future()

    assert spin_glass().solve(["limit"], n_jobs=2, executor=Busy(), time_limit=0.05).stats["searches"] == 0


@pytest.mark.parametrize("options", ["{}", "dict(executor=ThreadPoolExecutor(2))"])
def test_ctrl_c_returns_what_the_jobs_found(options):
    code = f"""
        import signal, threading, time
        from dsmodel import jobs
        from concurrent.futures import ThreadPoolExecutor
        from support.instances import spin_glass

        signal.signal(signal.SIGINT, signal.default_int_handler)
        model, options = spin_glass(100), {options}
        default = model.solve(n_jobs=2, **options).value

        def interrupt(self):
            while not self.signals.is_set("1"):
                time.sleep(0.01)
            time.sleep(0.5)
            signal.raise_signal(signal.SIGINT)

        def start(self, tasks, start=jobs.Jobs.start):
            start(self, tasks)
            threading.Thread(target=interrupt, args=[self], daemon=True).start()

        jobs.Jobs.start, jobs._PARTING_SECONDS = start, 60
        result = model.solve(["limit"], n_jobs=2, time_limit=120, **options)
        print(result.stats["searches"], result.stats["interrupted"], result.value <= 0.9 * default < 0)
    """
    assert run_python(code) == "2 True True"


def test_highs_stops_with_the_solve(rng, monkeypatch):
    def running():
        return [thread for thread in threading.enumerate() if thread.name == "dsmodel-highs"]

    def interrupt_highs(search, work):
        search.work += work
        if running():
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "spend", interrupt_highs)
    weights, x = rng.integers(100, size=(6, 50)), ds.Variable(50, boolean=True)
    split = ds.Minimize(ds.norm1(weights @ x - weights.sum(axis=1) // 2))  # a market split: hours for a tree
    assert split.solve("exact", time_limit=120).stats["interrupted"]
    for thread in running():
        thread.join(60)
    assert not running()


@pytest.mark.parametrize("n_jobs", [None, -2, np.int64(1)])
def test_joblibs_counts_of_jobs(n_jobs, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    assert "searches" not in spin_glass().solve(n_jobs=n_jobs).stats


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_backends(backend):
    code = f"""
        import joblib
        from support.instances import spin_glass

        model = spin_glass()
        model.solve()
        with joblib.parallel_config({backend!r}, n_jobs=2):
            print(model.solve(n_jobs=None).stats["searches"])
    """
    assert run_python(code) == "2"
