"""A layout: give each of 34 club members a desk, so that those who meet most often have least far to walk."""

import networkx as nx
import numpy as np
from scipy.optimize import quadratic_assignment
from scipy.spatial.distance import cdist

import dsmodel as ds


def main():
    meetings = nx.to_numpy_array(nx.karate_club_graph())
    desks = np.indices((6, 6)).reshape(2, -1).T
    walk = cdist(desks, desks, "cityblock")

    desk = ds.Variable(len(meetings), domain=range(len(desks)), name="desk")
    walked = ds.sum(meetings * ds.Constant(walk)[desk[:, None], desk])
    result = ds.Problem(ds.Minimize(walked), [ds.all_different(desk)]).solve()

    padded = np.pad(meetings, (0, len(desks) - len(meetings)))
    lengths = {"SciPy's quadratic_assignment": quadratic_assignment(padded, walk).fun, "dsmodel": result.value}
    plan = np.full(len(desks), " .")
    plan[result[desk].astype(int)] = [f"{person:2}" for person in range(len(meetings))]
    print("\n".join(" ".join(row) for row in plan.reshape(6, 6)))
    for name, length in lengths.items():
        print(f"{name:30}{length:6.0f}")
    print(f"No layout has them walk less than {result.bound:.0f}.")
    return lengths


if __name__ == "__main__":
    main()
