"""Large models on images, whose pixels are joined to their neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

import dsmodel as ds
from benchmarks.problems import Array, Instance, Model


@dataclass
class Labelling(Instance):
    """``costs[row, column, label]``, and ``weight * min(abs(jump) ** power, cap)`` for each pair of neighbours."""

    costs: Array
    weight: float
    cap: float = 1
    power: int = 1

    @property
    def prior(self) -> Array:
        labels = np.arange(self.costs.shape[2])
        return self.weight * np.minimum(np.abs(labels[:, None] - labels) ** self.power, self.cap).astype(float)

    def _boundary(self, jumps: Any) -> Any:
        if self.cap == 1:
            return ds.l0(jumps)
        return ds.sum(ds.minimum(ds.abs(jumps) if self.power == 1 else ds.square(jumps), self.cap))

    def model(self) -> Model:
        x = ds.Variable(self.costs.shape[:2], domain=range(self.costs.shape[2]), name="x")
        boundary = self._boundary(ds.diff(x, axis=0)) + self._boundary(ds.diff(x, axis=1))
        return ds.Problem(ds.Minimize(ds.sum(ds.table(self.costs, x)) + self.weight * boundary)), x

    def value(self, x: Array) -> float:
        image, prior = x.astype(int).reshape(self.costs.shape[:2]), self.prior
        boundary = prior[image[1:], image[:-1]].sum() + prior[image[:, 1:], image[:, :-1]].sum()
        return float(np.take_along_axis(self.costs, image[..., None], axis=2).sum() + boundary)

    def feasible(self, x: Array) -> bool:
        return bool(np.isin(x, range(self.costs.shape[2])).all())


def resized(image: Array, pixels: int) -> Array:
    """In grey levels from 0 to 255, with about that many pixels."""
    grey = image.reshape(*image.shape[:2], -1).mean(axis=2)
    zoom = np.sqrt(pixels / grey.size)
    return ndimage.zoom(ndimage.gaussian_filter(grey, max(0.4 / zoom - 0.4, 0)), zoom, order=1)


def stereo_costs(pixels: int, labels: int) -> Array:
    """Truncated differences of grey level between the two views of scikit-image's Middlebury motorcycle."""
    from skimage.data import stereo_motorcycle

    left, right = (resized(view, pixels) for view in stereo_motorcycle()[:2])
    widest = 64 * left.shape[1] / 741  # the largest disparity is about 60 of the original's 741 columns
    shifts = np.linspace(0, widest, labels)
    shifted = np.stack([ndimage.shift(right, (0, shift), order=1, mode="nearest") for shift in shifts], axis=2)
    return np.minimum(np.abs(left[..., None] - shifted), 20)


def denoising_costs(seed: int, pixels: int, labels: int) -> Array:
    """Squared distances from scikit-image's cameraman, under noise of a tenth of the range, in units of that noise."""
    from skimage.data import camera

    clean = resized(camera(), pixels)
    noisy = np.random.default_rng(seed).normal(clean, 25.5)
    return np.square((noisy[..., None] - np.linspace(0, 255, labels)) / 25.5)


@dataclass
class Deconvolution(Instance):
    """A binary image from its blurred and noisy copy, with a price for each unit of boundary."""

    blur: Any
    seen: Array
    smoothness: float

    def model(self) -> Model:
        x = ds.Variable(self.seen.shape, boolean=True, name="x")
        misfit = ds.sum_squares(self.blur @ x.flatten() - self.seen.ravel())
        return ds.Problem(ds.Minimize(misfit + self.smoothness * ds.total_variation(x))), x

    def value(self, x: Array) -> float:
        boundary = sum(np.count_nonzero(np.diff(x.reshape(self.seen.shape), axis=axis)) for axis in (0, 1))
        return float(np.square(self.blur @ x - self.seen.ravel()).sum() + self.smoothness * boundary)


def deconvolution(seed: int, side: int) -> Deconvolution:
    """Blobs, averaged over 3 x 3 pixels, under noise of half their contrast."""
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.standard_normal((side, side)), 5) > 0
    line = sparse.diags_array([1 / 3] * 3, offsets=[-1, 0, 1], shape=(side, side))
    blur = sparse.csr_array(sparse.kron(line, line))
    return Deconvolution(blur, rng.normal(blur @ blobs.ravel(), 0.5).reshape(side, side), smoothness=0.25)
