"""Pictures of models and of their solutions. Drawing needs matplotlib: `pip install ".[plots]"`.

Each function draws on the axes that it is given, or on a new figure, and returns the Axes (the Figure, if it
has several panels). None calls `show()` or changes a variable's value.

>>> x = ds.Variable(2, domain=range(5), name="x")
>>> ds.plots.mixed_differences(abs(x[0] - x[1])).get_xlabel()
'x[0]'
"""

from dsmodel.plots.gains import greedy_gains
from dsmodel.plots.graph import interaction_graph
from dsmodel.plots.pair_maps import mixed_differences, split
from dsmodel.plots.parameter_path import path
from dsmodel.plots.polytope import base_polytope
from dsmodel.plots.progress import convergence, history
from dsmodel.plots.step import dca_step
from dsmodel.plots.surface import extension

__all__ = [
    "interaction_graph",
    "mixed_differences",
    "split",
    "extension",
    "dca_step",
    "history",
    "convergence",
    "path",
    "greedy_gains",
    "base_polytope",
]
