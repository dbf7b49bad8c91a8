"""Remove impulse noise from a photograph and keep its edges: absolute error plus total variation."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter, median_filter
from skimage.data import camera

import dsmodel as ds

GREYS = 32


def main():
    rng = np.random.default_rng(0)
    truth = camera()[60:316:2, 140:396:2] // (256 // GREYS) * 1.0
    noisy = np.where(rng.random(truth.shape) < 0.3, rng.integers(GREYS, size=truth.shape), truth)

    x = ds.Variable(truth.shape, domain=range(GREYS), name="x")
    result = ds.Minimize(ds.norm1(x - noisy) + 0.45 * ds.total_variation(x)).solve()

    def error(image):
        return np.abs(image - truth).mean()

    images = {
        "noisy": noisy,
        "best Gaussian blur": min((gaussian_filter(noisy, width) for width in (0.5, 1, 1.5, 2)), key=error),
        "best median filter": min((median_filter(noisy, size) for size in (3, 5, 7)), key=error),
        "dsmodel": result[x],
    }
    print(f"Mean error in grey levels, of {GREYS}; status {result.status}")
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.8), layout="constrained")
    for axis, (name, image) in zip(axes, images.items()):
        print(f"{name:20}{error(image):.2f}")
        axis.imshow(image, cmap="gray", vmin=0, vmax=GREYS - 1)
        axis.set(title=f"{name}\nmean error {error(image):.2f}", xticks=[], yticks=[])
    figure.savefig("denoising.png")
    print("Drew denoising.png")
    return result.status, {name: error(image) for name, image in images.items()}


if __name__ == "__main__":
    main()
