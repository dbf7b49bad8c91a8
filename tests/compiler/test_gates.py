"""The facts of gates, and adding a new kind."""

import itertools

import numpy as np
import pytest

import dsmodel as ds
from dsmodel.canonical import gates
from dsmodel.core.functions import ABS, NONZERO, POS, SQUARE
from dsmodel.language.nodes import Call
from dsmodel.lattice.evaluation.network import KERNELS, python_kernel


class RootOfSum(gates.OneAtATime):
    noun = "a root of a sum"
    floor = 0.0
    has_slope = False

    def value(self, args):
        return float(np.sqrt(args.sum()))

    def outer_signs(self, args, ptr):
        return args.slopes.product_signs(ptr, across=False).negated()


def root_of_sum(x):
    return Call(RootOfSum(), x, "root_of_sum")


def test_a_new_gate_is_printed_classified_checked_and_solved(monkeypatch):
    monkeypatch.setitem(KERNELS, RootOfSum, python_kernel)
    x, gains = ds.Variable(40, domain=ds.Binary, name="x"), np.linspace(1, -1, 40)
    assert str(ds.classify(root_of_sum(x))).startswith("submodular: root_of_sum(x): a root of a sum of functions")
    with pytest.raises(ds.ModelError, match="must be >= 0"):
        ds.classify(root_of_sum(x - 1))
    best = min(np.sqrt(k) - total for k, total in enumerate(itertools.accumulate(gains, initial=0)))
    result = ds.Problem(ds.Minimize(root_of_sum(x) - gains @ x)).solve()
    assert result.value == pytest.approx(best)


def test_a_gate_without_a_kernel_fails_loudly():
    x = ds.Variable(40, domain=ds.Binary)
    with pytest.raises(NotImplementedError, match="RootOfSum has no kernel"):
        ds.Problem(ds.Minimize(root_of_sum(x) - np.linspace(1, -1, 40) @ x)).solve()


def test_a_gate_must_give_partials_or_say_that_it_has_none():
    with pytest.raises(NotImplementedError, match="needs partials"):
        gates.Gate().partials(np.ones(2), np.array([0, 2]))


def test_every_kind_has_a_kernel():
    assert {kind.__name__ for kind in KERNELS} == set(gates.__all__) - {"Gate", "OneAtATime"}


def test_the_facts_that_solvers_read():
    kinked = [gates.Apply(ABS), gates.Apply(POS), gates.Maximum()]
    oracle = gates.Oracle(np.sum, (2,), "f")
    flat = [oracle, gates.Rank(np.arange(3.0)), gates.Table()]
    others = [gates.Apply(SQUARE), gates.Apply(NONZERO), gates.Maximum(True), gates.Product(), gates.LogDet(np.eye(2))]
    every = kinked + flat + others
    assert [gate for gate in every if gate.is_kinked] == kinked
    assert [gate for gate in every if not gate.has_slope] == flat
    assert [gate for gate in every if gate.is_black_box] == [oracle]
