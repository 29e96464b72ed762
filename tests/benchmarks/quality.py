"""Prints the tables of docs/quality.md. It needs the reference data's scenes and scorer."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from meshtex import Method, render_model, texture
from meshtex.reconstruct.detail import evidence
from meshtex.reconstruct.shape import refine
from tests.benchmarks import carved
from tests.benchmarks.__main__ import head, line
from tests.reference_data import AbsentDataError, WrongDataError, data_folder

SKIES = {"boulder-outdoors": 0.15}
SAMPLED = ("wall-overcast", "head-sun", "vase-flash", "boulder", "boulder-outdoors")
UNSAMPLED = {"castle": None, "bear": 0.2, "reading": 0.2}  # The texel size with the fresco.
FORMS = {"psnr": ".1f", "relief": "z.2f", "detail": ".2f", "seam": ".2f", "normals": ".1f"}
NO_SAMPLE = {"material": None, "texel_size": None}
NO_PHOTOS = {"cameras": None, "lights": None}


def scores(scene, mesh="mesh.ply", **changes):
    """With the scene's own sample and lights, unless `changes` says otherwise."""
    lights = scene / "photos/lights.lp"
    options = {"material": scene / "sample", "texel_size": 0.5, "cameras": scene / "photos/cameras"}
    options |= {"lights": lights if lights.exists() else None} | changes
    with tempfile.TemporaryDirectory() as name:
        model, out = Path(name, "model"), Path(name, "out")
        texture(scene / mesh, model, **options)
        for views in (scene / "unseen", scene / "closeups"):
            if (lights := views / "lights.lp").exists():
                sky = SKIES.get(scene.name, 0.0)
                render_model(model, out, cameras=views / "cameras", lights=lights, ambient=sky)
        if (scene / "unseen/normals").exists():
            render_model(model, out / "normals", cameras=scene / "unseen/cameras", show="normals")
        command = [sys.executable, data_folder("score.py") / "score.py", scene, out]
        found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return " / ".join(format(found[k], form) if k in found else "-" for k, form in FORMS.items())


def synthetic(scenes, _):
    head("scene", "with its sample", "with no sample")
    for name in SAMPLED:
        line(name, scores(scenes / name), scores(scenes / name, **NO_SAMPLE))


def real(scenes, _):
    head("scene", "with no sample", "with the fresco")
    for name, texel_size in UNSAMPLED.items():
        fresco = {"material": scenes.parent / "real/stacks/fresco", "texel_size": texel_size}
        line(name, scores(scenes / name, **NO_SAMPLE), scores(scenes / name, **fresco))


def generated(_, data):
    head("scene", "defaults", "`--without shape`")
    for name, job in carved.JOBS.items():
        if not (data / name / "sample/lights.lp").exists():
            carved.write_job(data / name, job)
        line(name, scores(data / name), scores(data / name, method=Method(shape=False)))


def large(scenes, _):
    """Small scenes with their nodes as far apart as a real job's."""
    head("scene", "defaults", "without the coarser grids")
    for scene in (scenes / "wall-overcast", scenes / "head-sun"):
        with mock.patch.object(refine, "_FINEST_PX", 4.5):
            whole = scores(scene)
            with mock.patch.object(evidence, "_STRIDES", ()):
                line(scene.name, whole, scores(scene))


def exact(scenes, _):
    head("scene", "defaults", "`--without shape`")
    for name in SAMPLED[:3]:
        pair = (Method(), Method(shape=False))
        line(name, *(scores(scenes / name, "truth.ply", method=m, **NO_SAMPLE) for m in pair))


def image(scenes, _):
    head("options", "with the image constraint", "`--without image`")
    methods = {"defaults": Method(), "`--without correction`": Method(correction=False)}
    for label, method in (methods | {"`--published`": Method.published()}).items():
        pair = (method, method.without("image"))
        line(label, *(scores(scenes / "boulder", method=each) for each in pair))


def joins(scenes, _):
    """On unseen surface. With a patch to a triangle, the score for seams is of patches' borders."""
    head("without", "boulder", "boulder-outdoors")
    for parts in ((), ("overlap",), ("blending",), ("overlap", "blending")):
        method = Method(patches="triangle").without(*parts)
        cells = (scores(scenes / name, method=method, **NO_PHOTOS) for name in SAMPLED[-2:])
        line(" and ".join(parts) or "nothing", *cells)


TABLES = {
    table.__name__: table for table in (synthetic, real, generated, large, exact, image, joins)
}


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.quality", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--data", type=Path, default=Path.home() / ".cache" / "meshtex-benchmarks")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"no such tables: {', '.join(sorted(unknown))}")
    try:
        scenes = data_folder("score.py") / "scenes"
    except (AbsentDataError, WrongDataError) as error:
        parser.error(str(error))
    for name in given.tables or TABLES:
        TABLES[name](scenes, given.data)


if __name__ == "__main__":
    main()
