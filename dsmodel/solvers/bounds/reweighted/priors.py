"""The tables on pairs, sorted by how quickly a message passes through them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints, groups_of
from dsmodel.lattice.runtime.jit import record
from dsmodel.lattice.runtime.lanes import WIDTH

# A table that depends on the distance between the labels alone is a *profile*, which reaches its `ceiling` beyond
# `reach`. It is a ramp if it climbs there at one `slope`. A message takes O(L * reach), and O(L) on a ramp.
ANY, PROFILE, RAMP = range(3)
_PRIOR = record(start="i8", profile="i8", floor="f8", ceiling="f8", slope="f8", kind="i4", reach="i4")
_LIKENESS = 1e-12  # of a table's size: cells this close differ by round-off, and the lowest stands for all
_SHORT_RAMP = 8  # up to this reach, vectorised diagonals beat a ramp's two sequential scans
_NARROW_BAND = 1 / 3  # of the labels: beyond this reach it is quicker to skip a table's rows


class Priors(NamedTuple):
    """Form 2t is table t and form 2t + 1 its transpose, each with a row for each of the sender's labels."""

    forms: Any
    cells: Floats

    @staticmethod
    def of(cells: Floats, start: Ints, rows: Ints, columns: Ints) -> Priors:
        """For finite tables at `start` in `cells`. No profile or ramp is above its table."""
        forms, stored, used = np.zeros((len(start), 2), _PRIOR), [], 0
        for group in groups_of(rows * (columns.max() + 1) + columns):
            shape = rows[group[0]], columns[group[0]]
            tables = cells[start[group, None] + np.arange(np.prod(shape))].reshape(-1, *shape)
            found = np.zeros(len(group), _PRIOR)
            found["floor"], found["ceiling"] = tables.min(axis=(1, 2)), tables.max(axis=(1, 2))
            if shape[0] == shape[1]:
                stored.append(_profiles(tables, found).ravel())
                found["profile"], used = used + shape[0] * np.arange(len(group)), used + len(stored[-1])
            for side, oriented in enumerate((tables, tables.transpose(0, 2, 1))):
                padded = np.pad(oriented, [(0, 0), (0, 0), (0, -oriented.shape[2] % WIDTH)], mode="edge")
                stored.append(padded.ravel())
                found["start"], used = used + padded[0].size * np.arange(len(group)), used + padded.size
                forms[group, side] = found
        return Priors(forms.ravel(), np.concatenate(stored))


def _profiles(tables: Floats, forms: Any) -> Floats:
    """The least cell at each distance. It fills in the forms of the tables that are no more than that."""
    size = tables.shape[1]
    distance, close = np.arange(size), _LIKENESS * np.abs(tables).max(axis=(1, 2))[:, None]
    profile, is_flat = np.empty(tables.shape[:2]), np.ones(len(tables), dtype=bool)
    for d in distance:
        band = np.hstack([tables.diagonal(d, 1, 2), tables.diagonal(-d, 1, 2)])
        profile[:, d] = band.min(axis=1)
        is_flat &= band.max(axis=1) - profile[:, d] <= close[:, 0]
    is_top = profile >= profile.max(axis=1, keepdims=True) - close
    ceiling, reach = np.where(is_top, profile, np.inf).min(axis=1), (distance * ~is_top).max(axis=1)
    slopes = np.where(is_top, np.inf, profile - profile[:, :1])[:, 1:] / distance[1:]
    slope = np.where(reach > 0, slopes.min(axis=1, initial=np.inf), 0.0)
    ramp = np.minimum(profile[:, :1] + slope[:, None] * distance, ceiling[:, None])
    is_ramp = is_flat & (reach > _SHORT_RAMP) & (slope > 0) & (slope < np.inf) & (profile - ramp <= close).all(axis=1)
    kind = np.where(is_ramp, RAMP, np.where(is_flat & (reach <= _NARROW_BAND * size), PROFILE, ANY))
    forms["kind"], forms["reach"], forms["slope"] = kind, reach, np.where(is_ramp, slope, 0.0)
    forms["ceiling"] = np.where(kind == ANY, forms["ceiling"], ceiling)
    return profile
