"""The errors that dsmodel raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """A model, its data or an option is wrong. The message gives the cause and the fix.

    >>> try:
    ...     ds.Variable(3, domain=[])
    ... except ds.ModelError as error:
    ...     print(error)
    the domain is empty: give at least one value, as in domain=[0, 1]
    """


class ModelTypeError(ModelError, TypeError):
    """A ModelError where Python's convention is TypeError."""


class ModelIndexError(ModelError, IndexError):
    """A ModelError where Python's convention is IndexError."""


class LimitError(ModelError):
    """The request is valid, but too large for the memory or for the method.

    >>> x = ds.Variable(10**6, domain=ds.Binary)
    >>> x[:, None] - x[None, :]
    Traceback (most recent call last):
    dsmodel.core.errors.LimitError: an expression of shape (1000000, 1000000) needs about ...
    """


def unknown_name(what: str, name: object, valid: Iterable[str]) -> ModelTypeError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    guess = f"did you mean {nearest[0]!r}? Choose" if nearest else "choose"
    return ModelTypeError(f"unknown {what} {name!r}: {guess} from {', '.join(names)}")
