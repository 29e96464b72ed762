"""What coarse photos of a real flat surface tell of it, read as photos of a mesh are."""

from dataclasses import dataclass

import cv2
import numpy as np

from calib.colour import GREY_WEIGHTS, linear_to_srgb, srgb_to_linear, white
from calib.errors import InputError
from meshtex.material.basis import light_terms
from meshtex.material.convert import DOME_GRAM
from meshtex.material.fit.stack import Stack
from meshtex.material.horizon import MATTE
from meshtex.material.sample import CHANNELS
from meshtex.numeric.filters import blurred, smoothstep
from meshtex.reconstruct.detail.evidence import LOG_ALBEDO, SLOPES, Evidence, solve_evidence
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.shading import MODEL_ERROR, NOISE, Facets
from meshtex.reconstruct.detail.solver import DetailPriors, DetailProblem
from meshtex.runtime.parallel import map_pieces
from meshtex.runtime.progress import Progress, tracked
from meshtex.synthesis.analysis import Grid
from meshtex.synthesis.correction import finished_texels

EVIDENCE, POLYNOMIAL_CHANGE, COLOUR_GAIN = slice(0, 6), slice(6, 12), slice(12, 15)

# No earlier solver has found the broad relief, so heights and slopes are all but free. Photos
# from a tripod are in register, and so err half as much as those of a mesh.
_PRIORS = DetailPriors(noise=NOISE / 2, model_error=MODEL_ERROR / 2, height=30.0, slope=0.3)
_RAKING_GAIN = 1.3  # No renderer adds contrast under low lights to a flat PTM: it must hold that.
_LOWEST_LIGHT_Z = 0.1
_CLIPPED = 0.98
_BLACK = 2e-4  # A photo's mean, in linear light.
_RESIDUAL_SIGMA_PIXELS = 0.7
_RESIDUAL_RIDGE = 1.0  # In photos: how many it takes to be believed by half.
_DARK_DISPLAY = 0.02


@dataclass(frozen=True, eq=False)
class GuidePhotos:
    """`pixel_texels` is a pixel's width and height on the output, and a cell is `cell_texels` wide.

    Dividing a photo by its `gain` makes its mean follow the cosine law. `response` is the
    sample's mean polynomial, which stands in for the surface's at lights far from the photos'.
    """

    lights: np.ndarray
    pixels: list[np.ndarray]
    gains: np.ndarray
    pixel_texels: np.ndarray
    cell_texels: float
    response: np.ndarray

    @classmethod
    def read(
        cls, stack: Stack, size: tuple[int, int], response: np.ndarray, progress: Progress | None
    ) -> "GuidePhotos":
        count = len(stack.photos)
        pixels = list(tracked(map_pieces(stack.pixels, range(count)), count, "Reading", progress))
        means = np.array([srgb_to_linear(_display(photo[::4, ::4])).mean() for photo in pixels])
        lit = (means > _BLACK) & (stack.lights[:, 2] > _LOWEST_LIGHT_Z)
        if not lit.any():
            raise InputError(
                f"{stack.path}: its photos are all black, or lit from the horizon; give photos "
                "of the surface with the lamp 20° or more above it"
            )
        gains = means[lit] / stack.lights[lit, 2]
        pixel_texels = np.divide(size, (stack.width, stack.height))
        return cls(
            stack.lights[lit],
            [photo for photo, keep in zip(pixels, lit, strict=True) if keep],
            gains / np.exp(np.log(gains).mean()),
            pixel_texels,
            Grid.for_pixels(float(pixel_texels.mean()), 1.0).cell_texels,
            response,
        )

    def analyse(self, corner: np.ndarray, size: tuple[int, int]) -> tuple[Evidence, np.ndarray]:
        """For `size` cells from `corner` on: the evidence, and all the planes of the correction."""
        shown = [np.maximum(self._at_cells(photo, corner, size), 0) for photo in self.pixels]
        pixel = max(self.pixel_texels.mean() / self.cell_texels, 1)
        matte, observations = np.zeros((4, size[1], size[0]), np.float32), self._observed(shown)
        # The falloff of a near lamp would pass for broad relief.
        problem = DetailProblem(
            Facets.flat(size[::-1]), matte, _PRIORS, float(pixel), False, broad=False
        )
        evidence = solve_evidence(problem, lambda _: observations, len(shown) > 1)[0]
        evidence.planes[SLOPES] *= _RAKING_GAIN
        return evidence, np.dstack([*evidence.planes, self._residual(shown, evidence.planes)])

    def _at_cells(self, photo: np.ndarray, corner: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        step = self.cell_texels / self.pixel_texels
        first = (corner + 0.5) * step - 0.5
        last = np.array(photo.shape[1::-1]) - 1
        low = np.clip(np.floor(first) - 2, 0, last).astype(int)
        high = np.clip(np.ceil(first + step * size) + 2, 0, last).astype(int) + 1
        return cv2.warpAffine(
            _display(photo[low[1] : high[1], low[0] : high[0]]),
            np.column_stack([np.diag(step), first - low]),
            size,
            flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _observed(self, shown: list[np.ndarray]) -> Observations:
        cells = [display.reshape(-1, 3) for display in shown]
        return Observations.from_above(
            [
                srgb_to_linear(x) / np.float32(gain)
                for x, gain in zip(cells, self.gains, strict=True)
            ],
            [np.maximum(np.maximum(x[:, 0], x[:, 1]), x[:, 2]) > _CLIPPED for x in cells],
            self.lights,
            # Low lights cast the shadows that the shading model does not have.
            0.1 + 0.9 * smoothstep(self.lights[:, 2] / 0.6),
            self.pixel_texels.mean() / self.cell_texels,
        )

    def _residual(self, shown: list[np.ndarray], evidence: np.ndarray) -> np.ndarray:
        """The least change (h, w, 9) that takes the matte surface of the evidence to the photos.

        A mesh's renderer supplies the response to the light's height, but a flat PTM has to hold
        the surface's own: its sheen, its shadows, and the lamp's strength.
        """
        shape, planes = evidence.shape[1:], evidence.reshape(6, -1).copy()
        planes[LOG_ALBEDO] = linear_to_srgb(np.exp(planes[LOG_ALBEDO]))
        no_detail = np.zeros((planes.shape[1], CHANNELS), np.float32)
        texels = finished_texels(no_detail, planes[LOG_ALBEDO].T.copy(), planes)
        polynomial, colour = texels[:, :6], texels[:, 6:] + np.float32(_DARK_DISPLAY / 10)
        terms = light_terms(self.lights)
        level = np.linalg.lstsq((terms @ self.response)[:, None], terms @ MATTE)[0]
        usual = (level * self.response - MATTE).astype(np.float32)
        solver = np.linalg.solve(terms.T @ terms + _RESIDUAL_RIDGE * DOME_GRAM, terms.T)
        photos = np.array(shown).reshape(len(shown), -1, 3)
        grey = colour.mean(axis=1)
        misfit = photos @ GREY_WEIGHTS - np.float32(terms) @ (polynomial + usual).T * grey
        change = usual + misfit.T @ np.float32(solver.T) / np.maximum(grey, _DARK_DISPLAY)[:, None]
        seen = photos.sum(axis=0) + len(shown) * _DARK_DISPLAY / 10
        gain = (seen / np.maximum(seen.mean(axis=1, keepdims=True), 1e-6)) / (
            colour / grey[:, None]
        )
        sigma = _RESIDUAL_SIGMA_PIXELS * self.pixel_texels.mean() / self.cell_texels
        return blurred(np.hstack([change, gain]).reshape(*shape, 9), sigma)


def _display(pixels: np.ndarray) -> np.ndarray:
    return np.divide(pixels, white(pixels), dtype=np.float32)
