"""What the photos show at the cells of a canvas, and under what light."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calib.vectors import perpendiculars
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.halves import to_singles
from meshtex.numeric.lanes import WIDTH, Lanes, any_positive, broadcast, load, put
from meshtex.numeric.runs import (
    OrientedPoints,
    in_runs,
    length,
    load_vector,
    mean,
    normalised,
    square,
)
from meshtex.numeric.vec3 import Vector, add_scaled, dot, minus, row, scaled
from meshtex.photos import views
from meshtex.reconstruct.detail import observations as seen
from meshtex.reconstruct.detail.observations import Observations, set_vector, vector_of
from meshtex.reconstruct.highlights import Lamp, lamp_of, towards_lamp
from meshtex.reconstruct.light.transport import AMBIENT, LIT, PLANES, VARIANCE
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.samples import BLACK_LEVEL
from meshtex.reconstruct.shape.stencil import Stencil

NODES_AT_ONCE = 4096
_SHARPEST = 1.5  # A photo's resolution counts up to this multiple of the usual.
# Light that the model lacks, as from a wall behind the camera, as a share of the lamp's.
_STRAY_LIGHT = 0.0075
_HALVING_ERROR = 0.1  # A relative error of the light, at which a photo's weight halves.


@dataclass(frozen=True, eq=False)
class Observer:
    """Reads photos at runs of cells, each with the three axes of its `frame` (9, n) and the nodes
    around it. A cell is `width` wide, in the mesh's units."""

    reconstruction: Reconstruction
    frame: np.ndarray
    stencil: Stencil
    width: float
    _lights: dict[int, np.ndarray] = field(default_factory=dict)

    def observe(
        self,
        photo: int,
        cells: OrientedPoints,
        run: np.ndarray,
        radius: float,
        values: np.ndarray,
    ) -> None:
        """Fill the `values` of `Observations`, with an entry for each of these runs."""
        known = self.reconstruction
        view, light = known.views.views[photo], known.lights[photo]
        view.read(cells, run, radius, known.field.nodes.spacing / 2 + self.width, values)
        terms = [view.camera.centre - cells.origin, light.flare]
        unshared = 0.0 if known.one_light else _HALVING_ERROR**-2
        _complete(
            np.array([*terms, 1 / light.gain], np.float32),
            lamp_of(light, cells.origin),
            (float(view.weight), max(known.views.pixel, self.width), float(self.width), unshared),
            (cells.position, cells.normal, self.frame),
            *self._light(photo),
            self._shared_light,
            run,
            values,
        )

    def observe_all(
        self, photos: Sequence[int], cells: OrientedPoints, radius: float
    ) -> Observations:
        found, run = (
            Observations.empty(np.ones((len(photos), cells.runs), bool)),
            np.arange(cells.runs),
        )
        for slot, photo in enumerate(photos):
            self.observe(photo, cells, run, radius, found.values[slot * cells.runs :])
        return found

    def shared_variance(self, normal: np.ndarray) -> np.ndarray:
        """(n,), of the light as a share of itself. Under one light no photo can correct another."""
        variance, lamp = np.zeros_like(normal[0]), self.reconstruction.lights[0]
        if self.reconstruction.one_light:
            direct = (*(lamp.strength * lamp.direction).tolist(),)
            _relative_variance(self._shared_light, normal, direct, variance)
        return variance

    def _light(self, photo: int) -> tuple[Stencil, np.ndarray]:
        """A photo's own light at the nodes nearby, and the stencil that takes it."""
        (node, stencil), known = self._nodes, self.reconstruction
        if known.one_light:
            return stencil, np.empty((0, PLANES), np.float32)
        if photo not in self._lights:
            self._lights[photo] = known.illumination[photo].read().take(node, 0)
        return stencil, to_singles(self._lights[photo])

    @cached_property
    def _shared_light(self) -> np.ndarray:
        """One light at the cells (`PLANES`, n), interpolated once for all photos, or no planes."""
        (node, stencil), known = self._nodes, self.reconstruction
        if not known.one_light:
            return np.empty((0, 0), np.float32)
        return stencil(to_singles(known.illumination[0].read().take(node, 0)))

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, Stencil]:
        return self.stencil.compacted(len(self.reconstruction.field.nodes))


def observe_nodes(known: Reconstruction, node: np.ndarray) -> Observations:
    """As a canvas of one row, with each node's normal and its `perpendiculars` for a frame."""
    normal, points = known.field.normal[node], known.field.position[node]
    frame = in_runs(np.hstack([*perpendiculars(normal), normal]).T)
    observer = Observer(known, frame, Stencil.at_nodes(node), known.views.pixel)
    photos, cells = known.views.in_frustum(points), OrientedPoints.of(points, normal)
    return observer.observe_all(photos, cells, known.field.nodes.spacing / 4)


_RED, _GREEN, _BLUE = range(AMBIENT.start, AMBIENT.stop, 3)

Light = tuple[Vector, Vector, Vector, Lanes, Lanes]
"""The ambient vectors in red, green and blue, the share of the lamp, and its variance."""


@inlined
def _light_at(stencil: Stencil, light: np.ndarray, run: int) -> Light:
    lit = variance = broadcast(0)
    red = green = blue = (lit, lit, lit)
    for entry in range(stencil.start[run], stencil.stop[run]):
        j, w = np.uint32(stencil.node[np.uint64(entry)]), load(stencil.weight, entry)
        red = add_scaled(red, (light[j, _RED], light[j, _RED + 1], light[j, _RED + 2]), w)
        green = add_scaled(green, (light[j, _GREEN], light[j, _GREEN + 1], light[j, _GREEN + 2]), w)
        blue = add_scaled(blue, (light[j, _BLUE], light[j, _BLUE + 1], light[j, _BLUE + 2]), w)
        lit, variance = lit + w * light[j, LIT], variance + w * light[j, VARIANCE]
    return red, green, blue, lit, variance


@inlined
def _light_in(planes: np.ndarray, at: int) -> Light:
    red, green = load_vector(planes, _RED, at), load_vector(planes, _GREEN, at)
    blue = load_vector(planes, _BLUE, at)
    return red, green, blue, load(planes, (LIT, at)), load(planes, (VARIANCE, at))


@kernel
def _relative_variance(
    light: np.ndarray, normal: np.ndarray, lamp: Vector, variance: np.ndarray
) -> None:
    for at in range(0, len(variance), WIDTH):
        n = load_vector(normal, 0, at)
        red, green, blue, lit, doubt = _light_in(light, at)
        irradiance = lit * max(dot(n, lamp), 0) + max(
            mean((dot(red, n), dot(green, n), dot(blue, n))), 0
        )
        put(variance, at, doubt / square(irradiance + 0.02))


@kernel
def _complete(
    terms: np.ndarray,
    lamp: Lamp,
    scales: tuple[float, float, float, float],
    cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    stencil: Stencil,
    light: np.ndarray,
    shared: np.ndarray,
    run: np.ndarray,
    values: np.ndarray,
) -> None:
    """From what `View.read` left to observations: turn the vectors into the cells' frames, take
    exposure and tint out of the colours, and lower the weights where the light is in doubt."""
    (trust, usual_pixel, width, unshared), (position, normal, frame) = scales, cells
    for entry in range(len(run)):
        at = WIDTH * run[entry]
        weight = max(load(values, (entry, views.CONFIDENCE)), load(values, (entry, views.CLIPPED)))
        if not any_positive(weight):
            put(values, (entry, seen.WEIGHT), 0)
            continue
        facing, pixel = load(values, (entry, views.FACING)), load(values, (entry, views.PIXEL))
        # An oblique photo is blurred, and any error of height shifts it more.
        weight *= square(facing * min(usual_pixel / pixel, _SHARPEST)) * math.sqrt(facing) * trust
        point, n = load_vector(position, 0, at), load_vector(normal, 0, at)
        whole = towards_lamp(lamp, point)
        red, green, blue, lit, doubt = (
            _light_in(shared, at) if len(shared) else _light_at(stencil, light, run[entry])
        )
        grey = scaled(add_scaled(add_scaled(red, green, 1.0), blue, 1.0), 1 / 3)
        direct, view = (
            scaled(whole, lit),
            normalised(minus(row(terms, 0), point)),
        )
        t, b, up = load_vector(frame, 0, at), load_vector(frame, 3, at), load_vector(frame, 6, at)
        set_vector(values, entry, seen.LAMP, (dot(direct, t), dot(direct, b), dot(direct, up)))
        set_vector(values, entry, seen.AMBIENT, (dot(grey, t), dot(grey, b), dot(grey, up)))
        set_vector(values, entry, seen.EYE, (dot(view, t), dot(view, b), dot(view, up)))

        arriving = length(direct) + length(grey) + seen.FAINTEST_LIGHT
        white = max(dot(direct, n), 0) + 0.02 * arriving
        tints = (max(dot(red, n), 0), max(dot(green, n), 0), max(dot(blue, n), 0))
        irradiance, shown = white + mean(tints), vector_of(values, entry, views.COLOUR)
        for c in range(3):
            # Flare is known only roughly, so it never takes more than a share of a dark pixel.
            exposed = max(shown[c] - terms[1, c], 0.5 * shown[c]) * terms[2, c]
            put(values, (entry, seen.COLOUR + c), exposed * irradiance / (white + tints[c]))
        doubt += _STRAY_LIGHT**2 * dot(whole, whole)
        variance, level = 1 + unshared * doubt / square(irradiance), mean(shown)
        weight *= (level + BLACK_LEVEL) / ((level + 6 * BLACK_LEVEL) * variance)
        put(values, (entry, seen.WEIGHT), weight)
        put(values, (entry, seen.FOOTPRINT), pixel / (math.sqrt(max(facing, 0.1)) * width))
        put(values, (entry, seen.OVER_ARRIVING), 1 / arriving)
