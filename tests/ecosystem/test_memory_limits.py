import json
import re
import sys

import pytest
from support.processes import run_python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")


@pytest.fixture(scope="module")
def outcomes():
    code = "from support.oversized import report; report(cap=4 * 2**30)"
    return json.loads(run_python(code, OPENBLAS_NUM_THREADS=1, DSMODEL_MEMORY_LIMIT=None))


@pytest.mark.parametrize("case", ["sparse data", "huge integers"])
def test_a_cheaper_route_is_taken(outcomes, case):
    assert outcomes[case] == "done"


@pytest.mark.parametrize(
    "case", ["huge integers, exact", "dense", "dense, by min-cut", "dense, split", "outer difference"]
)
def test_solved_or_refused_but_never_out_of_memory(outcomes, case):
    assert outcomes[case].startswith(("done", "LimitError"))


@pytest.mark.parametrize("case", ["dense graph", "fine grid", "tiny grid error"])
def test_a_refusal_gives_the_size_and_the_limit(outcomes, case):
    assert outcomes[case].startswith("LimitError")
    assert "limit" in outcomes[case]
    assert len(re.findall(r"\d[\d.,e+]*", outcomes[case])) >= 2


def test_the_environment_variable_lowers_the_limit():
    code = """
        import dsmodel as ds

        try:
            print(len(ds.interaction_graph(ds.square(ds.sum(ds.Variable(500, boolean=True))))))
        except ds.LimitError:
            print("refused")
    """
    assert run_python(code, DSMODEL_MEMORY_LIMIT=500_000) == "refused"
    assert run_python(code, DSMODEL_MEMORY_LIMIT=None) == "500"
