"""The kinds of gate in a circuit, one to a file. `base.Gate` lists the facts that a kind can state."""

from dsmodel.canonical.gates.apply import Apply
from dsmodel.canonical.gates.base import Gate, OneAtATime
from dsmodel.canonical.gates.dimension import Dimension
from dsmodel.canonical.gates.largest import Largest
from dsmodel.canonical.gates.log_det import LogDet
from dsmodel.canonical.gates.maximum import Maximum
from dsmodel.canonical.gates.oracle import Oracle
from dsmodel.canonical.gates.product import Product
from dsmodel.canonical.gates.table import Rank, Table

__all__ = [
    "Apply",
    "Dimension",
    "Gate",
    "Largest",
    "LogDet",
    "Maximum",
    "OneAtATime",
    "Oracle",
    "Product",
    "Rank",
    "Table",
]
