"""Refining the cameras: a bundle adjustment on the photos' parallax.

Each pose has a Gaussian prior around the one that was given. Photos cannot see a motion of all the
cameras with the object, so the prior makes that zero, and the model stays in the user's frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.transform import Rotation

from calib.camera import Camera
from calib.lighting.model import PhotoLight, is_flash
from calib.vectors import dot
from meshtex.reconstruct.shape.bundle import SHIFT, TERMS, TURN, ZOOM, add_effect, normal_equations
from meshtex.reconstruct.shape.parallax import Parallax

_POSE_SIGMA_PX, _LEAST_POSE_SIGMA_PX, _ZOOM_SIGMA = 4.0, 0.02, 0.01
_SIGMA_ROUNDS = 5
# How far exact cameras can seem to be off. Shadows that move with the light shift a photo's grain.
_BIAS_IN_STEADY_LIGHT_PX, _BIAS_IN_MOVING_PX, _BIAS_SPACINGS = 0.15, 0.5, 0.04
_FINE_PX, _COARSE_BIAS = 1.6, 1.7  # The bias grows with the spacing, up to so many times.
_ODD_ONE_OUT = 2.5  # A camera that is so many times further off than most is judged by itself.
# Sub-pixel errors of the image model pass for a change of focal length. So one is believed only if
# it leaves this much parallax that no pose or height could explain.
_LEAST_ZOOM_PARALLAX, _LEAST_ZOOM_SIGMAS = 0.01, 3.0  # The first is in spacings.


@dataclass(frozen=True, eq=False)
class Poses:
    """The cameras as `given`, and their `change` (photos, `TERMS`): a rotation vector and a shift
    in the mesh's axes, and the logarithm of a factor on the focal length.

    `sigma_px` are the typical errors of the given rotations and positions, as the image shows them.
    Cameras that seem no more than `bias_px` off stay as they were given.
    """

    given: tuple[Camera, ...]
    pixel: float
    change: np.ndarray
    bias_px: float
    sigma_px: tuple[float, float] = (_POSE_SIGMA_PX, _POSE_SIGMA_PX)

    @classmethod
    def of(
        cls, cameras: Sequence[Camera], pixel: float, lights: Sequence[PhotoLight] | None
    ) -> "Poses":
        """`lights` are the photos', if they differ. A flash hides its own shadows."""
        steady = lights is None or is_flash(lights)
        bias_px = _BIAS_IN_STEADY_LIGHT_PX if steady else _BIAS_IN_MOVING_PX
        return cls((*cameras,), pixel, np.zeros((len(cameras), TERMS)), bias_px)

    @cached_property
    def cameras(self) -> list[Camera]:
        return [moved(*pair) for pair in zip(self.given, self.change, strict=True)]

    def stepped(self, parallax: Parallax, judging: bool, settling: bool) -> "Poses":
        """After one Gauss-Newton step, whose effect is added to the parallax's residuals.

        A step falls short of a camera's error, so only a scale's later steps are `judging` whether
        there is any. When `settling` too, they tell how large such errors are.
        """
        cameras, spacing_px = self.cameras, parallax.placed.clusters.nodes.spacing / self.pixel
        eyes = np.array([camera.centre for camera in cameras]) - parallax.placed.points.origin
        axes = np.array([camera.rotation[2] for camera in cameras])
        hessian, gradient = normal_equations(parallax, eyes, axes, self.pixel)
        change, sigma_px = self._likeliest(hessian, gradient, spacing_px, judging and settling)
        if judging:
            motion_px = _image_motion(hessian, change, self.pixel)
            evidence_px = np.maximum(np.median(motion_px), motion_px / _ODD_ONE_OUT)
            bias_px = self.bias_px * np.clip(spacing_px / _FINE_PX, 1, _COARSE_BIAS)
            change *= (evidence_px > max(bias_px, _BIAS_SPACINGS * spacing_px))[:, None]
            sigma_px = sigma_px if change.any() else self.sigma_px
        if (change != self.change).any():
            add_effect(parallax, eyes, axes, change - self.change)
        return replace(self, change=change, sigma_px=sigma_px)

    def _likeliest(
        self, hessian: np.ndarray, gradient: np.ndarray, spacing_px: float, settling: bool
    ) -> tuple[np.ndarray, tuple[float, float]]:
        unknown, scale, kind = self._unknowns()
        tie = sparse.csr_array((scale, (np.arange(len(unknown)), unknown)))
        target = tie.T @ (hessian @ self.change.ravel() - gradient)
        hessian = tie.T @ hessian @ tie
        sigma = np.array([*self.sigma_px, _ZOOM_SIGMA])
        for _ in range(_SIGMA_ROUNDS if settling else 1):
            value, variance = _posterior(hessian, target, sigma[kind])
            for part in range(2 if settling else 0):  # MacKay's update of a prior's width.
                determined = np.sum(1 - variance[kind == part] / sigma[part] ** 2)
                rms = math.sqrt(np.sum(value[kind == part] ** 2) / max(determined, 1e-9))
                sigma[part] = np.clip(rms, _LEAST_POSE_SIGMA_PX, 3 * _POSE_SIGMA_PX)
        shift_sigma_px = (np.diag(hessian)[kind == 0].clip(0).sum() / 2 + 1e-30) ** -0.5
        least = max(_LEAST_ZOOM_PARALLAX * spacing_px / shift_sigma_px, _LEAST_ZOOM_SIGMAS)
        free = (kind < 2) | (value**2 > least**2 * variance)
        value = _posterior(hessian, target, sigma[kind] * free)[0]
        change = (tie @ value).reshape(-1, TERMS)
        spread = (scale * sigma[kind[unknown]]).reshape(-1, TERMS)
        return self._anchored(change, spread), (sigma[0], sigma[1])

    def _anchored(self, change: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Less the similarity transform of the whole scene that takes most off the prior's cost.

        The linearised photos resist it a little, so that steps alone would take long to undo one.
        """
        eyes = np.array([camera.centre for camera in self.given])
        arms = eyes - eyes.mean(axis=0)
        motions = np.zeros((7, *change.shape))
        for axis, along in enumerate(np.eye(3)):
            motions[axis, :, SHIFT] = motions[3 + axis, :, TURN] = along
            motions[3 + axis, :, SHIFT] = np.cross(along, arms)
        motions[6, :, SHIFT] = arms
        costs = (motions / sigma).reshape(7, -1)
        sizes = np.linalg.norm(costs, axis=1) + 1e-30
        amounts = linalg.lstsq(costs.T / sizes, (change / sigma).ravel())[0] / sizes
        return change - np.tensordot(amounts, motions, 1)

    def _unknowns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term of `change`, its unknown and what one of that is; and each unknown's kind.

        Photos from a tripod share their pose, and photos through one lens its focal length.
        """
        poses = [np.append(camera.rotation, camera.translation) for camera in self.given]
        pose = np.unique(poses, axis=0, return_inverse=True)[1].ravel()
        lenses = list(dict.fromkeys(camera.lens for camera in self.given))
        count = 6 * (pose.max() + 1)
        zoom = [count + lenses.index(camera.lens) for camera in self.given]
        unknown = np.column_stack([6 * pose[:, None] + np.arange(6), zoom])
        scale = np.ones(unknown.shape)
        scale[:, TURN] = 1 / np.median([camera.focal_px for camera in self.given])
        scale[:, SHIFT] = self.pixel
        kind = np.append(np.arange(count) // 3 % 2, np.full(len(lenses), 2))
        return unknown.ravel(), scale.ravel(), kind


def moved(camera: Camera, change: np.ndarray) -> Camera:
    if not change.any():
        return camera
    rotation = camera.rotation @ Rotation.from_rotvec(-change[TURN]).as_matrix()
    zoom, lens = math.exp(change[ZOOM]), camera.lens
    return replace(
        camera,
        rotation=rotation,
        translation=-rotation @ (camera.centre + change[SHIFT]),
        lens=replace(lens, fx=lens.fx * zoom, fy=lens.fy * zoom),
    )


def _image_motion(hessian: np.ndarray, change: np.ndarray, pixel: float) -> np.ndarray:
    """How many pixels (photos,) the changes move each photo's texture, as a root mean square."""
    photo = np.arange(len(change))
    own = hessian.reshape(len(change), TERMS, len(change), TERMS)[photo, :, photo]
    per_px = np.einsum("pkk->p", own[:, SHIFT, SHIFT]) * pixel**2 / 2
    return np.sqrt(
        np.einsum("pk,pkl,pl->p", change, own, change).clip(0) / (per_px.clip(0) + 1e-30)
    )


def _posterior(
    hessian: np.ndarray, target: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of unknowns whose priors are around 0."""
    precision = sigma[:, None] * hessian * sigma + np.eye(len(sigma))
    factor, indefinite = linalg.lapack.dpotrf(precision)
    if not indefinite:  # Rounding can make it so. Cholesky's factor takes a third of the work.
        root = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
        return sigma * (root @ ((sigma * target) @ root)), sigma**2 * dot(root, root)
    covariance = linalg.inv(precision)
    return sigma * (covariance @ (sigma * target)), sigma**2 * np.diag(covariance)
