"""Summarise 400 handwritten digits by the 10 that best stand for the rest: facility location."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import dsmodel as ds

IMAGES, EXEMPLARS = 400, 10


def greedy(similarity):
    chosen, served = [], np.zeros(len(similarity))
    for _ in range(EXEMPLARS):
        chosen.append(np.maximum(similarity, served[:, None]).sum(axis=0).argmax())
        served = similarity[:, chosen].max(axis=1)
    return np.array(chosen)


def main():
    images, digits = (part[:IMAGES] for part in load_digits(return_X_y=True))
    distance = cdist(images, images)
    similarity = distance.max() - distance

    x = ds.Variable(IMAGES, boolean=True, name="x")
    ds.Problem(ds.Maximize(ds.facility_location(similarity, x)), [ds.sum(x) <= EXEMPLARS]).solve()

    summaries = {
        "random": np.random.default_rng(0).choice(IMAGES, EXEMPLARS, replace=False),
        "greedy": greedy(similarity),
        "dsmodel": np.flatnonzero(x.value),
    }
    scores = {}
    figure, axes = plt.subplots(3, figsize=(8, 3.8), layout="constrained")
    for axis, (name, chosen) in zip(axes, summaries.items()):
        scores[name] = distance[:, chosen].min(axis=1).mean()
        title = f"{name}: mean distance to the nearest exemplar {scores[name]:.2f}"
        print(title)
        in_order = chosen[np.argsort(digits[chosen])]
        axis.imshow(np.hstack(images[in_order].reshape(-1, 8, 8)), cmap="gray_r")
        axis.set(title=title, xticks=[], yticks=[])
    figure.savefig("summarisation.png")
    print("Drew summarisation.png")
    return scores


if __name__ == "__main__":
    main()
