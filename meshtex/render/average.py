"""The one PTM texel that gives off as much light as a box of texels does.

The box is integrated over the smooth surface whose mean across each texel is that texel's value:
the running sum of texels, interpolated by cubics. A box one texel wide is then a plain cubic
interpolation, and a wider one adds only the blur that a wider pixel has. From two texels on, that
surface and flat squares give nearly the same mean, and squares need fewer reads.

Radiance is about display value ** 2.2, so rough stone is brighter than its mean coefficients say.
The power mean is therefore taken under six anchor lights, and the polynomial put through those.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshtex.material.basis import light_terms
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, broadcast, lane, load, load_bytes
from meshtex.render.boxes import ACROSS, HIGH, LONGEST, LOW, PHASES, SHIFT, START, sheared_boxes

_REACH = int(LONGEST) + 4
_ANCHORS = 0.87 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [0.5**0.5, 0.5**0.5]])
_TO_ANCHORS = light_terms(np.pad(_ANCHORS, ((0, 0), (0, 1)))).T
_FROM_ANCHORS = np.pad(np.linalg.inv(_TO_ANCHORS), ((0, 0), (0, WIDTH - 6))).astype(np.float32)
_GREY = 6  # The lane after the six anchors'.
# Catmull-Rom has 0.5, and loses a seventh of the finest contrast at one texel a pixel. This keeps
# what a camera would record of a rough surface, at no greater error.
_SHARPNESS = 0.85
_FLAT_FROM = 2 * PHASES
# sRGB's power mean lies beyond the root mean square: by the first share of the way from the mean
# where contrast is low, and less the second as that way nears the root mean square itself.
_BEYOND_RMS, _LESS_WITH_CONTRAST = 0.28, 0.5
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class MipLevel:
    """A page at one resolution, with its texels numbered by rows from the bottom, as on disk.

    coefficients  (1 or 3, texels, 6) uint8
    decode        (2, 6) float32: a coefficient is its byte times the first row, plus the second
    colour        (texels, 3) uint8, or (1, 3) if all have the same
    owner         (h, w) uint16, each texel's chart, or 0 for none
    """

    coefficients: np.ndarray
    decode: np.ndarray
    colour: np.ndarray
    owner: np.ndarray


@dataclass(frozen=True, eq=False)
class Texels:
    """Loose texels: `coefficients` (1 or 3, n, 6) and `colour` (n, 3), both float32."""

    coefficients: np.ndarray
    colour: np.ndarray

    @classmethod
    def blank(cls, planes: int, count: int) -> "Texels":
        return cls(np.zeros((planes, count, 6), np.float32), np.zeros((count, 3), np.float32))


def _running_shares(smooth: bool) -> np.ndarray:
    """[phase, _REACH + k]: how much of texel k lies in the sum up to a point within texel 0."""
    t = np.arange(PHASES) / PHASES
    shares = np.zeros((PHASES, 2 * _REACH + 1), np.float32)
    shares[:, :_REACH], shares[:, _REACH] = 1, t
    if smooth:
        before, after = _SHARPNESS * t * (1 - t) ** 2, _SHARPNESS * t * t * (1 - t)
        shares[:, _REACH - 1 : _REACH + 2] += np.stack([before, after - before, -after], axis=1)
    return shares


_SHARES = np.stack([_running_shares(smooth=False), _running_shares(smooth=True)])


def average_boxes(
    level: MipLevel,
    footprints: np.ndarray,
    charts: np.ndarray,
    chosen: np.ndarray,
    means: Texels,
    *,
    shrink: float,
) -> np.ndarray:
    """Fill the `chosen` rows of `means`, each from the texels of its own chart alone.

    Footprints are scaled by `shrink` first. Returns the share of each box that its chart fills.
    """
    filled = np.empty(len(chosen), np.float32)
    # A row for each of a texel's bytes, and one to add to them.
    to_anchors = np.zeros((7, WIDTH), np.float32)
    to_anchors[:, :6] = np.vstack([np.diag(level.decode[0]), level.decode[1]]) @ _TO_ANCHORS
    to_anchors[6, _GREY] = 1
    boxes = sheared_boxes(footprints, chosen, shrink)
    for plane, mean_coefficients in enumerate(means.coefficients):
        _average(
            _read_only(level.coefficients[plane % len(level.coefficients)]),
            to_anchors,
            _read_only(level.colour),
            level.owner,
            _SHARES,
            boxes,
            charts,
            chosen,
            mean_coefficients,
            means.colour,
            filled,
        )
    return filled


def _read_only(array: np.ndarray) -> np.ndarray:
    """As mapped files are, so that the kernel is compiled once."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view


@inlined
def _power_mean(total: Any, squares: Any, weight: np.float32) -> Any:
    """Of lanes, and still times the weight."""
    magnitude = abs(total)
    excess = max(math.sqrt(max(squares * weight, 0)) - magnitude, 0)
    contrast = excess / (magnitude + excess + _TINY)
    return total + excess * (contrast * -_LESS_WITH_CONTRAST + 1 + _BEYOND_RMS)


@kernel
def _average(
    coefficients: np.ndarray,
    to_anchors: np.ndarray,
    colour: np.ndarray,
    owner: np.ndarray,
    shares: np.ndarray,
    boxes: np.ndarray,
    charts: np.ndarray,
    chosen: np.ndarray,
    mean_coefficients: np.ndarray,
    mean_colour: np.ndarray,
    filled: np.ndarray,
) -> None:
    height, width = owner.shape
    owners, last_colour = owner.reshape(-1), np.uint64(len(colour) - 1)
    for k in range(len(chosen)):
        i, low, high, across = chosen[k], boxes[k, LOW], boxes[k, HIGH], abs(boxes[k, ACROSS])
        runs, run_length, run_step, texel_step = height, width, width, 1
        if boxes[k, ACROSS] < 0:
            runs, run_length, run_step, texel_step = width, height, 1, width
        chart = charts[i]
        # A smooth sum reads one texel further on each side.
        more_runs, more_places = int(high - low < _FLAT_FROM), int(across < _FLAT_FROM)
        weights = np.float32(0)
        lit_sum = lit_squares = rgb_sum = rgb_squares = broadcast(0)
        for run in range(max(low // PHASES - more_runs, 0), min(more_runs - -high // PHASES, runs)):
            run_weight = (
                shares[more_runs, high % PHASES, _REACH + run - high // PHASES]
                - shares[more_runs, low % PHASES, _REACH + run - low // PHASES]
            )
            start = boxes[k, START] + boxes[k, SHIFT] * (run - low // PHASES)
            end = start + across
            first = max(start // PHASES - more_places, 0)
            for place in range(first, min(more_places - -end // PHASES, run_length)):
                at = np.uint64(run * run_step + place * texel_step)
                if owners[at] != chart:
                    continue
                w = run_weight * (
                    shares[more_places, end % PHASES, np.uint64(_REACH + place - end // PHASES)]
                    - shares[
                        more_places, start % PHASES, np.uint64(_REACH + place - start // PHASES)
                    ]
                )
                rgb = load_bytes(colour, min(at, last_colour), 3)
                stored, lit = load_bytes(coefficients, at, 6), load(to_anchors, 6)
                for term in range(6):
                    lit = lit + load(to_anchors, term) * lane(stored, term)
                lit = lit * (lane(rgb, 0) + lane(rgb, 1) + lane(rgb, 2))
                lit_sum, lit_squares = lit_sum + lit * w, lit_squares + lit * w * lit
                rgb_sum, rgb_squares = rgb_sum + rgb * w, rgb_squares + rgb * w * rgb
                weights += w

        filled[k] = weights * PHASES**2 / (across * (high - low))
        per_colour = 1 / (255 * weights) if weights > _TINY else 0.0
        rgb = max(_power_mean(rgb_sum, rgb_squares, weights), 0) * per_colour
        for channel in range(3):
            mean_colour[i, channel] = lane(rgb, channel)
        lit, polynomial = _power_mean(lit_sum, lit_squares, weights), broadcast(0)
        for anchor in range(6):
            polynomial = polynomial + load(_FROM_ANCHORS, anchor) * lane(lit, anchor)
        # Beside black, negative weights leave little grey to divide by; the floor is one step.
        polynomial = polynomial * (1 / max(lane(lit, _GREY), weights, _TINY))
        for term in range(6):
            mean_coefficients[i, term] = lane(polynomial, term)
