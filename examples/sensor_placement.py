"""Place sensors on a budget, to learn the most about a smooth random field. Sites to the east cost more."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

import dsmodel as ds

SITES, BUDGET, NOISE_VARIANCE = 120, 20, 0.1


def information(K, chosen):
    return np.linalg.slogdet(np.eye(len(chosen)) + K[np.ix_(chosen, chosen)])[1] / 2


def greedy(K, cost):
    """Add the site with the most information for its cost, while any is affordable."""
    chosen = []
    while True:
        left, known = BUDGET - cost[chosen].sum(), information(K, chosen)
        affordable = [site for site in range(SITES) if site not in chosen and cost[site] <= left]
        if not affordable:
            return chosen
        chosen.append(max(affordable, key=lambda s: (information(K, [*chosen, s]) - known) / cost[s]))


def main():
    sites = np.random.default_rng(0).random((SITES, 2))
    cost = 1 + sites[:, 0]
    K = np.exp(-cdist(sites, sites, "sqeuclidean") / (2 * 0.25**2)) / NOISE_VARIANCE

    x = ds.Variable(SITES, boolean=True, name="x")
    ds.Problem(ds.Maximize(ds.log_det(K, x) / 2), [cost @ x <= BUDGET]).solve()

    scores = {}
    figure, axes = plt.subplots(1, 2, figsize=(9.5, 4.4), layout="constrained")
    for axis, (name, chosen) in zip(axes, {"greedy": greedy(K, cost), "dsmodel": x.value.nonzero()[0]}.items()):
        scores[name] = information(K, chosen)
        title = f"{name}: {scores[name]:.2f} nats for {cost[chosen].sum():.2f}"
        print(f"{title}, from {len(chosen)} sensors")
        dots = axis.scatter(*sites.T, c=cost, s=14)
        axis.scatter(*sites[chosen].T, s=150, facecolors="none", edgecolors="crimson", linewidths=2)
        axis.set(title=title, xticks=[], yticks=[], aspect="equal")
    figure.colorbar(dots, ax=axes, label="cost of a site")
    figure.savefig("sensor_placement.png")
    print("Drew sensor_placement.png")
    return scores


if __name__ == "__main__":
    main()
