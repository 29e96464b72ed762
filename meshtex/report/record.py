"""What a model keeps of the job that made it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from calib.camera import Camera
from calib.cameras.colmap import write_colmap_text
from calib.errors import InputError, warn
from calib.lightfile import format_lights
from calib.lighting.jsonfile import format_estimates
from calib.lighting.model import PhotoLight
from meshtex.atlas.unwrapped import UnwrappedMesh
from meshtex.inputs.read import Inputs, Sources
from meshtex.model.folder import Model, atlas_stem, is_model
from meshtex.model.shape import MAP_MODES
from meshtex.photos.views import Views
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.poses import moved
from meshtex.runtime.output import check_not_input, check_replaceable
from meshtex.settings import Settings

_OWN_FILE = re.compile(
    r"model\.(obj|mtl|json)|atlas_\d{3,}\.(ptm|png)|lights\.(json|lp)|report\.html"
    r"|(cameras|images|points3D)\.txt"
    rf"|detail_\d{{3,}}\.lrgb|(gloss|{'|'.join(MAP_MODES)})_\d{{3,}}\.png"
)
_AGREED = 0.3  # The least length of a mean of unit vectors that is taken as their common way.
_ROLL = 0.02  # The mean square of a hand-held camera's roll, in radians.


def is_own_file(name: str) -> bool:
    return _OWN_FILE.fullmatch(name) is not None


def check_output(output: Path, sources: Sources) -> None:
    """Refuse, before the work starts, a folder that is not ours or whose files the job reads."""
    check_replaceable(output, is_model)
    present = output.iterdir() if output.is_dir() else ()
    check_not_input([path for path in present if is_own_file(path.name)], sources.paths)


def model_info(
    texel_size: float, settings: Settings, lit_views: LitViews | None, entries: dict[str, Any]
) -> dict[str, Any]:
    orientation = orientation_info(lit_views.views.cameras) if lit_views else {}
    return {"texel_size": texel_size, **orientation, **entries, "settings": settings.as_json()}


def written_model(folder: Path, unwrapped: UnwrappedMesh, info: dict[str, Any]) -> Model:
    """The model that is in this folder, without the wait for its OBJ to be read back."""
    surface, layout = unwrapped.surface, unwrapped.layout
    order = np.argsort(layout.page, kind="stable")
    by_face = (part[order] for part in (surface.faces, surface.normals, layout.uv, layout.page))
    faces, normals, uv, page = by_face
    paths = tuple(folder / f"{atlas_stem(page)}.ptm" for page in range(len(layout.page_sizes)))
    return Model(folder, surface.vertices, faces, normals, uv, page, layout.page_sizes, paths, info)


def orientation_info(cameras: list[Camera]) -> dict[str, list[float]]:
    """Up is where the tops of the photos point, and the front is where most were taken from."""
    right, down, ahead = np.moveaxis(np.array([camera.rotation for camera in cameras]), 1, 0)
    up, front = -down.mean(axis=0), -ahead.mean(axis=0)
    # Cameras tilt far more than they roll, so up is at right angles to their rows.
    level = np.linalg.solve(right.T @ right / len(right) + _ROLL * np.eye(3), up)
    up = level * np.linalg.norm(up) / max(np.linalg.norm(level), 1e-12)
    if np.linalg.norm(front - up * (front @ up) / max(up @ up, 1e-12)) < _AGREED / 3:
        front = -cameras[0].rotation[2]
    ways = {"up": up, "front": front} if np.linalg.norm(up) > _AGREED else {"front": front}
    return {key: (way / np.linalg.norm(way)).round(4).tolist() for key, way in ways.items()}


def write_cameras(
    folder: Path, inputs: Inputs, views: Views, reconstruction: Reconstruction
) -> None:
    """The cameras of these views as COLMAP text, at the photos' full size. Those of the
    reconstruction are refined."""
    cameras = {view.photo: inputs.photos[view.photo].camera for view in views.views}
    for view, change in zip(reconstruction.views.views, reconstruction.poses.change, strict=True):
        cameras[view.photo] = moved(cameras[view.photo], change)
    try:
        write_colmap_text(folder, list(cameras.values()))
    except InputError as error:
        warn(f"the refined cameras are not written, as {error}")


def write_lights(folder: Path, cameras: Sequence[Camera], lights: Sequence[PhotoLight]) -> None:
    names = [camera.name for camera in cameras]
    directions = np.array([light.direction for light in lights])
    for name, text in (
        ("lights.json", format_estimates(names, lights)),
        ("lights.lp", format_lights(names, directions)),
    ):
        (folder / name).write_bytes(text.encode(errors="replace"))
