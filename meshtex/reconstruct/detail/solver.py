"""The likeliest albedo and height behind what the photos show of a canvas.

The photos show the image model of `shading`, blurred. As the blur is in the model, the result needs
no sharpening. Lengths are in cells; heights lie at the cells' corners.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from meshtex.numeric.filters import blurred, pull_push
from meshtex.reconstruct.detail.hessian import Stiffness, gauss_newton_step
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.shading import (
    MODEL_ERROR,
    NOISE,
    TOTAL,
    Facets,
    fit_albedo,
    normal_equations,
)

_BLUR_SIGMA_PX = 0.55  # Of a lens, a pixel's width and our interpolation together.
_WIDEST_BLUR = 1.0  # In cells. Narrower blurs are a mixture of this and none.
_DEGREES_OF_FREEDOM = 2.0  # Of Student's t for the albedo: paint has sharp edges.
_LONGEST_STEP = 1.5
_TRUSTED_WEIGHT, _TRUSTED_ERROR = 0.05, 0.15


@dataclass(frozen=True)
class DetailPriors:
    """Standard deviations, from one pixel to the next.

    noise          of one frontal photo, as a share of the light
    model_error    that which is common to all photos
    albedo_change  in logarithms
    height         in pixels, from the shape that the nodes gave; `slope` and `bend` are its
                   first and second differences
    edge_bend      the further bend, as a share of that of the nodes' shape
    """

    noise: float = NOISE
    model_error: float = MODEL_ERROR
    albedo_change: float = 0.06
    height: float = 3.0
    slope: float = 0.15
    bend: float = 0.1
    edge_bend: float = 1.0


@dataclass(frozen=True, eq=False)
class DetailEstimate:
    """`log_albedo` (h, w) is grey, and `height` (h, w) is at each cell's top left corner."""

    log_albedo: np.ndarray
    height: np.ndarray

    def blurred(self, blur: "Blur") -> "DetailEstimate":
        return DetailEstimate(blur(self.log_albedo), blur(self.height))

    @property
    def centre_height(self) -> np.ndarray:
        return cv2.blur(self.height, (2, 2), anchor=(0, 0), borderType=cv2.BORDER_REPLICATE)


@dataclass(frozen=True, eq=False)
class Blur:
    """Each cell's blur, as a `share` (h, w) of the widest."""

    share: np.ndarray

    @classmethod
    def of(cls, footprint: np.ndarray) -> "Blur":
        """There is none where it would reach over the border."""
        share = np.zeros_like(footprint)
        share[2:-2, 2:-2] = footprint[2:-2, 2:-2] * np.float32(_BLUR_SIGMA_PX / _WIDEST_BLUR)
        return cls(np.minimum(share * share, 1))

    def __call__(self, plane: np.ndarray) -> np.ndarray:
        return plane + self.share * (cv2.GaussianBlur(plane, (5, 5), 0) - plane)


@dataclass(frozen=True, eq=False)
class DetailProblem:
    """`pixel` is the width of a typical pixel, in cells, and `gloss` is (4, h, w). Only with
    `parallax` do heights move cells in the photos. `light_variance` (h, w) is an error that all
    photos share, and `usable` (h, w) marks the cells that are on the mesh. `broad` is as
    `gauss_newton_step` takes it."""

    facets: Facets
    gloss: np.ndarray
    priors: DetailPriors
    pixel: float
    parallax: bool
    light_variance: np.ndarray | float = 0.0
    usable: np.ndarray | bool = True
    broad: bool = True

    def trust(self, weight: np.ndarray) -> np.ndarray:
        """Below 1 where a cell's colour is better taken from around it."""
        return (
            np.minimum(weight / _TRUSTED_WEIGHT, 1)
            / (1 + self.light_variance / _TRUSTED_ERROR**2) ** 2
        )

    def apparent_albedo(self, observations: Observations) -> np.ndarray:
        """The grey log albedo (h, w), if all fine contrast were paint."""
        colour, weight = fit_albedo(observations, self.facets, self.gloss)
        return pull_push(np.log(colour.mean(axis=0)), self.trust(weight))

    def normal_equations(
        self,
        observations: Observations,
        detail: DetailEstimate,
        read_at: np.ndarray,
        apparent: np.ndarray,
        blur: Blur,
    ) -> np.ndarray:
        """(`SUMS`, h, w), by the blurred unknowns, for photos read at the heights `read_at`,
        which show the `apparent` albedo."""
        seen, motion = detail.blurred(blur), None
        if self.parallax:
            texture = [
                cv2.Sobel(apparent, -1, dx, 1 - dx, ksize=1, scale=dx - 0.5) for dx in (1, 0)
            ]
            motion = np.stack([seen.centre_height - read_at, *texture])
        facets = self.facets.raised(seen.height)
        planes = normal_equations(observations, facets, seen.log_albedo, self.gloss, motion)
        variance = (
            self.priors.noise**2
            + (self.priors.model_error**2 + self.light_variance) * planes[TOTAL]
        )
        planes[:, -1] = planes[:, :, -1] = 0  # These cells lack corners.
        planes[:TOTAL] *= np.float32(self.pixel**-2) / variance  # A pixel's cells err together.
        return planes

    def stepped(self, detail: DetailEstimate, sums: np.ndarray, blur: Blur) -> DetailEstimate:
        """After one Gauss-Newton step."""
        state = np.stack([detail.log_albedo, detail.height])
        step = gauss_newton_step(state, sums, blur.share, self.stiffness(detail), self.broad)
        return DetailEstimate(*(state + step.clip(-_LONGEST_STEP, _LONGEST_STEP)))

    def stiffness(self, detail: DetailEstimate) -> Stiffness:
        """A pixel's area has the same cost on any grid."""
        priors, pixel, albedo = self.priors, float(self.pixel), detail.log_albedo
        planes = np.zeros((3, *albedo.shape), np.float32)
        for plane, axis in ((planes[0, :, :-1], 1), (planes[1, :-1], 0)):
            variance = (
                _DEGREES_OF_FREEDOM * priors.albedo_change**2
                + (np.diff(albedo, axis=axis) * pixel) ** 2
            )
            np.divide(_DEGREES_OF_FREEDOM + 1, variance, out=plane)
        right, up, _ = self.facets.normal
        bend = cv2.Sobel(right, -1, 1, 0, ksize=1) - cv2.Sobel(up, -1, 0, 1, ksize=1)
        bend = blurred((bend * np.float32(priors.edge_bend * pixel / 2)) ** 2, pixel)
        planes[2, 1:-1, 1:-1] = 1 / (priors.bend**2 + bend[1:-1, 1:-1])
        return Stiffness(planes, (priors.height * pixel**2) ** -2, (priors.slope * pixel) ** -2)
