"""More time never hurts, jobs share one limit, and neither Ctrl-C nor a lost worker loses what was found."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from support.instances import SIGNS, regression_data, spin_glass
from support.processes import run_python

import dsmodel as ds
from dsmodel import jobs
from dsmodel.solvers import run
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


def test_a_job_that_waited_in_the_queue_gets_no_new_limit(monkeypatch):
    def noting(program, options, observe, run=run.run):
        limits[options.stream] = options.time_limit
        return run(program, options, observe)

    model, limits = spin_glass(80), {}
    monkeypatch.setattr(jobs, "_LATE_SECONDS", 60)
    monkeypatch.setattr(run, "run", noting)
    with Recording() as pool:
        model.solve(["limit"], n_jobs=3, executor=pool, time_limit=0.3)
    assert limits[2] <= max(0.3 - sum(future.result()[1].stats["seconds"] for future in pool.futures[:2]), 0)


def test_an_executor_that_never_starts_a_job_still_leaves_the_default_answer(monkeypatch):
    monkeypatch.setattr(Search, "seconds_left", property(lambda search: -1.0 if search.overtime else 1e3))

    class Busy:
        def submit(self, *args):
            return Future()

    model = spin_glass(80)
    default = model.solve()
    with pytest.warns(UserWarning, match="2 of 2 jobs had not reported"):
        result = model.solve(["limit"], n_jobs=2, executor=Busy(), time_limit=0.05)
    assert (result.stats["searches"], result.value) == (0, default.value)


def test_a_job_makes_way_for_those_that_wait_for_its_worker(rng, monkeypatch):
    def seconds_left(search):
        return -1.0 if search.overtime and search.options.stream == 2 else 1e3

    problem = partition(rng)
    with ThreadPoolExecutor(1) as pool:
        default = problem.solve(n_jobs=3, executor=pool)
        monkeypatch.setattr(jobs, "_LATE_SECONDS", 60)
        # Only the last job's time runs out, so the others must end of their own accord.
        monkeypatch.setattr(Search, "seconds_left", property(seconds_left))
        result = problem.solve(n_jobs=3, executor=pool, time_limit=0.3)
    assert result.stats["searches"] == 3 and result.value <= default.value


def test_a_callback_stops_an_executors_jobs(rng):
    problem, threads = partition(rng), []

    def enough(progress):
        threads.append(threading.current_thread())
        return True

    with ThreadPoolExecutor(2) as pool:
        assert problem.solve(n_jobs=2, executor=pool, time_limit=3600, callback=enough).status == "limit"
    assert threads == [threading.current_thread()]


def sparse_fit():
    (A, b), x, weight = regression_data(40), ds.Variable(40, domain=SIGNS), ds.Parameter()
    return ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + weight * ds.l0(x))), weight


def test_ctrl_c_gives_a_lost_stretch_the_points_that_were_found(monkeypatch):
    class Interrupted:
        """It runs the first job, and Ctrl-C ends the other."""

        def submit(self, function, signals, job, task):
            future = Future()
            future.set_exception(KeyboardInterrupt()) if job else future.set_result(function(signals, job, task))
            return future

    problem, weight = sparse_fit()
    results = problem.path(weight, [2, 1, 1, 1], n_jobs=2, executor=Interrupted())
    assert results[-1].stats["interrupted"]
    assert [result.value for result in results[2:]] == [results[1].value] * 2


def test_a_timed_path_begins_with_the_default_one(monkeypatch):
    problem, weight = sparse_fit()
    default = [[record[:2] for record in result.history] for result in problem.path(weight, [8, 4, 2, 1])]
    monkeypatch.setattr(Search, "seconds_left", property(lambda search: -1.0 if search.overtime else 1e3))
    for history, result in zip(default, problem.path(weight, [8, 4, 2, 1], time_limit=1e3)):
        assert [record[:2] for record in result.history[: len(history)]] == history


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
