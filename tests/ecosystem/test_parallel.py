"""Independent searches on cores, executors and a real Dask cluster."""

import multiprocessing
import os
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from support.instances import SIGNS, least_squares, regression_data, spin_glass

import dsmodel as ds


class CountingPool(ThreadPoolExecutor):
    """Counts its tasks, and loses the first `lost` of them as a dead process would."""

    def __init__(self, lost=0):
        super().__init__(2)
        self.lost, self.submitted = lost, 0

    def submit(self, fn, /, *args, **kwargs):
        self.submitted += 1
        if self.submitted > self.lost:
            return super().submit(fn, *args, **kwargs)
        future = Future()
        future.set_exception(BrokenProcessPool("the worker died"))
        return future


class DieOnce(WorkerPlugin):
    """Ends the process of the first worker that starts a task."""

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **kwargs):
        if finish == "executing":
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


def answer(**options):
    model = spin_glass(80)
    return model.solve(seed=3, n_jobs=2, **options)[model.x].tolist()


def path_values(**options):
    A, b = regression_data(20)
    x, lam = ds.Variable(20, domain=SIGNS), ds.Parameter()
    problem = ds.Problem(ds.Minimize(ds.sum_squares(A @ x - b) + lam * ds.l0(x)))
    return [result.value for result in problem.path(lam, [8, 4, 2, 1], n_jobs=2, **options)]


@pytest.fixture(scope="module")
def local_answer():
    return answer()


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_local_cores_repeat_their_answer(local_answer):
    assert answer() == local_answer


def test_a_thread_pool_is_used_and_left_open(local_answer):
    with CountingPool() as pool:
        assert answer(executor=pool) == local_answer
        assert pool.submitted >= 2
        assert path_values(executor=pool) == path_values()


def test_a_process_pool_gives_the_same_answer(local_answer):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert answer(executor=pool) == local_answer


def test_a_lost_task_does_not_cost_the_answer():
    with CountingPool(lost=1) as pool, pytest.warns(UserWarning, match="1 of 2 jobs were lost"):
        answer(executor=pool)
        assert pool.submitted >= 2


def test_constraints_starts_and_lambdas_reach_the_workers():
    def constraints(m, x):
        return [m.function(lambda v: float(v[0] + v[1]), x[:2]) >= 1, m.l0(x) <= 5]

    least_squares(25, constraints=constraints).solve(n_jobs=2, start=np.eye(25)[0])


def test_dask_gives_the_same_answers(client, local_answer):
    assert answer(executor=client) == local_answer
    assert path_values(executor=client) == path_values()


def test_a_killed_dask_worker_does_not_cost_the_answer(client, tmp_path):
    client.register_plugin(DieOnce(tmp_path / "died"), name="die-once")
    answer(executor=client)
    assert (tmp_path / "died").exists()


def test_processes_and_a_cluster_share_a_proof(client):
    model = spin_glass(76, seed=2)
    alone = model.solve(["optimal"], method="exact").value
    for executor in None, client:
        assert model.solve(["optimal"], method="exact", n_jobs=2, executor=executor).value == pytest.approx(alone)
