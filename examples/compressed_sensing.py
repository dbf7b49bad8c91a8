"""Integer compressed sensing: recover a sparse signal in {-1, 0, 1} from fewer measurements than entries."""

import numpy as np
from sklearn.linear_model import Lasso, OrthogonalMatchingPursuit

import dsmodel as ds

ENTRIES, MEASUREMENTS, NONZEROS, NOISE, TRIALS = 256, 100, 26, 0.1, 3


def recover(A, b):
    x = ds.Variable(ENTRIES, domain=[-1, 0, 1], name="x")
    return ds.Minimize(ds.sum_squares(A @ x - b) + 0.1 * ds.l0(x)).solve()[x]


def rounded(model, A, b):
    return model.fit(A, b).coef_.round().clip(-1, 1)


def main():
    rng = np.random.default_rng(0)
    wrong = {"dsmodel": [], "matching pursuit": [], "lasso": []}
    for _ in range(TRIALS):
        signal = np.zeros(ENTRIES)
        signal[rng.choice(ENTRIES, NONZEROS, replace=False)] = rng.choice([-1, 1], NONZEROS)
        A = rng.normal(size=(MEASUREMENTS, ENTRIES)) / np.sqrt(MEASUREMENTS)
        b = A @ signal + NOISE * rng.normal(size=MEASUREMENTS)

        # Both baselines get help: the true number of non-zeros, or the best penalty in hindsight.
        pursuit = OrthogonalMatchingPursuit(n_nonzero_coefs=NONZEROS, fit_intercept=False)
        lassos = [Lasso(alpha, fit_intercept=False, max_iter=10_000) for alpha in np.geomspace(1e-4, 3e-3, 8)]
        wrong["dsmodel"].append(np.sum(recover(A, b) != signal))
        wrong["matching pursuit"].append(np.sum(rounded(pursuit, A, b) != signal))
        wrong["lasso"].append(min(np.sum(rounded(lasso, A, b) != signal) for lasso in lassos))

    print(f"Wrong entries of {ENTRIES}, in each of {TRIALS} trials")
    for name, counts in wrong.items():
        print(f"{name:18}", *(f"{count:3}" for count in counts))
    return {name: sum(counts) for name, counts in wrong.items()}


if __name__ == "__main__":
    main()
