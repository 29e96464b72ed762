"""The options that describe a texturing job, which `texture`, `check` and `evaluate` share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from calib.errors import InputError
from cli.console import say
from cli.options import Jobs, Seed, numbers, rectangle, vector
from meshtex.settings import Method, SampleFile, Settings

Mesh = Annotated[
    Path,
    typer.Argument(
        metavar="MESH|PROJECT",
        help="The coarse mesh (OBJ, PLY, STL, glTF, GLB, OFF, DAE, 3MF or ZIP), or a scanning "
        "tool's folder, in which mesh, cameras, photos and masks are found.",
    ),
]
_MATERIAL_HELP = (
    "A material file or a photo stack, for grain finer than the photos show. Repeat it for "
    "several: GROUP=SAMPLE puts one on a material group of the mesh, and the others go where they "
    "fit the photos best."
)
Material = Annotated[list[str] | None, typer.Option(metavar="SAMPLE", help=_MATERIAL_HELP)]
CAMERAS_HELP = "The photos' cameras, as your photogrammetry tool wrote them."
Cameras = Annotated[Path | None, typer.Option(help=CAMERAS_HELP)]


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    """A field goes to the library as the keyword of its name, unless `keywords` converts it."""

    chosen_mesh: Annotated[
        Path | None, typer.Option("--mesh", help="The mesh to use, where a project has several.")
    ] = None
    images: Annotated[
        Path | None, typer.Option(help="The photos' folder.", show_default="near the cameras")
    ] = None
    masks: Annotated[
        Path | None,
        typer.Option(help="A folder of masks, white on the object, or one mask for all."),
    ] = None
    transform: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,Z",
            help="Bring the mesh to the cameras' coordinates, as in x,-z,y or 1000x,1000y,1000z.",
        ),
    ] = None
    force: Annotated[
        bool, typer.Option("--force", help="Go on though the photos do not agree on the mesh.")
    ] = False
    lights: Annotated[
        Path | None,
        typer.Option(
            help="Each photo's light: an .lp, or a model's lights.json.", show_default="estimated"
        ),
    ] = None
    light_mode: Annotated[
        str,
        typer.Option(
            metavar="MODE",
            help="world (any kind, recognised); camera (fixed to it); flash; or fixed (one for "
            "all).",
        ),
    ] = Settings.light_mode
    grey_card: Annotated[
        str | None,
        typer.Option(
            metavar="PHOTO,X,Y,REFLECTANCE",
            help="A neutral spot in one photo, for true colour. A grey card reflects 0.18.",
        ),
    ] = None
    texel_size: Annotated[
        float | None,
        typer.Option(help="A sample texel's width in the mesh's units.", show_default="estimated"),
    ] = None
    crop: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,W,H", help="The usable rectangle. Give it for each sample; - is all."
        ),
    ] = None
    sample_mask: Annotated[
        list[str] | None,
        typer.Option(
            metavar="IMAGE", help="White where usable. Give it for each sample; - is none."
        ),
    ] = None
    axis: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="The sample's up on the mesh, for stripes or bedding."),
    ] = None
    crease: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES", help="Edges that bend more are sharp.", show_default="judged"
        ),
    ] = None
    atlas_size: Annotated[int, typer.Option(help="The longest side of an atlas, in texels.")] = (
        Settings.atlas_size
    )
    keep_uv: Annotated[bool, typer.Option("--keep-uv", help="Bake into the mesh's own UVs.")] = (
        Settings.keep_uv
    )
    published: Annotated[
        bool, typer.Option("--published", help="The published method, without meshtex's additions.")
    ] = False
    patches: Annotated[
        str | None,
        typer.Option(
            metavar="even|triangle",
            help="Patches of one size, or one for each triangle.",
            show_default="even",
        ),
    ] = None
    views: Annotated[
        str | None,
        typer.Option(
            metavar="all|best", help="The photos that constrain a patch.", show_default="all"
        ),
    ] = None
    patch_size: Annotated[
        float | None, typer.Option(help="Texels between even patches.", show_default="chosen")
    ] = None
    without: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART",
            help="Switch off image, overlap, blending, correction, shape, gloss, stereo, "
            "alignment, flattening, turns or thinning. Repeat it, or use commas.",
        ),
    ] = None
    seed: Seed = Settings.seed
    jobs: Jobs = None

    def keywords(self, materials: list[str]) -> dict[str, Any]:
        given = dict(vars(self))
        take = given.pop
        take("chosen_mesh")
        converted = {
            "material": _sample_files(materials, take("crop"), take("sample_mask")),
            "axis": None if self.axis is None else vector(self.axis, "--axis"),
            "grey_card": None if self.grey_card is None else _grey_card(self.grey_card),
            "method": _method(
                take("published"),
                take("patches"),
                take("views"),
                take("patch_size"),
                take("without"),
            ),
        }
        return given | converted


def with_job_options(run: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `JobOptions` in place of a command's parameter `options`.

    The command gets a project's files in place of its folder.
    """
    shared = inspect.signature(JobOptions).parameters
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(run).parameters.items():
        parameters += shared.values() if name == "options" else [parameter]

    @functools.wraps(run)
    def command(**given: Any) -> None:
        options = JobOptions(**{name: given.pop(name) for name in shared})
        mesh = given["mesh"]
        if mesh.is_dir():
            given["mesh"], given["cameras"], options = _from_project(
                mesh, given["cameras"], options
            )
        elif options.chosen_mesh is not None:
            raise InputError(f"--mesh chooses within a project, but {mesh} is no folder; give one")
        run(options=options, **given)

    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _sample_files(
    materials: list[str], crops: list[str] | None, masks: list[str] | None
) -> list[SampleFile]:
    files = []
    for text, crop, mask in zip(
        materials,
        _one_each(crops, "--crop", len(materials)),
        _one_each(masks, "--sample-mask", len(materials)),
        strict=True,
    ):
        group, _, path = text.partition("=")
        groups = (group,) if path and not Path(text).exists() else ()
        part = rectangle(crop, "--crop") if crop else None
        files.append(SampleFile(path if groups else text, crop=part, mask=mask, groups=groups))
    return files


def _grey_card(text: str) -> tuple[str | float, ...]:
    name, *values = text.rsplit(",", 3)
    if len(values) != 3:
        raise InputError(
            f"--grey-card is '{text}'; give PHOTO,X,Y,REFLECTANCE, as in a.jpg,80,60,0.18"
        )
    return name, *numbers(",".join(values), "--grey-card", "X,Y,REFLECTANCE")


def _one_each(values: list[str] | None, option: str, count: int) -> list[str | None]:
    if not values:
        return [None] * count
    if len(values) != count:
        raise InputError(
            f"{option} is given {len(values)} times for {count} materials; give it once for "
            "each, with - for one that needs none"
        )
    return [None if value == "-" else value for value in values]


def _method(
    published: bool,
    patches: str | None,
    views: str | None,
    patch_size: float | None,
    without: list[str] | None,
) -> Method:
    given = {"patches": patches, "views": views, "patch_size": patch_size}
    method = Method.published() if published else Method()
    method = replace(method, **{key: value for key, value in given.items() if value is not None})  # type: ignore[arg-type]
    return method.without(*(part.strip() for text in without or () for part in text.split(",")))


def _from_project(
    folder: Path, cameras: Path | None, options: JobOptions
) -> tuple[Path, Path, JobOptions]:
    """Its mesh, cameras and other files, which are told before any work starts."""
    from calib.names import some_of
    from meshtex.inputs.project import find_project

    found = find_project(
        folder,
        mesh=options.chosen_mesh,
        cameras=cameras,
        images=options.images,
        masks=options.masks,
    )
    taken = {
        "mesh": found.mesh,
        "cameras": found.cameras,
        "images": found.photo_folder,
        "masks": found.mask_folder or "none",
    }
    tell("Took", *(f"{option:<9}{path}" for option, path in taken.items()))
    tell(
        "Not taken", *(f"--{option} {some_of(paths, 8)}" for option, paths in found.others.items())
    )
    return found.mesh, found.cameras, replace(options, images=found.images, masks=found.masks)


def tell(label: str, *lines: str) -> None:
    for index, line in enumerate(lines):
        say(f"{'' if index else label:<12}{line}")


def tell_texel_size(size: float, origin: str) -> None:
    from meshtex.runtime.formatting import ORIGINS

    remedy = "" if origin == "given" else "; --texel-size sets it"
    tell("Texel size", f"{size:.4g} ({ORIGINS[origin]}{remedy})")
