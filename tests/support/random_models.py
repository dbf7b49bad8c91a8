"""One whole model for each integer: a family, twists that keep its best point, and the options of its solve."""

import numpy as np

from support.model_families import FAMILIES, SCALES, Writer
from support.written_model import WrittenModel


def random_model(seed):
    model = WrittenModel()
    w = Writer(np.random.default_rng(seed), model)
    model.rival = FAMILIES[seed % len(FAMILIES)](w)
    # Beside a huge slope, the grid for `grid_error` would be huge too.
    if model.rival is not None and "grid_error" not in model.options and w.chance(0.12):
        _add_idle_penalty(w, model)
    if w.chance(0.25):
        _scale(model, w.pick(*SCALES))
    if w.chance(0.2):
        model.constant, model.well_scaled = model.unit * w.pick(0.1, -1e3, 1e6, -1e9, 1e12, 1e15), False
        model.cost += f" + {model.constant!r}"
    model.maximize, model.enumeration = w.chance(0.35), w.chance(0.25)
    model.options["method"] = w.pick(*["auto"] * 6, "exact", "exact", "dca-ls", "dca-restart")
    if w.chance(0.15):
        model.options["tol"] = model.unit * w.pick(1e-6, 0.01, 0.5)
    return model


def _add_idle_penalty(w, model):
    """Huge, but 0 at the best point."""
    i = int(w.rng.integers(len(model.domains)))
    best, (lo, hi) = float(model.rival[i]), model.ends[:, i]
    penalties = [f"ds.abs(x[{i}] - {best!r})", f"ds.square(x[{i}] - {best!r})", f"ds.pos(x[{i}] - {best!r})"]
    penalties += [f"(x[{i}] - {best!r})"] * 2 * int(best == lo) + [f"({best!r} - x[{i}])"] * 2 * int(best == hi)
    model.cost += f" + {model.unit * w.pick(1e6, 1e9, 1e12, 1e15):g} * {w.pick(*penalties)}"
    model.well_scaled = False


def _scale(model, scale):
    model.cost, model.unit, model.well_scaled = f"{scale:g} * ({model.cost})", scale * model.unit, False
    if "grid_error" in model.options:
        model.options["grid_error"] *= scale
