"""Why cameras see little of a mesh, or their photos disagree on it, and what to do about it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from calib.camera import Camera
from calib.errors import InputError, warn
from calib.names import some_of
from meshtex.inputs.agreement.measure import Agreement, measure_agreement
from meshtex.inputs.probes import frame_fit, framed, probes, rays_over, spans
from meshtex.inputs.read import Inputs
from meshtex.inputs.transform import AXES, UNITS, Transform, parse_transform
from meshtex.photos.views import View, Views
from meshtex.runtime.formatting import counted, percent
from meshtex.runtime.progress import Progress
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface

_LITTLE_SEEN, _PARTLY_SEEN = 0.1, 0.5  # Shares of the mesh's area.
_PLAIN_SPECK_PX, _SPECK_PX = 3, 12
_SMALL_IN_FRAME = 0.1
_RAY_GRID = (24, 24)
_GOOD_FIT, _CLEARLY_BETTER, _COST_OF_A_CHANGE = 0.4, 3.0, 0.8
_TRIED_POINTS = 300
_LEAST_CONFIDENCE, _FRONTAL = 0.01, 0.3

_SAME_PROJECT = "export the mesh and the cameras from one project, with no shift, scale or turn"


def checked(inputs: Inputs, force: bool, progress: Progress | None) -> Inputs:
    """The inputs with their agreement. Only `force` lets through those that grossly disagree."""
    _check_in_view(inputs)
    return with_agreement(inputs, progress, refuse=not force)


def with_agreement(inputs: Inputs, progress: Progress | None, *, refuse: bool) -> Inputs:
    if not inputs.photos:
        return inputs
    sources = inputs.sources
    agreement, change = _measure(inputs, progress)
    if agreement.fault:
        remedy = (
            f"the mesh has to be {_mend(inputs.surface, sources.transform, change)}"
            if change
            else "no change of axes, units or origin mends it, so the photos may not be the "
            f"calibrated ones, or the cameras those of another model; {_SAME_PROJECT}"
        )
        message = f"{sources.cameras}: the photos do not agree on {sources.mesh}: {agreement.fault}"
        if refuse:
            raise InputError(f"{message}; {remedy} (--force goes on regardless)")
        warn(f"{message}; {remedy}")
    if agreement.disagreeing:
        warn(
            f"{sources.cameras}: the photos agree on the mesh, except for "
            f"{some_of(agreement.disagreeing, 8)}; if such a photo is not the calibrated one, or "
            "its camera is misaligned, take it out of the photos' folder"
        )
    return replace(inputs, agreement=agreement)


def _measure(
    inputs: Inputs, progress: Progress | None = None
) -> tuple[Agreement, Transform | None]:
    path = Path(inputs.sources.cameras or "")
    return measure_agreement(inputs.surface, inputs.photos, inputs.masks, path, progress)


def _check_in_view(inputs: Inputs) -> None:
    """Refuse, before a photo is read, a mesh that is plainly in none of them."""
    cameras, surface = [photo.camera for photo in inputs.photos], inputs.surface
    points = probes(surface)[0]
    if not cameras or any(spans([camera], points)[0, 0] > _PLAIN_SPECK_PX for camera in cameras):
        return
    caster = RayCaster(surface.vertices, surface.faces)  # A close-up can miss all the points.
    rays = (rays_over(c, (0, 0, c.width, c.height), _RAY_GRID) for c in cameras)
    if all(caster.blocked(c.centre, r).sum() <= 1 for c, r in zip(cameras, rays, strict=True)):
        raise _unseen(inputs, met=False, frontal=False)


def check_coverage(
    inputs: Inputs,
    surface: Surface,
    caster: RayCaster,
    views: Views,
    view_counts: np.ndarray,
    spare: Sequence[int] = (),
) -> None:
    """Refuse a mesh of which the photos show nothing, and warn if they show little.

    `view_counts` counts the photos that show each face of `surface`.
    """
    cameras = [photo.camera for photo in inputs.photos]
    subject = f"{inputs.sources.cameras}: the cameras see"
    if not view_counts.any():
        # A close-up of a large face can miss its middle, by which faces are counted.
        samples = np.array([_best_sample(view, surface, caster) for view in views.views] + [(0, 0)])
        confidence, facing = samples.max(axis=0)
        if confidence <= _LEAST_CONFIDENCE:
            raise _unseen(inputs, met=bool(views.views), frontal=facing > _FRONTAL)
    used = {view.photo for view in views.views} | {*spare}
    if blind := [camera.name for index, camera in enumerate(cameras) if index not in used]:
        photos = counted(len(blind), "photo")
        warn(f"left out {photos} with none of the mesh in view: {some_of(blind)}")
    share = seen_share(surface, view_counts)
    span = spans(cameras, probes(surface, _TRIED_POINTS)[0])[:, 1].max()
    doubtful = share < _PARTLY_SEEN or span < _SMALL_IN_FRAME
    guess = likely_mistake(cameras, surface, inputs.sources.transform) if doubtful else None
    advice = guess or "if that is not meant, see the mesh over the photos with `meshtex check -o`"
    if share < _LITTLE_SEEN or (guess and share < _PARTLY_SEEN):
        warn(f"{subject} only {percent(share)} of {inputs.sources.mesh}; {advice}")
    elif span < _SMALL_IN_FRAME:
        warn(f"{subject} {inputs.sources.mesh} across only {percent(span)} of a photo; {advice}")


def seen_share(surface: Surface, view_counts: np.ndarray, photos: int = 1) -> float:
    """The share of the area that at least so many photos show."""
    return float(surface.areas[view_counts >= photos].sum() / surface.areas.sum())


def _best_sample(view: View, surface: Surface, caster: RayCaster) -> tuple[float, float]:
    """The most that a photo trusts, and faces, any of a few points of the mesh in its box."""
    hits = caster.first_hit(view.camera.centre, rays_over(view.camera, view.box, _RAY_GRID))
    place = hits.face[hits.face >= 0], hits.barycentric[hits.face >= 0]
    seen = view.sample(surface.points_at(*place), surface.face_normals[place[0]], 0.0)
    return float(seen.confidence.max(initial=0)), float(seen.facing.max(initial=0))


def _unseen(inputs: Inputs, *, met: bool, frontal: bool) -> InputError:
    """`met` is whether any camera's rays meet the mesh, and `frontal` whether any squarely."""
    sources, cause = inputs.sources, _cause(inputs, met, frontal)
    return InputError(f"{sources.cameras}: the cameras see none of {sources.mesh}: {cause}")


def _cause(inputs: Inputs, met: bool, frontal: bool) -> str:
    cameras, surface = [photo.camera for photo in inputs.photos], inputs.surface
    points = probes(surface)[0]
    span_px = spans(cameras, points)[:, 0].max()
    in_a_frame = met or any(framed(camera, points)[1].any() for camera in cameras)
    if frontal and span_px >= _SPECK_PX:
        if inputs.sources.masks is None:
            return "the photos are transparent wherever it is; give photos that are opaque there"
        return f"{inputs.sources.masks} masks all of it; give masks that are white on the object"
    guess = likely_mistake(cameras, surface, inputs.sources.transform)
    if change := _measure(inputs)[1]:
        guess = f"the photos agree on it {_mend(surface, inputs.sources.transform, change)}"
    if in_a_frame and span_px < _SPECK_PX:
        remedy = guess or f"it may be in other units; {_SAME_PROJECT}"
        return f"it is a speck, {span_px:.2g} pixels across at most; {remedy}"
    if met:
        remedy = guess or "if it is wound inside out, flip its normals in a 3D editor"
        return f"they see only the backs and edges of its faces; {remedy}"
    ahead = np.mean([camera.project(points)[1].mean() for camera in cameras])
    if ahead < 0.1 and frame_fit([_reversed(camera) for camera in cameras], points) > _GOOD_FIT:
        return (
            "it is behind them, and would be in view if they faced the other way; export the "
            "cameras in a format that states its axes, such as COLMAP's"
        )
    place = "behind them" if ahead < 0.1 else "outside every frame"
    size, stand = surface.diagonal, np.mean([camera.centre for camera in cameras], axis=0)
    elsewhere = (
        f"it is {size:.3g} across and lies at {_point(surface.centre, size)}, and they stand "
        f"around {_point(stand, size)}, so their coordinate systems may differ; {_SAME_PROJECT}"
    )
    return f"it is {place}; {guess or elsewhere}"


def likely_mistake(
    cameras: Sequence[Camera], surface: Surface, given: str | None = None
) -> str | None:
    """The usual change of units or axes, if any, that would make the mesh fit the frames.

    `given` is the --transform that it has had already.
    """
    points = probes(surface, _TRIED_POINTS)[0]
    fits = {
        (scale, turn): frame_fit(cameras, scale * points @ AXES[turn].T)
        * _COST_OF_A_CHANGE ** ((scale != 1) + bool(turn))
        for scale, turn in product(UNITS, AXES)
    }
    scale, turn = max(fits, key=lambda change: fits[change])
    if fits[scale, turn] < max(_GOOD_FIT, _CLEARLY_BETTER * fits[1, ""]):
        return None
    return f"it would fit the frames {_mend(surface, given, Transform(scale * AXES[turn]))}"


def _mend(surface: Surface, given: str | None, change: Transform) -> str:
    """The change in words, and the option that makes it on top of any that was given."""
    first = parse_transform(given)
    text = change.after(first).text(first.inverse(surface.centre), surface.diagonal / first.scale)
    turns = (
        words for words, turn in AXES.items() if np.allclose(change.linear, change.scale * turn)
    )
    parts = [
        "" if math.isclose(change.scale, 1) else f"scaled by {change.scale:.4g}",
        next(turns, "turned" if np.linalg.det(change.linear) > 0 else "mirrored"),
        "shifted" if change.offset.any() else "",
    ]
    return f"{' and '.join(filter(None, parts))}, so give --transform={text}"


def _reversed(camera: Camera) -> Camera:
    """With OpenGL's axes in place of OpenCV's."""
    flip = np.diag([1.0, -1.0, -1.0])
    return replace(camera, rotation=flip @ camera.rotation, translation=flip @ camera.translation)


def _point(point: np.ndarray, size: float) -> str:
    """To about a hundredth of the size."""
    digits = 2 - math.ceil(math.log10(max(size, 1e-100)))
    return "(" + ", ".join(f"{value:.10g}" for value in point.round(digits) + 0.0) + ")"
