"""What the import contracts in pyproject.toml cannot express."""

import networkx as nx
import pytest


def test_the_modules_of_the_solvers_have_no_circle_of_imports():
    grimp = pytest.importorskip("grimp")
    graph = grimp.build_graph("dsmodel", exclude_type_checking_imports=True, cache_dir=None)
    modules = graph.find_descendants("dsmodel.solvers")
    imports = nx.DiGraph({module: graph.find_modules_directly_imported_by(module) & modules for module in modules})
    assert [circle for circle in nx.strongly_connected_components(imports) if len(circle) > 1] == []
