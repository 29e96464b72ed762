"""Photos as the rest of the pipeline sees them: functions from surface points to colours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.camera import Camera
from meshtex.numeric.compiled import kernel
from meshtex.numeric.lanes import WIDTH, any_positive, broadcast, put, where
from meshtex.numeric.runs import OrientedPoints, exp2, length, load_vector
from meshtex.numeric.vec3 import dot, minus, smoothstep
from meshtex.photos.depth import clear_of_mesh
from meshtex.photos.projection import Projection, eye_of, project
from meshtex.photos.pyramid import read_pyramid
from meshtex.runtime.parallel import map_pieces
from meshtex.runtime.stored_array import StoredArray
from meshtex.surface.surface import Surface
from meshtex.surface.triangles import centroids

COLOUR, CONFIDENCE, FACING, PIXEL, CLIPPED, FIELDS = 0, 3, 4, 5, 6, 7
"""Where `View.read` puts the parts of `ViewSamples`."""

_GRAZING_COSINE, _SAFE_COSINE = 0.1, 0.3
_SEEN_CONFIDENCE = 0.01
_NEARLY_WHITE = 0.95


@dataclass(frozen=True, eq=False)
class ViewSamples:
    """n points in one photo, as float32.

    colour      (n, 3) linear
    confidence  0 where hidden, masked or turned away; below 1 near outlines and where clipped
    facing      the cosine between the normal and the way to the camera
    pixel       the width of a pixel at that distance, in the mesh's units
    clipped     the confidence that the true colour is at least as bright, where that is clipped
    """

    colour: np.ndarray
    confidence: np.ndarray
    facing: np.ndarray
    pixel: np.ndarray
    clipped: np.ndarray


@dataclass(frozen=True, eq=False)
class View:
    """The part `box` (left, top, right, bottom) of the job's `photo`, at the size of `camera`.

    levels      the pyramid's table
    depth       the cells of a `DepthMap` over `depth_box`
    weight      below 1 for a photo that is blurred, or that its light fits badly
    vignetting  how much darker the corners are than the middle, as a logarithm
    """

    photo: int
    camera: Camera
    box: tuple[int, int, int, int]
    pyramid: StoredArray
    levels: np.ndarray
    depth: StoredArray
    depth_box: tuple[float, float, float, float]
    weight: float = 1.0
    vignetting: float = 0.0

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The box, as kernels take it."""
        left, top, right, bottom = map(float, self.box)
        return left, top, right, bottom

    def sample(
        self, points: np.ndarray, normals: np.ndarray, radius: float, depth_bias: float = 0.0
    ) -> ViewSamples:
        """The photo averaged over `radius` around points (n, 3), without its vignetting.

        Points may lie as far as `depth_bias` below the mesh without being hidden by it.
        """
        return self.sample_runs(OrientedPoints.of(points, normals), radius, depth_bias)

    def sample_runs(
        self, points: OrientedPoints, radius: float, depth_bias: float = 0.0
    ) -> ViewSamples:
        run, values = np.arange(points.runs), np.empty((points.runs, FIELDS, WIDTH), np.float32)
        self.read(points, run, radius, depth_bias, values)
        planes = values.swapaxes(0, 1).reshape(FIELDS, -1)[:, : points.count]
        return ViewSamples(np.ascontiguousarray(planes[:CONFIDENCE].T), *planes[CONFIDENCE:])

    def read(
        self,
        points: OrientedPoints,
        run: np.ndarray,
        radius: float,
        depth_bias: float,
        values: np.ndarray,
    ) -> None:
        """Sample these runs into `values` (runs, fields, WIDTH)."""
        camera = self.camera
        _sample(
            (points.position, points.normal),
            run,
            Projection.of(camera, points.origin, points.position, run),
            (float(radius), float(depth_bias)),
            (self.depth.read(), self.depth_box),
            (self.pyramid.read(), self.levels, (float(self.box[0]), float(self.box[1]))),
            (float(self.vignetting), float(camera.width), float(camera.height)),
            values,
        )

    def off_centre(self, pixels: np.ndarray) -> np.ndarray:
        """The squared distance (n,) of pixels from the middle, which is 1 in the corners."""
        width, height = self.camera.width, self.camera.height
        x, y = pixels.T.astype(np.float32)
        return np.minimum(
            ((2 * x - width) ** 2 + (2 * y - height) ** 2) / (width**2 + height**2), 1
        )


@dataclass(frozen=True, eq=False)
class Views:
    """The photos that show some of the mesh. `pixel` is their typical pixel's width on it."""

    views: tuple[View, ...]
    pixel: float

    @property
    def cameras(self) -> list[Camera]:
        return [view.camera for view in self.views]

    @property
    def rotations(self) -> np.ndarray:
        return np.array([camera.rotation for camera in self.cameras])

    def forget(self) -> None:
        """Free the memory of their pixels and depths, until they are read again."""
        for view in self.views:
            view.pyramid.forget()
            view.depth.forget()

    @cached_property
    def _cones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The apex, axis and half angle of a cone around each view's box."""
        axes, angles = [], []
        for view in self.views:
            left, top, right, bottom = view.box
            grid = np.meshgrid(np.linspace(left, right, 5), np.linspace(top, bottom, 5))
            rays = view.camera.rays(np.dstack(grid).reshape(-1, 2))
            axes.append(rays[12])
            widest = np.arccos(np.clip((rays @ rays[12]).min(), -1, 1))
            angles.append(1.05 * widest if widest < 1.2 else np.pi)
        return (
            np.array([view.camera.centre for view in self.views]),
            np.array(axes),
            np.array(angles),
        )

    def in_frustum(self, points: np.ndarray) -> list[int]:
        """The views that may have any of the points (n, 3) in their frames."""
        if not len(points):
            return []
        centre = points.mean(axis=0)
        radius = np.sqrt(np.einsum("nx,nx->n", points - centre, points - centre).max())
        apex, axis, angle = self._cones
        distance = np.linalg.norm(centre - apex, axis=1) + 1e-300
        off = np.arccos(np.clip(np.einsum("vx,vx->v", centre - apex, axis) / distance, -1, 1))
        near = off <= angle + np.arcsin(np.minimum(radius / distance, 1))
        return np.flatnonzero(near | (distance <= radius)).tolist()

    def in_sight(self, points: np.ndarray, normals: np.ndarray) -> list[int]:
        """Those views `in_frustum` that some of the points face."""
        near = np.array(self.in_frustum(points), int)
        if not len(near):
            return []
        eyes, offsets = self._cones[0][near] - points[0], (points - points[0]).astype(np.float32)
        ahead = eyes.astype(np.float32) @ normals.T - np.einsum("nx,nx->n", offsets, normals)
        least = np.linalg.norm(eyes, axis=1) - np.linalg.norm(offsets, axis=1).max()
        return near[ahead.max(axis=1) > _GRAZING_COSINE * least.clip(0)].tolist()

    def observe(
        self, points: np.ndarray, normals: np.ndarray, radius: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Linear colours (n, photos, 3), and weights (n, photos) that fall with obliquity."""
        colours = np.empty((len(points), len(self.views), 3), np.float32)
        weights = np.empty(colours.shape[:2], np.float32)
        runs = OrientedPoints.of(points, normals)
        per_view = map_pieces(lambda view: view.sample_runs(runs, radius), self.views)
        for index, samples in enumerate(per_view):
            colours[:, index] = samples.colour
            weights[:, index] = samples.confidence * samples.facing
        return colours, weights

    def count_views(self, surface: Surface) -> np.ndarray:
        """How many photos show the middle of each face."""
        middles = OrientedPoints.of(
            centroids(surface.vertices, surface.faces), surface.face_normals
        )
        counts = np.zeros(middles.count, np.int32)
        for samples in map_pieces(lambda view: view.sample_runs(middles, 0.0), self.views):
            counts += samples.confidence > _SEEN_CONFIDENCE
        return counts


@kernel
def _sample(
    points: tuple[np.ndarray, np.ndarray],
    run: np.ndarray,
    projection: Projection,
    reach: tuple[float, float],
    depth: tuple[np.ndarray, tuple[float, float, float, float]],
    photo: tuple[np.ndarray, np.ndarray, tuple[float, float]],
    lens: tuple[float, float, float],
    values: np.ndarray,
) -> None:
    (position, normal), (radius, depth_bias), (cells, box) = points, reach, depth
    (pyramid, levels, (left, top)), (vignetting, width, height) = photo, lens
    for k in range(len(run)):
        point = load_vector(position, 0, WIDTH * run[k])
        towards = minus(eye_of(projection), point)
        distance = length(towards) + 1e-30
        cosine = dot(towards, load_vector(normal, 0, WIDTH * run[k])) / distance
        clear = smoothstep((cosine - _GRAZING_COSINE) / (_SAFE_COSINE - _GRAZING_COSINE))
        pixel = distance * (1 / projection.focal_px)
        red = green = blue = usable = gain = x = y = broadcast(0)
        if any_positive(clear):
            x, y, valid = project(projection, k, point)
            entering = distance - depth_bias / max(cosine, _GRAZING_COSINE)
            clear *= valid * clear_of_mesh(cells, box, x, y, entering, projection.focal_px)
        cosine = where(clear, cosine, 0)
        if any_positive(clear):
            wide = 2 * radius * math.sqrt(cosine) / pixel
            red, green, blue, usable = read_pyramid(pyramid, levels, x - left, y - top, wide, clear)
            x, y = 2 * x - width, 2 * y - height
            off_centre = min((x * x + y * y) * (1 / (width**2 + height**2)), 1)
            gain = where(clear, exp2(vignetting / math.log(2) * off_centre), 0)
        put(values, (k, COLOUR), red * gain)
        put(values, (k, COLOUR + 1), green * gain)
        put(values, (k, COLOUR + 2), blue * gain)
        # A read that is partly of masked pixels has their colour in it.
        cubed = usable * usable * usable
        put(values, (k, CONFIDENCE), clear * cubed * cubed)
        put(values, (k, FACING), cosine)
        put(values, (k, PIXEL), pixel)
        white = min(max(max(red, green), blue) - _NEARLY_WHITE, usable - 0.5)
        put(values, (k, CLIPPED), where(white, clear, 0))
