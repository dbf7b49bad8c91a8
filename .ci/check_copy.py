"""Fail unless `dsmodel` is this environment's own copy, is typed, and runs on its declared dependencies."""

import re
import sys
from importlib import metadata
from pathlib import Path

import dsmodel as ds


def canonical(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def required_by(root: str) -> set[str]:
    """The distributions that a plain `pip install` of `root` brings."""
    found, waiting = set(), [root]
    while waiting:
        name = waiting.pop()
        if name in found:
            continue
        found.add(name)
        try:
            waiting += [canonical(line) for line in metadata.requires(name) or () if "extra ==" not in line]
        except metadata.PackageNotFoundError:  # needed only on another platform
            continue
    return found


package = Path(ds.__file__).parent
assert package.is_relative_to(sys.prefix), f"dsmodel was imported from {package}"
assert (package / "py.typed").exists(), "py.typed was not installed"

# The dependencies are borrowed from a development environment, so hide those that a user would not have.
declared = required_by("dsmodel")
for module, owners in metadata.packages_distributions().items():
    if module not in sys.modules and not declared & set(map(canonical, owners)):
        sys.modules[module] = None

x = ds.Variable(3, domain=[-1, 0, 1])
objective = ds.Minimize(ds.sum_squares(x - [1, 0.2, -1]) + 0.1 * ds.l0(x))
assert objective.solve(verbose=True)[x].tolist() == [1, 0, -1]
assert ds.interaction_graph(x[0] * x[1]).number_of_edges() == 1
