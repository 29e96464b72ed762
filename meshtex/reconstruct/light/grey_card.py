"""True colour. Photos give only the product of light and albedo; a known reflectance parts them."""

from dataclasses import dataclass, replace

import numpy as np

from calib.colour import srgb_to_linear
from calib.errors import InputError
from calib.exif import stored_points
from calib.images import orientation, read_image
from calib.lighting.model import PhotoLight, irradiance_terms
from calib.names import NameIndex, some_of
from calib.photos import Photo
from calib.vectors import lengths
from meshtex.photos.views import Views
from meshtex.reconstruct.light.transport import LIT, Transport, ambient_irradiance

_RADIUS_PX = 3
_DARKEST, _BRIGHTEST = 0.1, 0.97  # Display values.
_FAINTEST_LIGHT = 0.05  # Of the lamp's.


@dataclass(frozen=True, eq=False)
class GreyCard:
    """A neutral spot of known `reflectance`, at `pixel` (2,) of the job's photo number `index`."""

    index: int
    photo: Photo
    pixel: np.ndarray
    linear_rgb: np.ndarray
    reflectance: float

    @classmethod
    def read(
        cls, photos: tuple[Photo, ...], name: str, x: float, y: float, reflectance: float
    ) -> "GreyCard":
        """(x, y) is from the top left corner, as an image viewer shows the photo."""
        names = [photo.camera.name for photo in photos]
        fits = NameIndex(names).closest(name)
        if len(fits) != 1:
            known = f"name one of {some_of(names)}" if names else "give --cameras too"
            raise InputError(f"--grey-card names '{name}', which is not one of the photos; {known}")
        photo = photos[fits[0]]
        size = photo.camera.width, photo.camera.height
        pixel = stored_points(np.array([x, y]) + 0.5, orientation(photo.path), size)
        place = f"--grey-card points at {x:g},{y:g} of {photo.path}"
        if not ((pixel > 0) & (pixel < size)).all():
            raise InputError(f"{place}, which is outside it; give pixels from its top left corner")
        (left, top), (right, bottom) = np.maximum(
            pixel.astype(int) + np.array([[-_RADIUS_PX], [_RADIUS_PX + 1]]), 0
        )
        picture = read_image(photo.path)
        shown = replace(picture, rgb=picture.rgb[top:bottom, left:right]).srgb.reshape(-1, 3)
        display = np.median(shown, axis=0)
        if display.max() > _BRIGHTEST or display.min() < _DARKEST:
            fault = "overexposed" if display.max() > _BRIGHTEST else "too dark"
            raise InputError(f"{place}, which is {fault}; point at a well exposed grey")
        return cls(fits[0], photo, pixel, srgb_to_linear(shown).mean(axis=0), reflectance)

    def albedo_factor(
        self, views: Views, lights: tuple[PhotoLight, ...], transport: Transport, albedo: np.ndarray
    ) -> np.ndarray:
        """How many times (3,) too bright these lights make every albedo. `albedo` is the nodes'."""
        used = [view.photo for view in views.views]
        if self.index not in used:
            raise InputError(
                f"--grey-card names {self.photo.path}, which does not show the object, so its "
                "exposure is unknown; name a photo that shows both"
            )
        view, light = views.views[used.index(self.index)], lights[used.index(self.index)]
        pixel = self.pixel[None] * view.camera.width / self.photo.camera.width
        shown = self.linear_rgb * np.exp(view.vignetting * view.off_centre(pixel)) - light.flare
        irradiance = _irradiance(
            view.camera.centre, view.camera.rays(pixel), light, transport, albedo
        )
        if irradiance.min() < _FAINTEST_LIGHT * light.strength or shown.min() <= 0:
            raise InputError(
                f"--grey-card points at a spot of {self.photo.path} that the light hardly reaches; "
                "point at one that faces it"
            )
        return shown / (light.gain * irradiance * self.reflectance)


def _irradiance(
    eye: np.ndarray, ray: np.ndarray, light: PhotoLight, transport: Transport, albedo: np.ndarray
) -> np.ndarray:
    """Where the ray (1, 3) meets the object. Beside it, a card is taken to face the camera, in the
    open and as far away as the object."""
    field, hit = transport.field, transport.caster.first_hit(eye, ray)
    if hit.face[0] < 0:
        point, normal = eye + ray * np.median(lengths(field.position - eye)), -ray
        lit, ambient = np.ones(1), irradiance_terms(normal) @ light.sky.T
    else:
        point = eye + ray * hit.distance[0]
        near = np.argsort(lengths(field.position - point))[: _RADIUS_PX**2]
        planes, normal = transport.illuminate(light, albedo)[near], field.normal[near]
        lit, ambient = planes[:, LIT], ambient_irradiance(planes, normal)
    towards, strength = light.incident(point)
    return np.mean(lit * strength * np.maximum(normal @ towards[0], 0)) + ambient.mean(axis=0)
