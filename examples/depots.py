"""Choose depots for a few hundred towns. Each depot has a rent, and each town is served from its nearest."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

import dsmodel as ds

TOWNS, SITES = 300, 80


def total_cost(delivery, rent, chosen):
    return delivery[:, chosen].min(axis=1).sum() + rent[chosen].sum()


def greedy(delivery, rent):
    """Open the depot that saves most, while any saves."""
    chosen, cost = [], np.inf
    while True:
        costs = [total_cost(delivery, rent, [*chosen, site]) for site in range(SITES)]
        if min(costs) >= cost:
            return chosen
        chosen, cost = [*chosen, int(np.argmin(costs))], min(costs)


def main():
    random = np.random.default_rng(0)
    towns, sites = random.random((TOWNS, 2)), random.random((SITES, 2))
    demand, rent = random.integers(1, 10, TOWNS), random.uniform(8, 12, SITES)
    delivery = demand[:, None] * cdist(towns, sites)

    z = ds.Variable(SITES, boolean=True, name="z")
    goal = ds.Minimize(ds.nearest(delivery, z) + rent @ z)
    result = goal.solve()
    print(result)

    costs, plans = {}, {"greedy": np.array(greedy(delivery, rent)), "dsmodel": result[z].nonzero()[0]}
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
    for axis, (name, chosen) in zip(axes, plans.items()):
        costs[name] = total_cost(delivery, rent, chosen)
        title = f"{name}: {len(chosen)} depots, cost {costs[name]:.1f}"
        print(title)
        routes = np.stack([towns, sites[chosen[delivery[:, chosen].argmin(axis=1)]]])
        axis.plot(routes[..., 0], routes[..., 1], color="lightgrey", linewidth=0.6, zorder=0)
        axis.scatter(*towns.T, s=3 * demand)
        axis.scatter(*sites[chosen].T, s=70, color="crimson", marker="s")
        axis.set(title=title, xticks=[], yticks=[], aspect="equal")
    figure.savefig("depots.png")
    print("Drew depots.png")

    # Wishes that cannot all be met: the result says which ones clash.
    is_west = sites[:, 0] < 0.5
    wishes = [ds.sum(z) <= 12, rent @ z <= 60, ds.sum(z[is_west]) >= 4, ds.sum(z[~is_west]) >= 4]
    impossible = ds.Problem(goal, wishes).solve()
    print(impossible)
    return result.status, costs, impossible.conflict.positions


if __name__ == "__main__":
    main()
