"""What photos show at runs of cells, in the layout that the kernels of the image model read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.vectors import lengths
from meshtex.numeric.compiled import inlined
from meshtex.numeric.lanes import WIDTH, load, put
from meshtex.numeric.runs import in_runs
from meshtex.numeric.vec3 import Vector
from meshtex.photos import views
from meshtex.surface.proximity import grouped

COLOUR, WEIGHT, FOOTPRINT, OVER_ARRIVING, LAMP, AMBIENT, EYE = 0, 3, 4, 5, 7, 10, 13
CLIPPED = views.CLIPPED  # It stays where the photo's read left it.
FIELDS = 16
FAINTEST_LIGHT = 1e-9


class Observations(NamedTuple):
    """Run r is seen in the `entries[start[r]:start[r + 1]]` of `values` (entries, FIELDS, WIDTH),
    one for each photo. Each photo's lie together. An entry with no weight holds nothing else.
    Vectors are in the cells' frames.

    COLOUR         linear, free of exposure, flare and the light's own colour
    WEIGHT         its inverse variance, where a frontal photo has 1
    FOOTPRINT      the width of a pixel on the surface, in cells
    OVER_ARRIVING  1 over the lengths of the next two, summed
    LAMP           towards the lamp, as long as what arrives of it is strong
    AMBIENT        the vector of all other light
    EYE            the unit vector towards the camera
    CLIPPED        above 0 where the photo is
    """

    start: np.ndarray
    entries: np.ndarray
    values: np.ndarray

    @classmethod
    def empty(cls, used: np.ndarray) -> "Observations":
        """With room for each photo in turn, at the runs where it is `used` (photos, runs)."""
        entries, start = grouped(np.flatnonzero(used) % max(used.shape[1], 1), used.shape[1])
        return cls(start, entries, np.empty((len(entries), FIELDS, WIDTH), np.float32))

    @classmethod
    def from_above(
        cls,
        colours: Sequence[np.ndarray],
        clipped: Sequence[np.ndarray],
        lamps: np.ndarray,
        weights: np.ndarray,
        footprint: float = 1.0,
    ) -> "Observations":
        """Of a flat surface, whose photos each have colours (n, 3) and one distant lamp."""
        runs = -(-len(colours[0]) // WIDTH)
        seen = cls.empty(np.ones((len(lamps), runs), bool))
        values = seen.values.reshape(len(lamps), runs, FIELDS, WIDTH).swapaxes(0, 1)
        values[:] = 0
        for photo, (colour, white) in enumerate(zip(colours, clipped, strict=True)):
            planes = in_runs(np.vstack([colour.T, np.full(len(colour), weights[photo]), white]))
            planes = planes.reshape(-1, runs, WIDTH).swapaxes(0, 1)
            values[:, photo, : WEIGHT + 1], values[:, photo, CLIPPED] = (
                planes[:, :-1],
                planes[:, -1],
            )
        values[:, :, FOOTPRINT], values[:, :, EYE + 2] = footprint, 1
        values[:, :, OVER_ARRIVING] = 1 / (lengths(lamps)[:, None] + FAINTEST_LIGHT)
        values[:, :, LAMP : LAMP + 3] = lamps[..., None]
        return seen


@inlined
def vector_of(values: np.ndarray, entry: int, field: int) -> Vector:
    first, second = load(values, (entry, field)), load(values, (entry, field + 1))
    return first, second, load(values, (entry, field + 2))


@inlined
def set_vector(values: np.ndarray, entry: int, field: int, vector: Vector) -> None:
    put(values, (entry, field), vector[0])
    put(values, (entry, field + 1), vector[1])
    put(values, (entry, field + 2), vector[2])
