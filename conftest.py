"""The names that every docstring example may use."""

import numpy as np
import pytest

import dsmodel as ds


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(ds=ds, np=np)
