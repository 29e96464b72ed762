"""The mesh as a run works on it: laid out in atlases and cut into tiles."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from meshtex.atlas.existing import existing_layout
from meshtex.atlas.layout import Layout
from meshtex.atlas.points import FramedMesh
from meshtex.atlas.tangents import corner_tangents
from meshtex.atlas.tiles import ChartedMesh
from meshtex.atlas.unwrap import split_to_fit, unwrap
from meshtex.runtime.progress import Progress
from meshtex.settings import Settings
from meshtex.surface.refine import Refined, refine
from meshtex.surface.surface import Surface

_EDGES_ACROSS = 20


@dataclass(frozen=True, eq=False)
class UnwrappedMesh:
    """`surface` and `layout` are what is exported. `working` is the same shape in faces that are
    small enough to carry light and directions, each cut from its `parent`. `charted` is that in
    texels."""

    surface: Surface
    layout: Layout
    working: Surface
    parent: np.ndarray
    charted: ChartedMesh
    page_texel: float


def subdivide(surface: Surface) -> Refined:
    """The surface with no face too large for the sky to be even over it."""
    return refine(surface, surface.diagonal / _EDGES_ACROSS)


@dataclass(frozen=True, eq=False)
class CutMesh:
    """What is known before the mesh is unwrapped: the `surface` in faces that fit a page, the
    `finer` faces of the working mesh unless it has none, and the `layout` if it is the user's."""

    surface: Surface
    finer: Refined | None
    layout: Layout | None

    @classmethod
    def of(cls, surface: Surface, source: str, texel_size: float, settings: Settings) -> "CutMesh":
        layout = None
        if settings.keep_uv:
            layout = existing_layout(surface, texel_size, settings.atlas_size, source=source)
        else:
            surface = split_to_fit(surface, texel_size, settings.atlas_size)
        finer = None if settings.method.patches == "triangle" else subdivide(surface)
        return cls(surface, finer, layout)

    @property
    def working(self) -> Surface:
        return self.finer.surface if self.finer else self.surface

    def page_texel(self, texel_size: float) -> float:
        """The typical width of a page's texel in sample texels."""
        if self.layout is None:
            return 1.0
        areas = np.abs(np.linalg.det(np.diff(self.layout.uv, axis=1))) / 2
        texels = areas @ np.prod(self.layout.page_sizes, axis=1)[self.layout.page]
        width = float(np.sqrt(self.surface.areas.sum() / texels)) / texel_size
        return width if width > 1.1 else 1.0


def lay_out(
    cut: CutMesh,
    texel_size: float,
    settings: Settings,
    progress: Progress | None = None,
    *,
    up: ArrayLike | None = None,
) -> UnwrappedMesh:
    """Charts stand with `up` up the page, except in the published method, which only packs."""
    if settings.method.patches == "triangle":
        up = None
    surface, finer = cut.surface, cut.finer
    layout = cut.layout or unwrap(
        surface, texel_size, settings.atlas_size, progress=progress, up=up
    )
    tangents = corner_tangents(
        surface.vertices, surface.faces, surface.normals, layout.uv, layout.page
    )
    working, working_layout, parent = surface, layout, np.arange(len(surface.faces))
    if finer:
        working, tangents, parent = finer.surface, finer.corners(tangents), finer.parent
        working_layout = replace(
            layout,
            uv=finer.corners(layout.uv),
            page=layout.page[parent],
            chart=layout.chart[parent],
        )
    mesh = FramedMesh.of(working, texel_size, tangents)
    charted = ChartedMesh.of(mesh, working_layout)
    return UnwrappedMesh(surface, layout, working, parent, charted, cut.page_texel(texel_size))
