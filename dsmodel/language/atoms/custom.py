"""Users' own functions: Python callables and sympy formulas."""

import builtins
import dis
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dsmodel.canonical.gates import Oracle
from dsmodel.core.errors import ModelError, ModelTypeError, unknown_name
from dsmodel.language.atoms import elementwise, structure
from dsmodel.language.expression import Expression
from dsmodel.language.leaves import as_expression
from dsmodel.language.nodes import Call

_PROMISES = ("modular", "submodular", "supermodular")
_SYMPY_ATOMS: dict[str, Any] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": elementwise.power,
    "Abs": elementwise.abs,
    "Max": elementwise.maximum,
    "Min": elementwise.minimum,
    "exp": elementwise.exp,
    "log": elementwise.log,
    "sin": elementwise.sin,
    "cos": elementwise.cos,
    "tanh": elementwise.tanh,
    "atan": elementwise.arctan,
    "tan": lambda t: elementwise.sin(t) / elementwise.cos(t),
    "sinh": lambda t: (elementwise.exp(t) - elementwise.exp(-t)) / 2,
    "cosh": lambda t: (elementwise.exp(t) + elementwise.exp(-t)) / 2,
    "sign": elementwise.sign,
}


def function(f: Callable[[Any], Any], x: Any, modularity: str | None = None) -> Expression:
    """A Python callable from an array shaped like x to a float.

    `modularity` promises that f is "modular", "submodular" or "supermodular". It is checked in full on a
    small domain and by sampling on a large one, and then trusted.

    >>> x = ds.Variable(3, domain=[1, 2, 3])
    >>> ds.Minimize(ds.function(np.ptp, x) - ds.sum(x)).solve()[x]
    array([3., 3., 3.])
    """
    if not callable(f):
        raise ModelTypeError(f"function takes a callable first, but got {f!r}: write ds.function(f, x)")
    if modularity is not None and modularity not in _PROMISES:
        raise unknown_name("modularity", modularity, _PROMISES)
    name = getattr(f, "__name__", "f")
    promise = None if modularity is None else _PROMISES[_PROMISES.index(modularity)]
    name = name if name.isidentifier() else "f"
    if getattr(np, name, None) is f:  # a black box, not the atom of that name
        name = f"np.{name}"
    x = as_expression(x, "x in function")
    return Call(Oracle(f, x.shape, name, promise), x, name)


def from_sympy(formula: Any, symbols: Mapping[Any, Any]) -> Expression:
    """A sympy formula, with a scalar expression or a number in place of each symbol.

    A part with no matching atom, such as `gamma` or `Piecewise`, becomes a `function` of its symbols.

    >>> import sympy
    >>> a, b = sympy.symbols("a b")
    >>> x = ds.Variable(2, domain=ds.Interval(1, 2))
    >>> print(ds.classify(ds.from_sympy(a * b / (a + b), {a: x[0], b: x[1]})).kind)
    supermodular
    """
    import sympy

    if not isinstance(formula, sympy.Expr):
        raise ModelTypeError(
            "from_sympy needs a sympy expression and never evaluates a string, but got a "
            f"{type(formula).__name__}: build the formula from sympy.symbols"
        )
    if not isinstance(symbols, Mapping) or not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
        raise ModelTypeError("from_sympy needs a dict whose keys are sympy symbols, as in {a: x[0], b: x[1]}")
    done = {symbol: as_expression(value, f"the value of {symbol}") for symbol, value in symbols.items()}
    for symbol, value in done.items():
        if value.size != 1:
            raise ModelError(f"{symbol} stands for {value}, of shape {value.shape}: give a scalar, such as x[0]")
        done[symbol] = value.reshape(()) if value.shape else value
    stack = [formula]
    while stack:
        part = stack[-1]
        atom = _SYMPY_ATOMS.get(type(part).__name__) if str(type(part).__module__).startswith("sympy.") else None
        waiting = [arg for arg in part.args if arg not in done] if atom and part not in done else []
        if waiting:
            stack += waiting
        elif stack.pop() not in done:
            done[part] = atom(*(done[arg] for arg in part.args)) if atom else _sympy_leaf(part, done)
    return done[formula]


def _sympy_leaf(part: Any, done: dict[Any, Expression]) -> Expression:
    import sympy

    symbols = sorted(part.free_symbols, key=str)
    for symbol in symbols:
        if symbol not in done:
            raise ModelError(f"the symbol {symbol} has no value: add it to the dict, as in {{{symbol}: x[0]}}")
    if part.atoms(sympy.core.function.AppliedUndef) or part.has(sympy.Integral, sympy.Derivative, sympy.Limit):
        raise ModelError(f"{part} has no closed form to evaluate: call .doit() first, or use ds.function")
    if symbols:
        x, name = structure.hstack([done[s] for s in symbols]), part.func.__name__
        return Call(Oracle(_SympyCall(part, symbols), x.shape, name), x, name)
    if not (part.is_real and part.is_finite):
        raise ModelError(f"the formula holds {part}, which is not a finite real number: remove it")
    try:
        return as_expression(float(part))
    except TypeError as error:
        raise _cannot_evaluate(part, error) from error


def _lambdified(formula: Any, symbols: list[Any]) -> Any:
    import sympy

    # Dummies keep symbols' names out of the source that lambdify runs.
    dummies = [sympy.Dummy() for _ in symbols]
    call = sympy.lambdify(dummies, formula.xreplace(dict(zip(symbols, dummies))), ["scipy", "numpy"])
    # lambdify writes out a function that it lacks as a bare name, which would fail only in the search.
    for step in dis.get_instructions(call):
        if step.opname == "LOAD_GLOBAL" and step.argval not in call.__globals__ and not hasattr(builtins, step.argval):
            raise NameError(f"NumPy and SciPy have no {step.argval}")
    return call


def _culprit(formula: Any) -> Any:
    """The innermost part that cannot be turned into code."""
    import sympy

    for part in sympy.postorder_traversal(formula):
        if isinstance(part, sympy.Expr):
            try:
                _lambdified(part, list(part.free_symbols))
            except Exception:
                return part
    return formula


def _cannot_evaluate(part: Any, error: Exception) -> ModelError:
    cause = str(error).partition("\n")[0]
    return ModelError(
        f"from_sympy cannot evaluate {part.func.__name__} in {part} ({cause}): express it in other functions with "
        ".rewrite() or .doit(), or compute it in a Python function of your own and wrap that in ds.function"
    )


class _SympyCall:
    """A lambdified formula that pickles."""

    def __init__(self, formula: Any, symbols: list[Any]) -> None:
        self._source = formula, symbols
        try:
            self._call = _lambdified(formula, symbols)
        except Exception as error:  # sympy's printers raise errors of many kinds
            raise _cannot_evaluate(_culprit(formula), error) from error

    def __call__(self, point: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                value = self._call(*point)
        except Exception as error:
            raise _cannot_evaluate(self._source[0], error) from error
        return value.real if isinstance(value, complex) and value.imag == 0 else value

    def __reduce__(self) -> tuple[Any, ...]:
        return _SympyCall, self._source
