"""Readers for QAPLIB, the quadratic knapsacks and QPLIB."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.assignment_problems import Assignment, QuadraticProgram
from benchmarks.problems import Array
from benchmarks.readers import Known, finite, reading

OPB_TERM = re.compile(r"\s*([+-]?\d+)\s+x(\d+)(?:\s+x(\d+))?")


def read_qap(folder: Path, known: Known) -> Assignment:
    with reading(folder / f"{known.name}.txt") as lines:
        numbers = finite(" ".join(lines).split())
        n = int(numbers[0])
        if len(numbers) != 1 + 2 * n * n:
            raise ValueError(f"expected two {n} x {n} matrices, but found {len(numbers) - 1} numbers")
        return Assignment(*numbers[1:].reshape(2, n, n))


def binary_program(Q: Array, c: Array, A: Array, least: Array, most: Array, maximise: bool) -> QuadraticProgram:
    Q, box = sparse.csr_array(Q), (np.zeros(len(c)), np.ones(len(c)), np.ones(len(c), dtype=bool))
    return QuadraticProgram((Q + Q.T) / 2, c, 0.0, sparse.csr_array(A), least, most, *box, maximise)


def read_qkp(folder: Path, known: Known) -> QuadraticProgram:
    with reading(folder / f"{known.name}.txt") as lines:
        numbers = finite(" ".join(lines[1:]).partition("Comments")[0].split())
        n = int(numbers[0]) if len(numbers) else 0
        if len(numbers) != 3 + 2 * n + n * (n - 1) // 2:
            raise ValueError(f"the count of numbers does not suit {n} items")
        Q = np.zeros((n, n))
        Q[np.triu_indices(n, 1)] = numbers[1 + n : -n - 2]
        return binary_program(Q, numbers[1 : 1 + n], numbers[None, -n:], np.array([-np.inf]), numbers[[-n - 1]], True)


def read_qplib(folder: Path, known: Known) -> QuadraticProgram:
    path = folder / f"{known.name}.opb"
    with reading(path if path.exists() else path.with_suffix(".qplib")) as lines:
        return parse_opb(lines) if path.exists() else parse_qplib(line.partition("#")[0].split() for line in lines)


def opb_terms(text: str) -> Array:
    """Rows of a coefficient and two entries, which are the same in a linear term."""
    if OPB_TERM.sub("", text).strip():
        raise ValueError(f"cannot read the terms in {text[:40]!r}")
    return np.array([(int(w), int(i) - 1, int(j or i) - 1) for w, i, j in OPB_TERM.findall(text)]).reshape(-1, 3)


def parse_opb(lines: list[str]) -> QuadraticProgram:
    sizes = re.search(r"#variable=\s*(\d+)\s+#constraint=\s*(\d+)", lines[0])
    *statements, rest = " ".join(line for line in lines if not line.startswith("*")).split(";")
    if sizes is None or rest.strip() or len(statements) != 1 + int(sizes[2]):
        raise ValueError("the statements do not match the first line's counts")
    n, m = int(sizes[1]), int(sizes[2])
    weight, i, j = opb_terms(statements[0].strip().removeprefix("min:")).T
    A, least, most = np.zeros((m, n)), np.zeros(m), np.zeros(m)
    for row, statement in enumerate(statements[1:]):
        terms, sense, limit = re.split(r"(>?=)", statement)
        used, entry, other = opb_terms(terms).T
        if (entry != other).any() or entry.max() >= n:
            raise ValueError(f"constraint {row + 1} is not linear in the {n} variables")
        np.add.at(A[row], entry, used)
        least[row], most[row] = float(limit), float(limit) if sense == "=" else np.inf
    return binary_program(sparse.coo_array((1.0 * weight, (i, j)), (n, n)), np.zeros(n), A, least, most, False)


def parse_qplib(lines: Iterator[list[str]]) -> QuadraticProgram:
    def word() -> str:
        if not (words := next(lines, [])):
            raise ValueError("the file is cut short")
        return words[0]

    def table(width: int) -> Array:
        return np.array([next(lines, []) for _ in range(int(word()))], dtype=float).reshape(-1, width).T

    def matrix(height: int) -> sparse.csr_array:
        i, j, weight = table(3)
        return sparse.csr_array((weight, (i.astype(int) - 1, j.astype(int) - 1)), (height, n))

    def vector(size: int) -> Array:
        values, (at, given) = np.full(size, float(word())), table(2)
        values[at.astype(int) - 1] = given
        return values

    _, kind, maximise, n = word(), word().upper(), word().lower() == "maximize", int(word())
    if len(kind) != 3 or kind[0] == "L" or kind[2] not in "NBL":
        raise ValueError(f"the kind {kind} is not a quadratic with linear constraints")
    m = int(word()) if kind[2] == "L" else 0
    Q, c, constant = matrix(n) / 2, vector(n), float(word())
    A, infinity = matrix(m) if m else sparse.csr_array((0, n)), float(word())
    ends = [vector(m), vector(m)] if m else [np.zeros(0)] * 2
    ends += [np.zeros(n), np.ones(n)] if kind[1] == "B" else [vector(n), vector(n)]
    ends = [np.where(np.abs(end) >= infinity, np.copysign(np.inf, end), end) for end in ends]
    whole = vector(n) > 0 if kind[1] in "MG" else np.full(n, kind[1] != "C")
    return QuadraticProgram((Q + Q.T) / 2, c, constant, A, *ends, whole, maximise)
