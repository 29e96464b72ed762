"""How a mesh is textured."""

import math
import os
from dataclasses import dataclass, field, fields, replace
from typing import Literal

from calib.errors import InputError, check_range

StrPath = str | os.PathLike[str]

_ADDITIONS = (
    "correction",
    "shape",
    "gloss",
    "stereo",
    "alignment",
    "flattening",
    "turns",
    "thinning",
)
PARTS = ("image", "overlap", "blending", *_ADDITIONS)
"""The parts of the method that can be switched off, in the words of `Method`'s fields."""

ATLAS_SIZES = (64, 16384)
PATCH_SIZES = (4, 512)


@dataclass(frozen=True)
class SampleFile:
    """A material file or photo stack, and how to use it.

    crop    (x, y, width, height) of the usable part, from the top left corner
    mask    a picture of the sample's shape that is white where it is usable
    groups  the mesh's material groups that take this sample. Faces of no named group take
            whichever of the samples without groups fits the photos best.
    """

    path: StrPath
    crop: tuple[int, int, int, int] | None = field(default=None, kw_only=True)
    mask: StrPath | None = field(default=None, kw_only=True)
    groups: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Method:
    """The parts of the method, which docs/method.md explains. The defaults suit nearly all jobs.

    patches     "even" ones of one size, or one for each "triangle"
    views       whether "all" useful photos constrain a patch, or its "best" view alone
    patch_size  the spacing of even patches in texels; None chooses it
    """

    patches: Literal["even", "triangle"] = "even"
    views: Literal["all", "best"] = "all"
    patch_size: float | None = None
    image: bool = True
    overlap: bool = True
    blending: bool = True
    correction: bool = True
    shape: bool = True
    gloss: bool = True
    stereo: bool = True
    alignment: bool = True
    flattening: bool = True
    turns: bool = True
    thinning: bool = True

    def __post_init__(self) -> None:
        if self.patches not in ("even", "triangle"):
            raise InputError(f"--patches is '{self.patches}'; give even or triangle")
        if self.views not in ("all", "best"):
            raise InputError(f"--views is '{self.views}'; give all or best")
        if self.patch_size is not None:
            check_range("--patch-size", self.patch_size, *PATCH_SIZES)

    @classmethod
    def published(cls) -> "Method":
        """As Rajiv (2011) has it, with none of meshtex's additions."""
        return cls(patches="triangle", views="best").without(*_ADDITIONS)

    def without(self, *parts: str) -> "Method":
        for part in parts:
            if part not in PARTS:
                raise InputError(f"--without is '{part}'; choose from {', '.join(PARTS)}")
        return replace(self, **dict.fromkeys(parts, False))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every choice that changes a model. The arguments of `texture` explain them."""

    texel_size: float | None = None
    atlas_size: int = 4096
    keep_uv: bool = False
    axis: tuple[float, float, float] | None = None
    crease: float | None = None
    light_mode: str = "world"
    grey_card: tuple[str, float, float, float] | None = None
    seed: int = 0
    method: Method = field(default_factory=Method)

    def __post_init__(self) -> None:
        if self.texel_size is not None and not 0 < self.texel_size < math.inf:
            raise InputError(f"--texel-size is {self.texel_size}; give a length above 0")
        check_range("--atlas-size", self.atlas_size, *ATLAS_SIZES)
        if self.crease is not None:
            check_range("--crease", self.crease, 0, 180)
        if self.axis is not None and not 0 < math.hypot(*self.axis) < math.inf:
            raise InputError(f"--axis is {self.axis}; give a direction, such as 0,0,1")
        if self.grey_card is not None and not 0 < self.grey_card[3] <= 1:
            raise InputError(
                f"--grey-card has a reflectance of {self.grey_card[3]:g}; give one above 0 and up "
                "to 1, such as 0.18"
            )
        if self.grey_card is not None and self.method and not self.method.correction:
            raise InputError(
                "--grey-card sets the colour that the photos give, and --published or --without "
                "correction takes the sample's; leave out one of them"
            )
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give 0 or more")

    def as_json(self) -> dict[str, object]:
        own = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "method"}
        return own | vars(self.method)
