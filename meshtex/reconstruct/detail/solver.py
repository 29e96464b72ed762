"""The likeliest albedo and height behind what the photos show of a canvas.

The photos show the image model of `shading`, blurred. As the blur is in the model, the result needs
no sharpening. Lengths are in cells; heights lie at the cells' corners.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from meshtex.numeric.filters import blurred, pull_push
from meshtex.reconstruct.detail.hessian import Stiffness, gauss_newton_step
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.shading import (
    AH,
    FREEDOM,
    HH,
    HU,
    HV,
    MODEL_ERROR,
    NOISE,
    SCATTER,
    TOTAL,
    Facets,
    H,
    fit_albedo,
    normal_equations,
    weighted_sums,
)
from meshtex.reconstruct.shape.samples import BLACK_LEVEL

_BLUR_SIGMA_PX = 0.55  # Of a lens, a pixel's width and our interpolation together.
_WIDEST_BLUR = 1.0  # In cells. Narrower blurs are a mixture of this and none.
_DEGREES_OF_FREEDOM = 2.0  # Of Student's t for the albedo: paint has sharp edges.
_LONGEST_STEP = 1.5
_COARSE_LEVELS = {True: 3, False: 2}  # One light says less, so errors spread further.
_CG_STEPS = {True: 16, False: 24}  # Many lights make a stiffer problem.
TRUSTED_WEIGHT = 0.05  # With less, a cell takes some of its colour from around it.
_SCATTER_SIGMA_CELLS, _LEAST_NOISE = 2.5, 0.004
_NOISE_IN_SCATTER = 0.3  # The rest of the photos' variance is the parallax that is being solved.
_PRIOR_FREEDOM = 0.1  # How many photos the usual noise counts for, beside the measured one.
_DIVERGENCE = np.array([[[1, -1], [1, -1]], [[-1, -1], [1, 1]]], np.float32) / 2

Observe = Callable[[np.ndarray], Observations]
"""Reads the photos with so many cells (h, w) added to the heights."""


@dataclass(frozen=True)
class DetailPriors:
    """Standard deviations, from one pixel to the next.

    noise          of one frontal photo, as a share of the light
    model_error    that which is common to all photos
    albedo_change  in logarithms
    height         in pixels, from the shape so far; `slope` is its first difference
    bend           the second difference of the whole displacement, where that is flat so far
    contrast_bend  the further bend for a change of 1 in the log albedo: edges of carving show
    """

    noise: float = NOISE
    model_error: float = MODEL_ERROR
    albedo_change: float = 0.06
    height: float = 3.0
    slope: float = 0.3
    bend: float = 0.1
    contrast_bend: float = 0.0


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
class DetailSolution:
    """With the last `observations`, and the width (h, w) of their pixels in cells."""

    detail: DetailEstimate
    observations: Observations
    footprint: np.ndarray


@dataclass(frozen=True, eq=False)
class DetailProblem:
    """`pixel` is the width of a typical pixel, in cells, and `gloss` is (4, h, w). Only with
    `parallax` do heights move cells in the photos, and it counts by its `parallax_share` (h, w).
    `light_variance` (h, w) is an error that all photos share, and `usable` (h, w) marks the cells
    that are on the mesh. Unless it is `broad`, wide relief is found only in part. Photos under
    `one_light` differ by parallax and noise."""

    facets: Facets
    gloss: np.ndarray
    priors: DetailPriors
    pixel: float
    parallax: bool
    light_variance: np.ndarray | float = 0.0
    usable: np.ndarray | bool = True
    broad: bool = True
    one_light: bool = False
    parallax_share: np.ndarray | float = 1.0

    def solved(self, observe: Observe, rounds: int) -> DetailSolution:
        """After so many Gauss-Newton steps."""
        size = self.facets.size
        read_at = np.zeros(size, np.float32)
        observations = observe(read_at)
        footprints, _, weight = shown = weighted_sums(observations, size)
        footprint = (blurred(footprints, 1.5) + np.float32(1e-6 * self.pixel)) / (
            blurred(weight, 1.5) + np.float32(1e-6)
        )
        detail, blur = (
            DetailEstimate(self._apparent_albedo(observations), read_at),
            Blur.of(footprint),
        )
        bent, levels = _laplacian(self.facets), _COARSE_LEVELS[self.one_light] * self.broad
        steps = _CG_STEPS[self.one_light]
        for round_ in range(rounds):
            if round_ and self.parallax:
                read_at = detail.centre_height
                observations = observe(read_at)
                shown = weighted_sums(observations, size)
            soft, motion = detail.blurred(blur), None
            if self.parallax:
                texture = self._texture(observations, shown, None if round_ else detail.log_albedo)
                motion = np.stack([soft.centre_height - read_at, *_gradient(texture)])
                motion[1:] *= self.parallax_share
            sums = self._normal_equations(observations, soft, motion)
            state, stiffness = np.stack([detail.log_albedo, detail.height]), self._stiffness(detail)
            step = gauss_newton_step(state, sums, blur.share, bent, stiffness, steps, levels)
            detail = DetailEstimate(*(state + step.clip(-_LONGEST_STEP, _LONGEST_STEP)))
        return DetailSolution(detail, observations, footprint)

    def _apparent_albedo(self, observations: Observations) -> np.ndarray:
        """The grey log albedo (h, w), if all fine contrast were paint."""
        colour, weight = fit_albedo(observations, self.facets, self.gloss)
        return pull_push(np.log(colour.mean(axis=0)), weight / TRUSTED_WEIGHT)

    def _texture(
        self, observations: Observations, shown: np.ndarray, apparent: np.ndarray | None
    ) -> np.ndarray:
        """The log grey (h, w) that parallax shifts. Under one light, shading is part of it."""
        if not self.one_light:
            return self._apparent_albedo(observations) if apparent is None else apparent
        _, greys, weight = shown
        return pull_push(np.log(greys / (weight + 1e-20) + BLACK_LEVEL), weight / TRUSTED_WEIGHT)

    def _normal_equations(
        self, observations: Observations, soft: DetailEstimate, motion: np.ndarray | None
    ) -> np.ndarray:
        """(`SUMS`, h, w), by the blurred unknowns."""
        facets, priors = self.facets.raised(soft.height), self.priors
        planes = normal_equations(observations, facets, soft.log_albedo, self.gloss, motion)
        variance = priors.noise**2 + priors.model_error**2 * planes[TOTAL]
        planes[:, -1] = planes[:, :, -1] = 0  # These cells lack corners.
        planes[:TOTAL] *= np.float32(self.pixel**-2) / variance  # A pixel's cells err together.
        if self.one_light and self.parallax:
            # Parallax lies in the photos' differences, which their common errors do not reach.
            scatter, freedom = (
                blurred(x, _SCATTER_SIGMA_CELLS) for x in planes[[SCATTER, FREEDOM]]
            )
            measured = (scatter + _PRIOR_FREEDOM * priors.noise**2) / (freedom + _PRIOR_FREEDOM)
            planes[[HH, H]] *= variance / (_NOISE_IN_SCATTER * (measured + _LEAST_NOISE**2))
            planes[[AH, HU, HV]] = 0
        return planes

    def _stiffness(self, detail: DetailEstimate) -> Stiffness:
        """A pixel's area has the same cost on any grid."""
        priors, pixel, albedo = self.priors, float(self.pixel), detail.log_albedo
        planes = np.zeros((3, *albedo.shape), np.float32)
        # An error in the light goes into the albedo, from which it can be taken out again.
        usual = np.broadcast_to(priors.albedo_change**2 + self.light_variance, albedo.shape)
        for plane, axis in ((planes[0, :, :-1], 1), (planes[1, :-1], 0)):
            variance = (np.diff(albedo, axis=axis) * pixel) ** 2
            variance += _DEGREES_OF_FREEDOM * usual[: len(plane), : plane.shape[1]]
            np.divide(_DEGREES_OF_FREEDOM + 1, variance, out=plane)
        # A surface that is bent already may bend as much again, so that edges stay sharp.
        bend = blurred(_laplacian(self.facets.raised(detail.height)) ** 2, pixel)
        for change in _gradient(albedo) if priors.contrast_bend else ():
            bend += (priors.contrast_bend * change) ** 2
        planes[2, 1:-1, 1:-1] = 1 / (priors.bend**2 + pixel**2 * bend[1:-1, 1:-1])
        return Stiffness(planes, (priors.height * pixel**2) ** -2, (priors.slope * pixel) ** -2)


def _gradient(plane: np.ndarray) -> list[np.ndarray]:
    """To the right, and upwards."""
    return [cv2.Sobel(plane, -1, dx, 1 - dx, ksize=1, scale=dx - 0.5) for dx in (1, 0)]


def _laplacian(facets: Facets) -> np.ndarray:
    """Of the surface's heights (h, w), at the cells' top left corners."""
    across, down = (
        cv2.filter2D(tilt, -1, taps, anchor=(1, 1), borderType=cv2.BORDER_REPLICATE)
        for tilt, taps in zip(facets.normal[:2], _DIVERGENCE, strict=True)
    )
    return across + down
