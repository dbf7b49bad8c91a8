"""Separate a figure from its background in heavy noise. The model is submodular, so one cut solves it."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.data import horse

import dsmodel as ds


def main():
    truth = ~horse()
    image = truth + np.random.default_rng(0).normal(size=truth.shape)

    x = ds.Variable(image.shape, domain=ds.Binary, name="x")
    result = ds.Minimize(ds.sum_squares(x - image) + 2 * ds.total_variation(x)).solve()

    blurred = [gaussian_filter(image, width) > 0.5 for width in np.arange(1, 6, 0.5)]
    masks = {
        "threshold": image > 0.5,
        "best blur, then threshold": min(blurred, key=lambda mask: np.sum(mask != truth)),
        "dsmodel": result[x],
    }
    wrong = {name: np.mean(mask != truth) for name, mask in masks.items()}
    print(f"{x.size:,} pixels, status {result.status}")

    figure, axes = plt.subplots(1, 4, figsize=(13, 3.2), layout="constrained")
    axes[0].imshow(image, cmap="gray")
    axes[0].set(title="noisy image", xticks=[], yticks=[])
    for axis, (name, mask) in zip(axes[1:], masks.items()):
        print(f"{name:26}{wrong[name]:7.2%} wrong")
        axis.imshow(mask, cmap="gray")
        axis.set(title=f"{name}\n{wrong[name]:.2%} wrong", xticks=[], yticks=[])
    figure.savefig("segmentation.png")
    print("Drew segmentation.png")
    return result.status, wrong


if __name__ == "__main__":
    main()
