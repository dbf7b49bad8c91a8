"""Change points: the best step function through one row of a photograph of coins.

The photograph, of Greek coins from Pompeii, is the Brooklyn Museum's, and ships with scikit-image.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import coins
from sklearn.tree import DecisionTreeRegressor

import dsmodel as ds

ROW, JUMPS = 195, 12


def main():
    y = coins()[ROW].astype(float)
    x = ds.Variable(len(y), name="x")
    result = ds.Problem(ds.Minimize(ds.sum_squares(x - y)), [ds.l0(ds.diff(x)) <= JUMPS]).solve()

    place = np.arange(len(y))[:, None]
    splitting = DecisionTreeRegressor(max_leaf_nodes=JUMPS + 1, random_state=0).fit(place, y)
    fits = {"binary segmentation": splitting.predict(place), "dsmodel": result[x]}
    errors = {name: np.square(fit - y).sum() for name, fit in fits.items()}
    print(f"Sum of squared errors with {JUMPS} jumps")
    for name, error in errors.items():
        print(f"{name:20}{error:9.0f}")
    print(f"The status is {result.status}. The jumps are at", *np.flatnonzero(np.diff(result[x])) + 1)

    figure, axes = plt.subplots(figsize=(9, 3), layout="constrained")
    axes.plot(y, ".", color="0.7", label=f"row {ROW}")
    for name, fit in fits.items():
        axes.plot(fit, drawstyle="steps-mid", label=name)
    axes.set(xlabel="column", ylabel="grey level")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("change_points.png")
    return result.status, errors


if __name__ == "__main__":
    main()
