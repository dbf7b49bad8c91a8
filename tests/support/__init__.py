"""Independent truth for the tests.

A *formula* is a function ``(m, x) -> value``. With ``m = dsmodel`` and a variable it builds an expression;
with ``m = support.plain`` and an array it is that expression's twin in plain NumPy.
"""
