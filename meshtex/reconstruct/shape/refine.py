"""Heights and cameras together, at spacings that halve from about twenty pixels down to one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calib.colour import GREY_WEIGHTS
from calib.lighting.model import PhotoLight, irradiance_terms
from meshtex.numeric.lanes import WIDTH
from meshtex.photos.views import View, Views
from meshtex.reconstruct.highlights import highlights, without_highlights
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.fine_mesh import significance
from meshtex.reconstruct.shape.heights import HeightPrior, height_step
from meshtex.reconstruct.shape.layout import NodeLayout
from meshtex.reconstruct.shape.parallax import measure_parallax
from meshtex.reconstruct.shape.photometric import measure_slopes
from meshtex.reconstruct.shape.poses import Poses
from meshtex.reconstruct.shape.samples import (
    FIELDS,
    GREY,
    WEIGHT,
    PlacedClusters,
    ViewChoice,
    choose_views,
)
from meshtex.reconstruct.shape.search import search_heights
from meshtex.runtime.parallel import map_pieces
from meshtex.surface.surface import Surface

MOST_NODES = 300_000
"""This bounds the memory. What is finer than they can hold is solved tile by tile."""

_FINEST_PX, _COARSEST_PX = 1.25, 20.0
_FEWEST_NODES = 150
_PHOTOS_AT_NODE = 16
_STEPS_IN_ROUND, _ROUNDS = 2, (3, 5)  # At the scales above and below `_SETTLING_PX`.
_NODE_ROUNDS = 400_000  # Later rounds only sharpen edges, so a large job goes without them.
_SETTLING_PX = 6.0
_COARSEST_SLOPES_PX = 4.0  # A larger piece of rough surface does not follow the cosine law.
_LENIENCY = 0.2


class SolvedShape(NamedTuple):
    """With what the last scale alone says of the heights.

    confidence    (n,) how well it supports them
    significance  (n,) their size in its standard errors
    parallax      (n,) the inverse variance that this gives them
    limits        (n, 2) within which the surface does not fold
    """

    field: HeightField
    poses: Poses
    confidence: np.ndarray
    significance: np.ndarray
    parallax: np.ndarray
    limits: np.ndarray


@dataclass(frozen=True, eq=False)
class ShapeSolver:
    """`lights` are the photos', if they differ. Without `stereo`, parallax gives no heights, and
    without `alignment` the cameras stay. A first look that found the object `glossy` tells where
    the highlights are."""

    surface: Surface
    layout: NodeLayout
    views: Views
    lights: Sequence[PhotoLight] | None
    stereo: bool = True
    alignment: bool = True
    glossy: Reconstruction | None = None

    @property
    def spacings(self) -> list[float]:
        pixel, area = self.views.pixel, self.layout.area
        finest = max(_FINEST_PX * pixel, math.sqrt(area / MOST_NODES))
        coarsest = min(max(_COARSEST_PX * pixel, 4 * finest), math.sqrt(area / _FEWEST_NODES))
        halvings = max(round(math.log2(coarsest / finest)), 0)
        return [finest * 2**level for level in range(halvings, -1, -1)]

    def steps(self, spacing: float) -> int:
        rounds = _NODE_ROUNDS * spacing**2 // self.layout.area
        return _STEPS_IN_ROUND * int(
            np.clip(rounds, 2, _ROUNDS[spacing < _SETTLING_PX * self.views.pixel])
        )

    def refined(
        self, spacing: float, coarser: HeightField | None, poses: Poses, stepped: Callable[[], None]
    ) -> SolvedShape:
        clusters = self.layout.at(spacing)
        nodes, pixel = clusters.nodes, self.views.pixel
        field = first = coarser.on(nodes) if coarser else HeightField.level(nodes)
        finest, shaded = spacing == self.spacings[-1], self._has_slopes(2 * spacing)
        prior = HeightPrior.after(first, finest, shaded)
        settling = spacing < _SETTLING_PX * pixel
        steps = self.steps(spacing)
        gloss = clusters.planes(self.glossy.gloss_on(nodes)) if self.glossy else None
        fine = field.tessellated(self.surface, coarseness=1.5)
        slots = min(_PHOTOS_AT_NODE, len(self.views.views))
        samples = np.zeros((clusters.first_run[-1], slots, FIELDS, WIDTH), np.float32)
        for step in range(steps):
            views, late = self.views_at(poses), step >= steps // 2
            placed = PlacedClusters.of(clusters, clusters.points(field))
            if step % _STEPS_IN_ROUND == 0:
                choice = choose_views(views, placed, field.displaced(*fine), pixel, slots)
            if step == 0 and coarser and self._searches(spacing):
                found = search_heights(views, clusters, choice, field, coarser)
                field = first = found.adopted(field)
                prior = replace(HeightPrior.after(first, finest, shaded), found=found)
                placed = PlacedClusters.of(clusters, clusters.points(field))
            choice.read(views, placed, samples)
            if gloss is not None:
                self._remove_highlights(samples, choice, placed, gloss)
            lights = self._light_vectors(placed, choice)
            shown = samples[:, :, : GREY + 1].copy() if self._has_slopes(spacing) else None
            eyes = np.array([view.camera.centre for view in views])
            parallax = measure_parallax(
                samples,
                choice.view,
                placed,
                eyes,
                lights,
                _LENIENCY * (not late),
                late and lights is None,
            )
            slopes = None
            if lights is not None and shown is not None:
                slopes = measure_slopes(shown, choice.view, placed, lights, parallax.alike)
            if self.alignment and step < steps - 1:
                poses = poses.stepped(parallax, late, settling)
            hessian, gradient = parallax.normal_equations()
            # Photos from one place agree at any height.
            support = parallax.support * np.minimum(nodes.smoothed(hessian) * spacing**2, 1)
            if not self.stereo:
                hessian, gradient, support = np.zeros((3, len(nodes)), np.float32)
            support = np.maximum(support, slopes.support if slopes else 0).astype(np.float32)
            field = replace(field, support=np.maximum(first.support, nodes.smoothed(support)))
            height = field.height + height_step(field, prior, hessian, gradient, slopes)
            field = replace(field, height=height.clip(*clusters.limits.T))
            stepped()
        size = significance(field, hessian, slopes, pixel)
        return SolvedShape(field, poses, support, size, hessian, clusters.limits)

    def views_at(self, poses: Poses) -> list[View]:
        return [replace(v, camera=c) for v, c in zip(self.views.views, poses.cameras, strict=True)]

    def _has_slopes(self, spacing: float) -> bool:
        return self.lights is not None and spacing <= _COARSEST_SLOPES_PX * self.views.pixel

    def _searches(self, spacing: float) -> bool:
        """Once, when coarser scales have set the cameras right, and told surface from backdrop."""
        fine = (s for s in self.spacings[1:] if s < _SETTLING_PX * self.views.pixel)
        return self.stereo and self.lights is None and spacing == next(fine, self.spacings[-1])

    def _remove_highlights(
        self, samples: np.ndarray, choice: ViewChoice, placed: PlacedClusters, gloss: np.ndarray
    ) -> None:
        """`gloss` is in the clusters' runs."""
        assert self.glossy
        first_run, lights = placed.clusters.first_run, self.glossy.lights
        view = np.repeat(choice.view, np.diff(first_run), axis=0)

        def remove(photo: int) -> None:
            run, slot = np.nonzero(view == photo)
            shown = samples[run, slot, : GREY + 1]
            eye = self.views.views[photo].camera.centre
            specular = highlights(placed.points, run, gloss, lights[photo], eye).mean(axis=0)
            grey, weight = without_highlights(shown[:, GREY], shown[:, WEIGHT], specular)
            samples[run, slot, GREY], samples[run, slot, WEIGHT] = grey, weight

        list(map_pieces(remove, range(len(lights))))

    def _light_vectors(self, placed: PlacedClusters, choice: ViewChoice) -> np.ndarray | None:
        """(c, k, 3): each photo's grey light at each cluster, with its gain and no shadows."""
        if self.lights is None:
            return None
        centres, normals = placed.centres + placed.points.origin, placed.normals
        vectors, sky = np.zeros((*choice.view.shape, 3)), irradiance_terms(normals)
        for light, (cluster, slot) in zip(
            self.lights, choice.places(len(self.lights)), strict=True
        ):
            towards, strength = light.incident(centres[cluster])
            ambient = sky[cluster] @ (GREY_WEIGHTS @ light.sky)
            direct = towards * strength[:, None]
            vectors[cluster, slot] = light.gain.mean() * (
                direct + ambient[:, None] * normals[cluster]
            )
        return vectors
