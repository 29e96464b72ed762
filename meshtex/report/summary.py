"""What a run of `texture` made."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.lighting.model import LightKind, light_kind
from meshtex.atlas.unwrapped import UnwrappedMesh
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.texel_size.choose import Origin, TexelSize

_LIGHTS = {
    "fixed": "one for all photos",
    "moving": "moves from photo to photo",
    "camera": "fixed to the camera",
    "flash": "a flash on the camera",
}


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`texels` counts those that show surface, and `files` names those in the folder.

    `light` is the kind that the photos have: "fixed", "moving", "camera" (it is carried with the
    camera) or "flash". Without `true_colour`, the colours are relative to that light's. Of the
    `photos_used`, `photos_spare` showed nothing that the others lacked, and only have their light
    recorded.
    """

    folder: Path
    faces: int
    faces_seen: int
    photos_used: int
    patches: int
    texels: int
    atlas_sizes: tuple[tuple[int, int], ...]
    texel_size: float
    texel_size_origin: Origin
    warnings: tuple[str, ...]
    light: LightKind | None = None
    photos_spare: int = 0
    glossy: bool = False
    true_colour: bool = False
    files: tuple[str, ...] = ()
    seconds: float = 0.0


def findings(summary: Summary) -> dict[str, str]:
    """What the photos showed, in words."""
    if summary.light is None:
        return {}
    relative = "relative to the photos' light and exposure; --grey-card makes it true"
    spare = (
        f"{summary.photos_spare:,} photos add no view that is needed; --without thinning uses all"
    )
    return ({"Spare": spare} if summary.photos_spare else {}) | {
        "Light": _LIGHTS[summary.light],
        "Surface": "glossy" if summary.glossy else "matte",
        "Colour": "true, by the grey card" if summary.true_colour else relative,
    }


def summarise(
    folder: Path,
    unwrapped: UnwrappedMesh,
    lit_views: LitViews | None,
    texel: TexelSize,
    patches: int,
    texels: int,
    warnings: Sequence[str],
) -> Summary:
    return Summary(
        folder=folder,
        faces=len(unwrapped.surface.faces),
        faces_seen=len(np.unique(unwrapped.parent[lit_views.view_counts > 0])) if lit_views else 0,
        photos_used=len(lit_views.lights) if lit_views else 0,
        patches=patches,
        texels=texels,
        atlas_sizes=unwrapped.layout.page_sizes,
        texel_size=texel.value,
        texel_size_origin=texel.origin,
        warnings=tuple(warnings),
        light=light_kind(lit_views.lights, lit_views.views.rotations) if lit_views else None,
    )
