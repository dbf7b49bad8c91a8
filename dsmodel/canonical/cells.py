"""Stacks of tables: the first axis numbers the tables, and each other one is an entry's level."""

import numpy as np

from dsmodel.core.arrays import EPS, NOISE_MARGIN, Floats

STEEPNESS = 16  # times a table's variation, for each level: a filling then outclimbs any path through allowed cells


def mixed_differences(values: Floats, noise: Floats, a: int = -2, b: int = -1) -> Floats:
    """The mixed second differences along two axes, with those inside the round-off set to 0."""
    mixed = np.diff(np.diff(values, axis=a), axis=b)
    for axis in (a, b):
        noise = np.delete(noise, 0, axis) + np.delete(noise, -1, axis)
    return np.where(np.abs(mixed) <= NOISE_MARGIN * noise, 0.0, mixed)


def spread(values: Floats) -> Floats:
    """The range of each table's allowed cells."""
    flat = values.reshape(len(values), -1)
    top = np.where(np.isinf(flat), -np.inf, flat).max(axis=1)
    return np.where(np.isfinite(top), top - flat.min(axis=1), 0.0)


def fill_forbidden(values: Floats, noise: Floats, slopes: Floats | None = None) -> tuple[Floats, Floats]:
    """Finite tables that climb by their slope with each step away from the allowed cells.

    Unlike one large constant, a steep filling is submodular exactly when the table with its infinities is.
    """
    forbidden = np.isinf(values)
    if not forbidden.any():
        return values, noise
    if slopes is None:
        slopes = STEEPNESS * sum(values.shape[1:]) * spread(values)
        slopes[slopes == 0] = 1.0
    values = values.copy()
    for axis in range(1, values.ndim):
        along = np.moveaxis(values, (axis, 0), (0, -1))
        for view in (along, along[::-1]):
            for level in range(1, len(view)):
                np.minimum(view[level], view[level - 1] + slopes, out=view[level])
    values = np.where(np.isinf(values).T, slopes, values.T).T
    return values, noise + forbidden * (sum(values.shape[1:]) * EPS * np.abs(values))
