"""What holds for all the pictures: names, axes, side effects and refusals."""

import subprocess
import sys

import numpy as np
import pytest

import dsmodel as ds

PANELS = {"split": 3, "dca_step": 3}
OF_SETS = ("greedy_gains", "base_polytope")


def domain_for(picture):
    return [1, 3] if picture in OF_SETS else range(4)


def draw(picture, x, **where):
    lam = ds.Parameter(value=1, name=x.name)
    expr, before = ds.sin(x[0] * x[1]) + lam * ds.l0(x), x.value
    if picture in OF_SETS:
        picks = [[1, 0]] if picture == "greedy_gains" else []
        return getattr(ds.plots, picture)(ds.max(x), *picks, **where)
    if picture not in ("history", "convergence", "path"):
        return getattr(ds.plots, picture)(expr, **where)
    results = ds.Problem(ds.Minimize(expr)).path(lam, [0.1, 1])
    x.value = before
    arguments = (results, lam, x) if picture == "path" else (results[0],)
    return getattr(ds.plots, picture)(*arguments, **where)


@pytest.mark.parametrize("picture", ds.plots.__all__)
def test_it_draws_on_given_axes_and_changes_no_value(picture, plt):
    figure, count = plt.figure(), PANELS.get(picture, 1)
    axes = figure.subplots(1, count, subplot_kw={"projection": "3d" if picture == "extension" else None})
    x = ds.Variable(2, domain=domain_for(picture))
    x.value = [3, 1]
    returned = draw(picture, x, **{"axes" if count > 1 else "ax": axes})
    assert returned is (figure if count > 1 else axes)
    assert plt.get_fignums() == [figure.number]
    assert x.value.tolist() == [3, 1]
    assert ">>>" in getattr(ds.plots, picture).__doc__


@pytest.mark.parametrize("picture", sorted(set(ds.plots.__all__) - {"history", "convergence"}))
def test_names_show_as_text(picture, plt, tmp_path):
    figure = draw(picture, ds.Variable(2, domain=domain_for(picture), name="_<b>$a_b_$")).figure
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "picture.svg")
    prefix = "gain of " if picture == "base_polytope" else ""
    assert f">{prefix}_&lt;b&gt;$a_b_$[1]<" in (tmp_path / "picture.svg").read_text()


x = ds.Variable(3, domain=range(3), name="x")
other = ds.Variable(2, domain=ds.Interval(0, 1), name="other")
huge = ds.Variable(10**4, domain=range(100))
F = x[0] * x[1] * x[2]
forbidding = ds.table(np.where(np.eye(3), np.inf, 0), x[0], x[1])
z = ds.Variable(3, boolean=True, name="z")
REFUSALS = {
    "give a positive number": lambda: ds.plots.mixed_differences(F, x[0], x[1], limit=0),
    r"x\[0\] does not have just two values": lambda: ds.plots.base_polytope(F),
    r"other\[0\] does not have just two values": lambda: ds.plots.greedy_gains(ds.sum(other), [0]),
    "set function, but 3 has no entries": lambda: ds.plots.base_polytope(3),
    "variables have 4": lambda: ds.plots.base_polytope(ds.max(ds.Variable(4, boolean=True))),
    r"z\[0\] and z\[2\] raise each other's": lambda: ds.plots.base_polytope(z[0] * z[1] * z[2] + z[0] * z[2]),
    "is inf on some set": lambda: ds.plots.greedy_gains(ds.nearest([[1, 2, 3]], z), [0]),
    "result has no picks": lambda: ds.plots.greedy_gains(ds.max(z), ds.Maximize(ds.max(z)).solve()),
    "no picks to draw": lambda: ds.plots.greedy_gains(ds.max(z), []),
    "picks is a set": lambda: ds.plots.greedy_gains(ds.max(z), {0, 1}),
    "True is not one entry": lambda: ds.plots.greedy_gains(ds.max(z), [True, False]),
    "no entry 3": lambda: ds.plots.greedy_gains(ds.max(z), [3]),
    r"z\[1\] is picked twice": lambda: ds.plots.greedy_gains(ds.max(z), [1, z[1]]),
    "3,000 picks": lambda: ds.plots.greedy_gains(ds.max(ds.Variable(3000, boolean=True)), range(3000)),
    r"name both, as in split\(expr, x\[0\], x\[1\]\)": lambda: ds.plots.split(F),
    "0 is not one entry": lambda: ds.plots.split(F, 0, 1),
    r"x\[0\] \+ 1 is not one entry": lambda: ds.plots.split(F, x[0] + 1, x[1]),
    "two different": lambda: ds.plots.split(F, x[2], x[-1]),
    "other is not in the expression": lambda: ds.plots.split(F, x[0], other[0]),
    "must be a scalar": lambda: ds.plots.split(x),
    "has fewer": lambda: ds.plots.split(ds.Variable(domain=ds.Spin)),
    "only one value": lambda: ds.plots.split(ds.sum(ds.Variable(2, domain=[1]))),
    "give a dict": lambda: ds.plots.split(F, x[0], x[1], at=[0, 0, 0]),
    "outside its domain": lambda: ds.plots.split(F, x[0], x[1], at={x: [0, 0, 7]}),
    "has 3 panels": lambda: ds.plots.split(F, x[0], x[1], axes=[1, 2, 3]),
    "log": lambda: ds.plots.mixed_differences(ds.log(x[0] - x[1]), x[0], x[1]),
    "give one matplotlib Axes": lambda: ds.plots.interaction_graph(F, ax="left"),
    "no entries": lambda: ds.plots.interaction_graph(3),
    "10,000 entries": lambda: ds.plots.interaction_graph(ds.sum(huge)),
    "is an interval": lambda: ds.plots.extension(ds.prod(other)),
    "has 100 values": lambda: ds.plots.extension(ds.sum(huge), huge[0], huge[1]),
    "extension needs finite values": lambda: ds.plots.extension(forbidding, x[0], x[1]),
    "dca_step needs finite values": lambda: ds.plots.dca_step(forbidding),
    "is a range": lambda: ds.plots.dca_step(ds.prod(other)),
    "990,000 steps": lambda: ds.plots.dca_step(ds.sum(huge)),
    "can move": lambda: ds.plots.dca_step(3),
    "no provable split": lambda: ds.plots.dca_step(ds.function(np.std, ds.Variable(60, domain=ds.Spin))),
    "not a variable of the expression": lambda: ds.plots.dca_step(F, {other: [0, 0]}),
    r"what problem.solve\(\) returns": lambda: ds.plots.convergence(ds.Problem(ds.Minimize(F))),
    "did you mean 'seconds'": lambda: ds.plots.convergence(ds.Minimize(F).solve(), against="second"),
    "what problem.path returns": lambda: ds.plots.path([], ds.Parameter()),
    "not a parameter of these": lambda: ds.plots.path([ds.Minimize(F).solve()], ds.Parameter(value=1)),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_bad_input_is_explained_and_leaves_no_figure(words, plt):
    with pytest.raises(ds.ModelError, match=words):
        REFUSALS[words]()
    assert not plt.get_fignums()


def test_a_surface_needs_axes_in_three_dimensions(plt):
    with pytest.raises(ds.ModelError, match="projection='3d'"):
        ds.plots.extension(F, x[0], x[1], ax=plt.subplot())


def test_matplotlib_is_optional():
    script = (
        "import sys, dsmodel as ds\n"
        "assert 'plots' in dir(ds) and 'dsmodel.plots' not in sys.modules\n"
        "assert ds.plots.split and 'matplotlib' not in sys.modules\n"
        "sys.modules['matplotlib'] = None\n"
        "ds.plots.split(ds.prod(ds.Variable(2, domain=ds.Binary)))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install ".[plots]"' in run.stderr.splitlines()[-1]
