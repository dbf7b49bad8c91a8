"""Small random models with switches, in many spellings, and their minima by trying every setting with SciPy."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, minimize

import dsmodel as ds

LOSSES = ("squares", "quad_form", "logistic", "huber", "absolute", "linear")
SPELLINGS = ("nonzero", "big_m", "indicator", "product", "complement", "spin", "reversed")
RULES = ("none", "limit", "exactly", "two_limits", "hierarchy", "conflict")
ROWS = ("none", "budget", "band", "gross", "turnover")


@dataclass
class Switched:
    """Groups of entries that are 0 while their switch is off, and from `least` to `most` while it is on."""

    loss: str
    rule: str
    row: str
    A: np.ndarray
    b: np.ndarray
    prices: np.ndarray
    size: int
    least: float
    most: float
    ridge: float

    @staticmethod
    def random(rng, **fixed):
        pick = {name: rng.choice(kinds) for name, kinds in (("loss", LOSSES), ("rule", RULES), ("row", ROWS))} | fixed
        count, size, rows = rng.integers(4, 6), rng.choice([1, 1, 2]), rng.choice([7, 25])
        A = rng.normal(size=(rows, count * size)) + rng.random() * rng.normal(size=(rows, 1))
        b = A @ (rng.normal(size=count * size) * (rng.random(count * size) < 0.6)) + rng.normal(size=rows)
        ridge = (
            0.0 if pick["loss"] in ("absolute", "linear") else rng.choice([0.0, 0.5]) + (pick["loss"] == "logistic") / 9
        )
        least, most = [(-np.inf, np.inf), (-1.0, 1.0), (0.2, 1.5), (0.0, 2.0)][
            rng.integers(pick["loss"] == "linear", 4)
        ]
        prices = rng.choice([0, 1, 3]) * rng.random(count)
        return Switched(pick["loss"], pick["rule"], pick["row"], A, b, prices, int(size), least, most, ridge)

    def allows(self, spelling):
        """A count from below on `nonzero` has no minimum unless the entries keep away from 0."""
        if spelling == "nonzero":
            return self.rule not in ("exactly", "hierarchy") or self.least > 0
        return spelling in ("indicator", "product", "complement") or self.most < np.inf

    def rules(self, z):
        return (
            {
                "none": [],
                "limit": [2 - z.sum()],
                "exactly": [3 - z.sum(), z.sum() - 3],
                "two_limits": [1 - z[:2].sum(), 2.5 - np.linspace(1, 1.5, len(self.prices)) @ z],
                "hierarchy": [z[0] - z[1], z[1] - z[2], 3 - z.sum()],
                "conflict": [0 - z[0] * z[1], z[2] + z[3] - z[1]],
            }[self.rule]
            if self.rule != "conflict" or not self.is_plain
            else [1 - z[0] - z[1]]
        )

    @property
    def is_plain(self):
        return self.least <= 0

    def problem(self, spelling):
        count, lo, hi = len(self.prices), min(self.least, 0), self.most
        X, z = ds.Variable((count, self.size), bounds=(lo, hi)), ds.Variable(count, boolean=True)
        z = {"spin": (ds.Variable(count, domain=ds.Spin) + 1) / 2, "reversed": 1 - z}.get(spelling, z)
        z = ds.nonzero(ds.norm(X, 2, axis=1)) if spelling == "nonzero" else z
        links = {
            "nonzero": [],
            "indicator": [ds.nonzero(X) <= z[:, None]],
            "product": [],
            "complement": [X * (1 - z[:, None]) == 0],
        }.get(spelling, [abs(X) <= hi * z[:, None]] if hi < np.inf else [])
        if self.least > 0:
            links.append(self.least * (ds.nonzero(X) if spelling == "nonzero" and self.size == 1 else z[:, None]) <= X)
        x = (X * z[:, None] if spelling == "product" else X).ravel()
        r = self.A @ x - self.b
        loss = {
            "squares": lambda: ds.sum_squares(r),
            "quad_form": lambda: ds.quad_form(x, self.A.T @ self.A) - 2 * self.b @ self.A @ x + self.b @ self.b,
            "logistic": lambda: ds.sum(ds.logistic(-np.sign(self.b) * (self.A @ x))),
            "huber": lambda: ds.sum(ds.huber(r)),
            "absolute": lambda: ds.norm1(r),
            "linear": lambda: self.A[0] @ x,
        }[self.loss]()
        rows = {
            "none": [],
            "budget": [x.sum() == 1],
            "band": [abs(self.A[:2] @ x - 0.3) <= 0.5],
            "gross": [ds.norm1(x) <= 1.2],
            "turnover": [ds.norm1(x - 0.1) <= 1.1, x.sum() >= 0.5],
        }[self.row]
        objective = loss + self.prices @ z + (self.ridge * ds.sum_squares(x) if self.ridge else 0)
        return ds.Problem(ds.Minimize(objective), [*links, *rows, *(rule >= 0 for rule in self.rules(z))])

    def minimum(self):
        states = map(np.array, itertools.product([0, 1], repeat=len(self.prices)))
        allowed = (z for z in states if all(rule >= 0 for rule in self.rules(z)))
        return min((self._fitted(np.repeat(z, self.size) > 0) + self.prices @ z for z in allowed), default=np.inf)

    def _rows(self):
        """`G @ [x, t] <= h`, where t is above the distances that a norm adds up."""
        n = self.A.shape[1]
        eye, ones, none = np.eye(n), np.ones((1, n)), np.zeros((1, n))
        if self.row in ("gross", "turnover"):
            centre, limit = (0.0, 1.2) if self.row == "gross" else (0.1, 1.1)
            G = np.block([[eye, -eye], [-eye, -eye], [none, ones], [-ones * (centre > 0), none]])
            return G, np.r_[[centre] * n, [-centre] * n, limit, -0.5 * (centre > 0)]
        G, h = {
            "none": (none, [1.0]),
            "budget": (np.r_[ones, -ones], [1.0, -1.0]),
            "band": (np.r_[self.A[:2], -self.A[:2]], [0.8, 0.8, 0.2, 0.2]),
        }[self.row]
        return np.c_[G, 0 * G], np.array(h)

    def _fitted(self, on):
        (G, h), (m, n) = self._rows(), self.A.shape
        bounds = [(self.least, self.most) if each else (0, 0) for each in on] + [(0, 5)] * n
        costs = np.r_[self.A[0] * (self.loss == "linear"), np.zeros(n), np.full(2 * m, 1.0 * (self.loss == "absolute"))]
        residuals = np.c_[self.A, 0 * self.A, np.eye(m), -np.eye(m)]
        lp = linprog(costs, np.c_[G, np.zeros((len(G), 2 * m))], h, residuals, self.b, bounds + [(0, None)] * (2 * m))
        if lp.status or self.loss in ("absolute", "linear"):
            return np.inf if lp.status else lp.fun
        if self.row == "budget":
            rows = {"type": "eq", "fun": lambda v: h[:1] - G[:1] @ v, "jac": lambda v: -G[:1]}
        else:
            rows = {"type": "ineq", "fun": lambda v: h - G @ v, "jac": lambda v: -G}
        options = {"ftol": 1e-13, "maxiter": 500}
        found = minimize(
            self._smooth, lp.x[: 2 * n], jac=True, bounds=bounds, constraints=rows, method="SLSQP", options=options
        )
        return found.fun

    def _smooth(self, v):
        x = v[: len(v) // 2]
        r, margins = self.A @ x - self.b, -np.sign(self.b) * (self.A @ x)
        if self.loss == "logistic":
            value, slopes = np.logaddexp(0, margins).sum(), -np.sign(self.b) / (1 + np.exp(-margins))
        else:
            clipped = np.clip(r, -1, 1) if self.loss == "huber" else r
            value, slopes = clipped @ (2 * r - clipped), 2 * clipped
        return value + self.ridge * x @ x, np.r_[slopes @ self.A + 2 * self.ridge * x, 0 * x]
