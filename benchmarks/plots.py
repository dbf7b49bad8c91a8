"""Plots of the paper's experiments."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.problems import Array


@dataclass(frozen=True)
class Sweep:
    """Each method's scores, indexed by position, run and metric."""

    axis: str
    positions: Sequence[float]
    metrics: Sequence[str]
    scores: dict[str, Array]

    @property
    def runs(self) -> int:
        return next(iter(self.scores.values())).shape[1]


def plot_sweeps(path: Path, title: str, sweeps: Sequence[Sweep]) -> None:
    """A row of panels for each sweep, and a column for each metric."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 0.8 + 2.6 * len(sweeps)), layout="constrained")
    rows = figure.subplots(len(sweeps), len(sweeps[0].metrics), squeeze=False)
    for sweep, panels in zip(sweeps, rows, strict=True):
        for column, (metric, panel) in enumerate(zip(sweep.metrics, panels, strict=True)):
            # Hollow markers of different shapes keep methods with equal scores visible.
            for (method, scores), marker in zip(sweep.scores.items(), "x+^sDo", strict=True):
                mean, error = (scores[..., column].mean(axis=1), scores[..., column].std(axis=1) / np.sqrt(sweep.runs))
                panel.errorbar(sweep.positions, mean, error, label=method, marker=marker, fillstyle="none", lw=1.2)
            panel.set(xlabel=sweep.axis, ylabel=metric)
            panel.grid(alpha=0.3)
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"{title}\nmeans of {sweeps[0].runs} runs, with standard errors", fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
