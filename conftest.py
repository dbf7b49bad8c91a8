"""The names that every docstring example may use, and bytecode for the processes that tests start."""

import compileall
from pathlib import Path

import numpy as np
import pytest

import dsmodel as ds


def pytest_configure(config):
    """Where Python is told to write no bytecode, each of some dozens of processes would compile the package again."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(ds.__file__).parent, quiet=2)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(ds=ds, np=np)
