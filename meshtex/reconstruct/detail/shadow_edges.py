"""Taking the light's errors out of the albedo, where one light for all photos is in doubt.

A shadow's edge is never quite where the model has it, and what is left of it passes for paint. But
it adds contrast to the surface's own, and no more than the light's variance. So each band has a
Wiener filter, whose signal is the contrast that the surface has nearby, under a light that is sure.
"""

import cv2
import numpy as np

from meshtex.numeric.filters import blurred, pull_push

_TRUSTED_ERROR = 0.1
_BANDS = 2
_AS_WIDE_AS_BANDS = np.ones((2**_BANDS + 1,) * 2, np.uint8)
_ENERGY_SIGMA_CELLS = 1.5


def without_shadow_edges(
    log_albedo: np.ndarray, light_variance: np.ndarray, shown: np.ndarray
) -> np.ndarray:
    """For planes (3, h, w). The light's variance (h, w) is as a share of the light itself, and
    `shown` (h, w) is up to 1."""

    def trust(variance: np.ndarray) -> np.ndarray:
        return 1 / (1 + variance / np.float32(_TRUSTED_ERROR**2)) ** 2

    doubted = log_albedo - pull_push(log_albedo, shown * trust(light_variance))
    nearby = cv2.dilate(light_variance, _AS_WIDE_AS_BANDS)
    planes = np.dstack([*doubted, log_albedo.mean(axis=0)])
    errors = _errors(planes, shown * trust(nearby) ** 2, nearby, _BANDS)
    return log_albedo - errors.transpose(2, 0, 1)


def _errors(planes: np.ndarray, trust: np.ndarray, variance: np.ndarray, bands: int) -> np.ndarray:
    """`planes` (h, w, 4) hold the part of the log albedo that is in doubt, and then its whole
    grey. The result (h, w, 3) is what the light's errors made of that part."""
    if not bands or min(trust.shape) < 3:
        energy = (planes[..., :3] ** 2).mean(axis=2) + np.float32(1e-12)
        return planes[..., :3] * np.minimum(variance / energy, 1)[..., None]
    size, coarse = trust.shape[::-1], cv2.pyrDown(planes)
    band = planes - cv2.pyrUp(coarse, dstsize=size)
    energy = blurred(band[..., 3] ** 2, _ENERGY_SIGMA_CELLS) + np.float32(1e-12)
    # The gain is squared, because the blur has lowered the energy on an edge's very ridge.
    noise = np.clip(energy - pull_push(energy, trust) ** 2 / energy, 0, variance)
    broad = _errors(coarse, cv2.pyrDown(trust) ** 2, cv2.pyrDown(variance), bands - 1)
    return band[..., :3] * (noise / energy)[..., None] + cv2.pyrUp(broad, dstsize=size)
