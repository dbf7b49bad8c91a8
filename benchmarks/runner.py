"""Runs each benchmark in a process of its own: peers' libraries clash, and peak memory is per process."""

import multiprocessing
import os
import sys
import time
from collections.abc import Sequence

from benchmarks.harness import Benchmark, Settings
from benchmarks.readers import DataError
from benchmarks.report import HEADER, Row

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def print_rows(benchmark: Benchmark, settings: Settings) -> None:
    try:
        for row in benchmark.measure(settings):
            print(row, flush=True)
    except DataError as error:
        sys.exit(f"{benchmark.name}: {error}")


def run(benchmarks: Sequence[Benchmark], settings: Settings) -> int:
    """Print the table, and return the exit status."""
    # A spawned child starts a new interpreter, so it sees these before it loads NumPy.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    context = multiprocessing.get_context("spawn")
    status = 0
    print(HEADER, flush=True)
    for benchmark in benchmarks:
        if benchmark.needs_data and settings.data is None:
            print(Row(benchmark.name, "skipped: needs --data FOLDER"), flush=True)
            continue
        began = time.perf_counter()
        child = context.Process(target=print_rows, args=(benchmark, settings), name=benchmark.name)
        child.start()
        child.join()
        settings.note(f"{benchmark.name} took {time.perf_counter() - began:.0f} s")
        if child.exitcode:
            print(Row(benchmark.name, f"FAILED with exit code {child.exitcode}", met=False), flush=True)
            status = 1
    return status
