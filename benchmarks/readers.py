"""Readers for the public instances. All accept a byte-order mark, any line ending and blank lines."""

import csv
import lzma
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.problems import (
    Array,
    BestSubset,
    BinaryQuadratic,
    BoxQuadratic,
    MarkovField,
    MaxCut,
    PMedian,
    UncapacitatedLocation,
)
from benchmarks.sparse_problems import Portfolio

RESPONSES = ("y", "Salary", "lpsa")
NOT_PREDICTORS = ("id", "train")
FRONTIER_STEPS = 49  # between the 50 trade-offs of risk and return at which portfolios are compared


class DataError(Exception):
    """A file is missing or malformed."""


@dataclass(frozen=True)
class Known:
    """A line of ``known.csv``."""

    name: str
    maximise: bool
    best: float

    def gap(self, value: float) -> float:
        """Relative, and positive when the value is worse than the best known."""
        return (self.best - value if self.maximise else value - self.best) / (abs(self.best) or 1)


@contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Give a file's non-blank lines, or those of its copy in xz, and put its name on any error in parsing them."""
    try:
        packed = path.with_name(path.name + ".xz")
        data = lzma.decompress(packed.read_bytes()) if packed.exists() and not path.exists() else path.read_bytes()
        lines = [line.strip() for line in data.decode("utf-8-sig").splitlines() if line.strip()]
        if not lines:
            raise ValueError("the file is empty")
        yield lines
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, lzma.LZMAError) as error:
        raise DataError(f"{path}: {error}") from error


def finite(words: list[str]) -> Array:
    numbers = np.array(words, dtype=float)
    if not np.isfinite(numbers).all():
        raise ValueError("it holds a number that is not finite")
    return numbers


def parse_csv(lines: list[str]) -> dict[str, list[str]]:
    """The columns, by name."""
    header, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines))
    if not rows:
        raise ValueError("there is a header but no data")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise ValueError(f"data row {number} has {len(row)} fields, but the header has {len(header)}")
    return {name: [row[k] for row in rows] for k, name in enumerate(header)}


def read_known(folder: Path) -> list[Known]:
    with reading(folder / "known.csv") as lines:
        columns = parse_csv(lines)
        if missing := {"instance", "sense", "best_known"} - set(columns):
            raise ValueError(f"missing columns: {', '.join(sorted(missing))}")
        if unknown := set(columns["sense"]) - {"min", "max"}:
            raise ValueError(f"the sense must be min or max, not {min(unknown)!r}")
        rows = zip(columns["instance"], columns["sense"], finite(columns["best_known"]), strict=True)
        return [Known(name, sense == "max", float(best)) for name, sense, best in rows]


def parse_entries(lines: list[str], n: int, m: int) -> tuple[Array, Array, Array]:
    """The rows, columns and values in ``m`` lines ``i j value``, with the indices made 0-based."""
    numbers = finite(" ".join(lines).split())
    if len(numbers) != 3 * m:
        raise ValueError(f"{m} entries need {3 * m} numbers, but there are {len(numbers)}")
    entries = numbers.reshape(m, 3)
    if not np.isin(entries[:, :2], np.arange(1, n + 1)).all():
        raise ValueError(f"indices must be whole numbers from 1 to {n}")
    i, j = entries[:, :2].T.astype(int) - 1
    return i, j, entries[:, 2]


def read_symmetric(path: Path) -> sparse.csr_array:
    """``n m``, then ``m`` lines ``i j value``, 1-based, that give one triangle of a matrix."""
    with reading(path) as lines:
        if len(header := lines[0].split()) != 2:
            raise ValueError(f"the first line should be 'n m', not {lines[0]!r}")
        n, m = map(int, header)
        i, j, values = parse_entries(lines[1:], n, m)
        triangle = sparse.csr_array((values, (i, j)), shape=(n, n))
        return sparse.csr_array(triangle + triangle.T - sparse.diags_array(triangle.diagonal()))


def read_bqp(folder: Path, known: Known) -> BinaryQuadratic:
    return BinaryQuadratic(read_symmetric(folder / f"{known.name}.sparse"), known.maximise)


def read_gset(folder: Path, known: Known) -> MaxCut:
    return MaxCut(read_symmetric(folder / f"{known.name}.txt"))


def read_boxqp(folder: Path, known: Known) -> BoxQuadratic:
    """``n``, then ``c``, then ``Q`` by rows."""
    with reading(folder / f"{known.name}.in") as lines:
        size, *words = " ".join(lines).split()
        n, numbers = int(size), finite(words)
        if len(numbers) != n + n * n:
            raise ValueError(f"n = {n} needs {n + n * n} numbers, but there are {len(numbers)}")
        return BoxQuadratic(numbers[n:].reshape(n, n), numbers[:n])


def read_portfolio(folder: Path, known: Known) -> Portfolio:
    """``n``, ``n`` lines ``mean deviation``, then ``i j correlation``. ``port2@45`` weighs the risk by 45/49."""
    name, _, step = known.name.partition("@")
    if not (step.isdecimal() and int(step) <= FRONTIER_STEPS):
        raise DataError(f"{folder / 'known.csv'}: {known.name!r} should end in @0 to @{FRONTIER_STEPS}")
    with reading(folder / f"{name}.txt") as lines:
        n = int(lines[0])
        if not 0 < n < len(lines) or any(len(line.split()) != 2 for line in lines[1 : n + 1]):
            raise ValueError(f"n = {n} must be followed by that many lines 'mean deviation'")
        mean, deviation = finite(" ".join(lines[1 : n + 1]).split()).reshape(n, 2).T
        i, j, values = parse_entries(lines[n + 1 :], n, n * (n + 1) // 2)
        correlation = np.full((n, n), np.nan)
        correlation[i, j] = correlation[j, i] = values
        if np.isnan(correlation).any():
            raise ValueError("a pair of assets is listed twice, and another not at all")
        if (deviation < 0).any() or (np.abs(values) > 1).any() or (correlation.diagonal() != 1).any():
            raise ValueError("deviations must not be negative, and correlations must lie in [-1, 1], with 1 for i = j")
        return Portfolio(mean, correlation * np.outer(deviation, deviation), int(step) / FRONTIER_STEPS)


def read_uai(folder: Path, known: Known) -> MarkovField:
    """The UAI ``MARKOV`` format. A potential ``p`` becomes the cost ``-ln p``, so a zero forbids."""
    with reading(folder / f"{known.name}.uai") as lines:
        words = iter(" ".join(lines).split())

        def take(count: int) -> list[str]:
            if len(taken := list(islice(words, count))) < count:
                raise ValueError("the file ends too early")
            return taken

        def counted() -> list[str]:
            return take(int(take(1)[0]))

        if take(1) != ["MARKOV"]:
            raise ValueError("the first word should be MARKOV")
        sizes = [int(word) for word in counted()]
        scopes = [[int(word) for word in counted()] for _ in range(int(take(1)[0]))]
        factors = []
        for scope in scopes:
            if not all(0 <= i < len(sizes) for i in scope):
                raise ValueError(f"the scope {scope} names a variable outside 0..{len(sizes) - 1}")
            shape, potentials = [sizes[i] for i in scope], finite(counted())
            if len(potentials) != math.prod(shape) or (potentials < 0).any():
                raise ValueError(f"the table over {scope} needs {math.prod(shape)} non-negative numbers")
            with np.errstate(divide="ignore"):
                factors.append((scope, -np.log(potentials).reshape(shape)))
        if next(words, None) is not None:
            raise ValueError("there is more data after the last table")
        return MarkovField(sizes, factors)


def read_regression(folder: Path, known: Known) -> BestSubset:
    """The instance ``NAME_kK`` takes at most K of the raw columns of ``NAME.csv``."""
    name, _, k = known.name.rpartition("_k")
    if not name or not k.isdigit():
        raise DataError(f"{folder / 'known.csv'}: {known.name!r} should have the form NAME_kK")
    with reading(folder / f"{name}.csv") as lines:
        columns = parse_csv(lines)
        response = next((column for column in RESPONSES if column in columns), None)
        if response is None:
            raise ValueError(f"no response column; expected one of {', '.join(RESPONSES)}")
        y = finite(columns.pop(response))
        X = np.column_stack([finite(cells) for key, cells in columns.items() if key not in NOT_PREDICTORS])
    # Widen the box where the full fit's coefficients come near it.
    full_fit = np.linalg.lstsq(np.column_stack([X, np.ones(len(y))]), y, rcond=None)[0]
    return BestSubset(X, y, int(k), box=max(1e4, 2 * float(np.abs(full_fit).max())))


def read_pmedian(folder: Path, known: Known) -> PMedian:
    """``n edges p``, then lines ``i j length``, 1-based. The last of a repeated edge counts."""
    with reading(folder / f"{known.name}.txt") as lines:
        if len(header := lines[0].split()) != 3:
            raise ValueError(f"the first line should be 'n edges p', not {lines[0]!r}")
        n, m, p = map(int, header)
        if not 1 <= p <= n:
            raise ValueError(f"p must be from 1 to {n}, not {p}")
        lengths = np.full((n, n), np.inf)
        for i, j, length in zip(*parse_entries(lines[1:], n, m), strict=True):
            if length < 0:
                raise ValueError("an edge has a negative length")
            lengths[i, j] = lengths[j, i] = length
        distances = csgraph.shortest_path(csgraph.csgraph_from_dense(lengths, null_value=np.inf))
        if not np.isfinite(distances).all():
            raise ValueError("the graph is not connected")
        return PMedian(distances, p)


def read_ufl(folder: Path, known: Known) -> UncapacitatedLocation:
    """``sites clients``; each site's capacity and opening cost; each client's demand and its cost at every site.

    Capacities and demands are ignored.
    """
    with reading(folder / f"{known.name}.txt") as lines:
        if len(header := lines[0].split()) != 2:
            raise ValueError(f"the first line should be 'sites clients', not {lines[0]!r}")
        sites, clients = map(int, header)
        numbers = finite(" ".join(lines[1:]).split())
        if len(numbers) != (needed := 2 * sites + clients * (1 + sites)):
            raise ValueError(f"{sites} sites and {clients} clients need {needed} numbers, but there are {len(numbers)}")
        costs = numbers[2 * sites :].reshape(clients, 1 + sites)[:, 1:]
        return UncapacitatedLocation(costs, numbers[1 : 2 * sites : 2])


def read_table_row(path: Path, label: str) -> Array:
    """The numbers in the row of a Markdown table whose first cell starts with ``label``."""
    with reading(path) as lines:
        for line in lines:
            first, *cells = line.strip("| ").split("|")
            if cells and first.startswith(label):
                return finite(cells)
        raise ValueError(f"no table row starts with {label!r}")
