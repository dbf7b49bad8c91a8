"""Small random models for the relaxations. Each module has `FAMILIES`: functions from a generator to a `Sample`."""

import importlib
import pkgutil
from typing import NamedTuple

import numpy as np


class Sample(NamedTuple):
    """Real entries are tried on a coarse grid, and at `points`: columns such as the exact fit on each support."""

    problem: object
    points: np.ndarray | None = None


def families():
    modules = (importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    return {family.__name__: family for module in modules for family in module.FAMILIES}
