"""Photo correction: the object's own colour and relief, under the sample's finer detail."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from calib.colour import linear_to_srgb
from meshtex.material.horizon import MATTE
from meshtex.material.sample import TO_BRIGHTNESS
from meshtex.material.tilt import STEEPEST, STEPS, tilt_table
from meshtex.numeric.compiled import kernel
from meshtex.numeric.filters import blurred, smoothstep
from meshtex.numeric.halves import to_singles
from meshtex.reconstruct.detail.evidence import LOG_ALBEDO, SEEN, SLOPES

_GAP_CELLS = 3.0
_DIMMEST = 0.2  # Below this share of the mean, a texel's darkness stays in its polynomial.


def evidence_at_texels(
    planes: np.ndarray, first_cell: np.ndarray, step: float, size: tuple[int, int]
) -> np.ndarray:
    """Evidence (6, n) with display colours, at a grid of texels `step` cells apart."""
    planes = to_singles(planes)
    # The colours that were seen carry on for some way, so that a narrow gap leaves no line.
    seen = np.maximum(planes[SEEN], smoothstep(blurred(planes[SEEN], _GAP_CELLS), 0, 0.4))
    colour = (linear_to_srgb(np.exp(plane)) for plane in planes[LOG_ALBEDO])
    return planes_at_texels([*colour, *planes[SLOPES], seen], first_cell, step, size)


def planes_at_texels(
    planes: Sequence[np.ndarray] | np.ndarray,
    first_cell: np.ndarray,
    step: float,
    size: tuple[int, int],
) -> np.ndarray:
    """Any c planes, as (c, n)."""
    mapping, (left, top) = np.column_stack([np.eye(2) * step, first_cell]), first_cell.astype(int)
    texels = np.empty((len(planes), *size[::-1]), np.float32)
    for plane, resampled in zip(map(to_singles, planes), texels, strict=True):
        same = plane[max(top, 0) :, max(left, 0) :][: size[1], : size[0]]
        if step == 1 and (first_cell == (abs(left), abs(top))).all() and same.shape == size[::-1]:
            resampled[:] = same
        else:
            flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
            cv2.warpAffine(plane, mapping, size, resampled, flags, cv2.BORDER_REPLICATE)
    return texels.reshape(len(planes), -1)


def finished_texels(
    detail: np.ndarray, colour: np.ndarray, evidence: np.ndarray | None = None
) -> np.ndarray:
    """LRGB texels (n, 9), from pasted detail and colour and from `evidence_at_texels`."""
    return np.hstack(finished_parts(detail, colour, evidence))


def finished_parts(
    detail: np.ndarray, colour: np.ndarray, evidence: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same as polynomials (n, 6) and colours (n, 3)."""
    polynomials, colours = np.empty((len(detail), 6), np.float32), np.empty_like(colour, np.float32)
    if evidence is None:
        evidence = np.zeros((6, len(detail)), np.float32)
    _finish(detail, colour, evidence, tilt_table(), polynomials, colours)
    return polynomials, colours


@kernel
def _finish(
    detail: np.ndarray,
    colour: np.ndarray,
    evidence: np.ndarray,
    tilts: np.ndarray,
    polynomials: np.ndarray,
    colours: np.ndarray,
) -> None:
    for i in range(len(detail)):
        brightness = 1.0
        for term in range(6):
            brightness += TO_BRIGHTNESS[term] * detail[i, term]
        brightness = max(brightness, _DIMMEST)
        seen = min(max(evidence[SEEN, i], 0.0), 1.0)
        su, sv = np.float64(evidence[3, i]), np.float64(evidence[4, i])
        slope = math.sqrt(su * su + sv * sv) + 1e-20
        c, s = su / slope, sv / slope
        place = min(slope / STEEPEST * STEPS, STEPS - 1e-3)
        low = int(place)
        t = place - low
        lengthways = (1 - t) * tilts[low, 0] + t * tilts[low + 1, 0]
        sideways = (1 - t) * tilts[low, 1] + t * tilts[low + 1, 1]
        linear = (1 - t) * tilts[low, 3] + t * tilts[low + 1, 3]
        tilt = (
            lengthways * c * c + sideways * s * s,
            lengthways * s * s + sideways * c * c,
            2 * c * s * (lengthways - sideways),
            linear * c,
            linear * s,
            (1 - t) * tilts[low, 5] + t * tilts[low + 1, 5],
        )
        for term in range(6):
            polynomials[i, term] = (MATTE[term] + detail[i, term]) / brightness + tilt[term]
        red, blue = np.float64(detail[i, 6]), np.float64(detail[i, 7])
        gains = (1 + red, 1 - red - blue, 1 + blue)
        for channel in range(3):
            base = seen * evidence[channel, i] + (1 - seen) * colour[i, channel]
            colours[i, channel] = max(base * brightness * gains[channel], 0.0)
