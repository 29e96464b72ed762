"""The sky and one bounce of all light, on a displaced surface.

Both are gathered on facets and interpolated from vertices, so a picture has no sampling noise.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from calib.lighting.model import even_sky
from calib.vectors import dot as dots
from calib.vectors import unit
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, lane, load
from meshtex.numeric.vec3 import add_scaled, cross, dot, minus, row, scaled, store
from meshtex.numeric.vec3 import unit as unit_vector
from meshtex.render.average import Texels
from meshtex.render.displacement import DisplacedGeometry
from meshtex.render.geometry import NORMAL, SurfaceInteractions
from meshtex.render.harmonics import open_sky, sky_forms
from meshtex.render.lights import Lighting
from meshtex.render.pages import PageCache
from meshtex.render.shading import LINEAR, linear_value, reflect, reflected_sky, sample_lamp
from meshtex.render.transfer import Transfer
from meshtex.runtime.parallel import map_pieces, spans

MOST_GATHERING_FACETS = 300_000

_MOST_BOUNCE_FACETS = 75_000  # The sky leaves fine shade in hollows, but a bounce is smooth.
_RAYS = 1_200_000  # In all, unless that leaves each facet too few.
_FACETS_AT_ONCE = 1 << 15
_SMOOTHINGS = 1
# The columns of a vertex's values, after the twelve of `Transfer.split`.
_NORMAL, _OPENNESS = 12, 15
_UNSEEN = 1e-5  # Less light than this is far below the darkest step of a picture.


@dataclass(frozen=True, eq=False)
class AmbientLight:
    """The light at a point is the open sky's at its own normal, times the share of the sky that is
    open there, plus what `vertices` (v, 16) hold: the error of that, and the bounce.

    `part` (facets,) is the gathering facet that holds each facet of the surface, if they differ.
    """

    gathering: DisplacedGeometry
    part: np.ndarray | None
    sky: np.ndarray
    vertices: np.ndarray

    def reflect(
        self, texels: Texels, points: SurfaceInteractions, pixel: np.ndarray, radiance: np.ndarray
    ) -> np.ndarray:
        """Add what each point reflects to row `pixel[point]`, and return its irradiance (n, 3)."""
        irradiance = np.empty((len(pixel), 3), np.float32)
        assert points.side is not None
        part = points.facet if self.part is None else self.part.take(points.facet)
        _reflect(
            (texels.coefficients, texels.colour, LINEAR),
            (points.frames, points.weights, points.side, part),
            (self.gathering.faces, self.gathering.corner_weights, self.vertices, self.sky),
            pixel,
            radiance,
            irradiance,
        )
        return irradiance


def gathering_facets(lighting: Lighting) -> int:
    return _MOST_BOUNCE_FACETS if lighting.sky is None else MOST_GATHERING_FACETS


class AmbientSolver:
    """Light gathered on one tessellation, for it or any finer one. Safe from several threads."""

    def __init__(self, gathering: DisplacedGeometry, pages: PageCache) -> None:
        self._gathering = gathering
        self._parts: dict[DisplacedGeometry, np.ndarray | None] = {gathering: None}
        self._transfer = transfer = Transfer(gathering, _RAYS)

        def emitters(span: slice) -> tuple[SurfaceInteractions, Texels]:
            points = gathering.middles(np.arange(span.start, span.stop, dtype=np.int32))
            return points, pages.look_up(points)

        self._emitters = list(map_pieces(emitters, spans(len(gathering.faces), _FACETS_AT_ONCE)))
        self._closed = dots(transfer.hidden(sky_forms(even_sky(1.0)))[:, 0], transfer.normals)
        self._unlit = np.zeros((len(gathering.vertices), 16), np.float32)
        self._unlit[:, _NORMAL:_OPENNESS] = unit(transfer.at_vertices(transfer.normals, 1))
        self._unlit[:, _OPENNESS] = 1 - transfer.at_vertices(self._closed, _SMOOTHINGS)
        self._latest_sky: tuple[AmbientLight, np.ndarray] | None = None
        self._lock = threading.Lock()

    def light(
        self, surface: DisplacedGeometry, lighting: Lighting, *, bounce: bool
    ) -> AmbientLight:
        """Of lamps that are placed in the mesh's coordinates."""
        sky, sky_radiance = self._sky(lighting.sky)
        with self._lock:
            if surface not in self._parts:
                self._parts[surface] = _parts(surface, self._gathering)
        sky = replace(sky, part=self._parts[surface])
        if not bounce:
            return sky

        def lamp_radiance(emitters: tuple[SurfaceInteractions, Texels]) -> np.ndarray:
            points, texels = emitters
            radiance = np.zeros((len(points.ray), 3), np.float32)
            for lamp in lighting.lamps:
                light_samples = sample_lamp(self._gathering, points, lamp)
                reflect(texels, points, light_samples, points.ray, radiance)
            return radiance

        radiance = sky_radiance + np.concatenate(list(map_pieces(lamp_radiance, self._emitters)))
        transfer, vertices = self._transfer, sky.vertices.copy()
        bounced = transfer.split(transfer.gathered(radiance))
        vertices[:, :_NORMAL] += transfer.at_vertices(bounced, _SMOOTHINGS)
        return replace(sky, vertices=vertices)

    def _sky(self, sky: np.ndarray | None) -> tuple[AmbientLight, np.ndarray]:
        """Its light without a bounce, and the radiance of the facets in it. The latest is kept."""
        forms = sky_forms(even_sky(0.0) if sky is None else sky)
        with self._lock:
            if self._latest_sky is None or not np.array_equal(self._latest_sky[0].sky, forms):
                self._latest_sky = self._solved_sky(forms)
            return self._latest_sky

    def _solved_sky(self, forms: np.ndarray) -> tuple[AmbientLight, np.ndarray]:
        transfer, light = (
            self._transfer,
            AmbientLight(self._gathering, None, forms, self._unlit.copy()),
        )
        radiance = np.zeros((len(self._closed), 3), np.float32)
        if forms.any():
            error = -transfer.hidden(forms)
            _add_open_sky(forms, transfer.normals, self._closed, error)
            light.vertices[:, :_NORMAL] = transfer.at_vertices(transfer.split(error), _SMOOTHINGS)
            list(
                map_pieces(
                    lambda e: light.reflect(e[1], e[0], e[0].facet, radiance), self._emitters
                )
            )
        return light, radiance


def _parts(fine: DisplacedGeometry, coarse: DisplacedGeometry) -> np.ndarray:
    """Bisection lists a facet's halves together, so running sums of area match facets to theirs."""

    def shares(weights: np.ndarray) -> np.ndarray:
        sides = (weights[:, 1:, :2] - weights[:, :1, :2]).astype(np.float64)
        return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])

    small, large = shares(fine.corner_weights), shares(coarse.corner_weights)
    return np.searchsorted(np.cumsum(large), np.cumsum(small) - small / 2).astype(np.int32)


@kernel
def _add_open_sky(
    sky: np.ndarray, normals: np.ndarray, shares: np.ndarray, vectors: np.ndarray
) -> None:
    for i in range(len(normals)):
        for channel in range(3):
            light = open_sky(sky[channel], row(normals, i))
            store(vectors[i], channel, add_scaled(row(vectors[i], channel), light, 1.0 * shares[i]))


@kernel
def _reflect(
    texels: tuple[np.ndarray, ...],
    points: tuple[np.ndarray, ...],
    light: tuple[np.ndarray, ...],
    pixel: np.ndarray,
    radiance: np.ndarray,
    irradiances: np.ndarray,
) -> None:
    (coefficients, colour, linear), (frames, weights, sides, parts) = texels, points
    facets, corner_weights, vertices, sky = light
    halves, here = vertices.reshape(-1, WIDTH), np.empty(2 * WIDTH, np.float32)
    has_sky = sky[0, 3, 3] + sky[1, 3, 3] + sky[2, 3, 3] != 0
    for i in range(len(frames)):
        part, weight = parts[i], row(weights, i)
        p, q, r = (
            row(corner_weights[part], 0),
            row(corner_weights[part], 1),
            row(corner_weights[part], 2),
        )
        within = dot(cross(q, r), weight), dot(cross(r, p), weight), dot(cross(p, q), weight)
        a, b, c = scaled(within, 1 / (within[0] + within[1] + within[2]))
        for half in range(2):
            mixed = load(halves, 2 * facets[part, 0] + half) * a
            mixed = mixed + load(halves, 2 * facets[part, 1] + half) * b
            mixed = mixed + load(halves, 2 * facets[part, 2] + half) * c
            for k in range(WIDTH):
                here[half * WIDTH + k] = lane(mixed, k)
        normal = row(frames[i], NORMAL)
        smooth = 1.0 * here[_NORMAL], 1.0 * here[_NORMAL + 1], 1.0 * here[_NORMAL + 2]
        tilt = minus(normal, unit_vector(smooth))
        grey = (0.0, 0.0, 0.0)
        for channel in range(3):
            # The back of a facet is taken to see as much sky as its front, and no bounce.
            vector = (0.0, 0.0, 0.0)
            if has_sky:
                vector = scaled(open_sky(sky[channel], normal), 1.0 * here[_OPENNESS])
            if sides[i] > 0:
                k = 4 * channel
                along = 1.0 * here[k], 1.0 * here[k + 1], 1.0 * here[k + 2]
                rise = here[k + 3] + dot(along, tilt) - dot(along, normal)
                vector = add_scaled(add_scaled(vector, along, 1.0), normal, rise)
            irradiances[i, channel] = max(dot(vector, normal), 0.0)
            grey = add_scaled(grey, vector, 1.0)
        irradiance = dot(grey, normal)
        if irradiance < _UNSEEN:
            continue
        # The grain's shading is worked out in the brightest channel, and the others follow it.
        red, green, blue = row(colour, i)
        most = 0 if red > max(green, blue) else 1 if green > blue else 2
        gain = reflected_sky(coefficients, colour, frames, i, most, grey, irradiance, linear)
        gain /= irradiance * _level_value(coefficients, colour, i, most, linear) + 1e-30
        for channel in range(3):
            value = _level_value(coefficients, colour, i, channel, linear)
            radiance[pixel[i], channel] += value * gain * irradiances[i, channel]


@inlined
def _level_value(
    coefficients: np.ndarray, colour: np.ndarray, i: int, channel: int, linear: np.ndarray
) -> float:
    """A texel's linear value under a lamp 45° up, averaged all round it, and never quite black."""
    a = coefficients[min(channel, len(coefficients) - 1), i]
    return linear_value((a[5] + (a[0] + a[1]) / 4) * colour[i, channel], linear) + _UNSEEN
