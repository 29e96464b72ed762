from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib.errors import InputError
from cli.console import progress_bars, say
from cli.first_run import compiling_aloud
from cli.options import Jobs, numbers, vector
from cli.options import size as parse_size

if TYPE_CHECKING:
    from meshtex.render.lights import Lamp


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def run(
    model: Annotated[Path, typer.Argument(help="A folder that `meshtex texture` wrote.")],
    output: Annotated[
        Path,
        _option("PATH", "A folder, a .png or .jpg, or a .gif, .webp or .mp4.", "--output", "-o"),
    ],
    cameras: Annotated[Path | None, _option("PATH", "Render each of these cameras.")] = None,
    images: Annotated[Path | None, _option("DIR", "The photos, if cameras lack sizes.")] = None,
    lights: Annotated[
        Path | None, _option("FILE", "Each camera's light: an .lp, or a model's lights.json.")
    ] = None,
    show: Annotated[
        str | None, _option("WHAT", "In place of light: normals, albedo, height or confidence.")
    ] = None,
    light: Annotated[
        list[str] | None,
        _option(
            "WHERE[:COLOUR][:STRENGTH]",
            "A distant light: X,Y,Z towards it, or RIGHT,UP in degrees from the camera, "
            "as in -60,20:orange:0.8. Repeat for more.",
        ),
    ] = None,
    point_light: Annotated[
        list[str] | None,
        _option("X,Y,Z[:COLOUR][:STRENGTH]", "A light at a point. Repeat for more."),
    ] = None,
    ambient: Annotated[
        float | None,
        _option(
            "A", "An even sky of this radiance. By default none, or a little if no light is given."
        ),
    ] = None,
    environment: Annotated[
        Path | None, _option("FILE", "Light with a panorama: an .hdr or an ordinary image.")
    ] = None,
    environment_turn: Annotated[float, _option("DEGREES", "Turn the panorama.")] = 0.0,
    highlights: Annotated[float, _option("GLOSS", "From 0 (matte) to 1 (polished).")] = 0.0,
    exposure: Annotated[float, _option("STOPS", "Brighten, or darken if negative.")] = 0.0,
    background: Annotated[
        str, _option("COLOUR", "A name, RRGGBB, transparent or environment.")
    ] = "black",
    size: Annotated[str | None, _option("WxH", "Of each picture, in pixels.")] = None,
    view: Annotated[
        str | None,
        _option("AZIMUTH,ELEVATION", "Degrees from the front; with --cameras, a photo's name."),
    ] = None,
    zoom: Annotated[float, _option("FACTOR", "At 1 the whole model fits.")] = 1.0,
    look_at: Annotated[str | None, _option("X,Y,Z", "The middle of the picture.")] = None,
    up: Annotated[str | None, _option("X,Y,Z", "Upwards, if not as in the photos.")] = None,
    orthographic: Annotated[
        bool, typer.Option("--orthographic", help="No perspective, square-on, with a scale bar.")
    ] = False,
    unit: Annotated[str, _option("NAME", "What the mesh's unit is called, as in mm.")] = "units",
    animate: Annotated[
        str | None, _option("turntable|sweep", "Turn the model, or circle the light.")
    ] = None,
    frames: Annotated[int, _option("N", "In an animation.")] = 100,
    seconds: Annotated[float, _option("S", "The length of an animation.")] = 5.0,
    jobs: Jobs = None,
) -> None:
    """Relight a model: previews, cameras' views or an animation.

    Vectors and points are in the mesh's coordinates.
    """
    from meshtex.render.job import render_model

    lamps = [_lamp(text, "--light") for text in light or ()]
    lamps += [_lamp(text, "--point-light") for text in point_light or ()]
    with progress_bars() as progress, compiling_aloud():
        written = render_model(
            model,
            output,
            cameras=cameras,
            images=images,
            lights=lights,
            show=show,
            lamps=lamps,
            ambient=ambient,
            environment=environment,
            environment_turn=environment_turn,
            highlights=highlights,
            exposure=exposure,
            background=background,
            size=None if size is None else parse_size(size, "--size"),
            view=view if view is None or cameras else _angles(view, "--view", "AZIMUTH,ELEVATION"),
            zoom=zoom,
            look_at=None if look_at is None else vector(look_at, "--look-at"),
            up=None if up is None else vector(up, "--up"),
            orthographic=orthographic,
            unit=unit,
            animate=animate,
            frames=frames,
            seconds=seconds,
            jobs=jobs,
            progress=progress,
        )
    more = len(written) - 1
    say(f"Wrote {written[0]}" + (f" and {more} more" if more else ""))


def _angles(text: str, option: str, form: str) -> tuple[float, float]:
    round_, above = numbers(text, option, form)
    return round_, above


def _lamp(text: str, option: str) -> "Lamp":
    from meshtex.render.film import linear_colour
    from meshtex.render.lights import Lamp

    place, *rest = text.split(":")
    strength = numbers(rest.pop(), option, "STRENGTH")[0] if rest and _is_strength(rest[-1]) else 1
    if len(rest) > 1:
        raise InputError(f"{option} is '{text}'; give a place, a colour and a strength, or fewer")
    red, green, blue = linear_colour(rest[0] if rest else "white", option)
    colour = strength * red, strength * green, strength * blue
    if option == "--point-light":
        return Lamp(position=vector(place, option), colour=colour)
    if place.count(",") == 1:
        return Lamp(angles=_angles(place, option, "RIGHT,UP"), colour=colour)
    return Lamp(vector(place, option), colour=colour)


def _is_strength(text: str) -> bool:
    """Six bare digits, such as 808080 or 0000e0, are a colour."""
    try:
        float(text)
    except ValueError:
        return False
    return not (len(text) == 6 and text.isalnum())
