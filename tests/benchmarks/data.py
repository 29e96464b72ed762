"""The jobs that are timed. What is generated stays in a folder from run to run."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from tests.benchmarks.processes import meshtex, run, script
from tests.reference_data import data_folder


@dataclass(frozen=True)
class Job:
    name: str
    mesh: Path
    photos: Path
    material: Path | None = None
    texel_size: float | None = None
    lights: Path | None = None
    options: tuple[str, ...] = ()

    @property
    def arguments(self):
        words = [self.mesh, *self.options]
        words += (
            ["--material", self.material, "--texel-size", self.texel_size] if self.material else []
        )
        words += ["--cameras", self.photos / "cameras", "--images", self.photos / "images"]
        return words + (["--lights", self.lights] if self.lights else [])


@dataclass(frozen=True)
class Data:
    folder: Path

    def made(self, name, command):
        """The path at which `command(path)` has written, now or in an earlier run."""
        path, unfinished = self.folder / name, self.folder / "unfinished"
        if not path.exists():
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir()
            run(command(unfinished / name))
            (unfinished / name).rename(path)
            unfinished.rmdir()
        return path

    def fitted(self, name, stack):
        return self.made(f"{name}.ptm", lambda path: meshtex("fit", stack, "-o", path))

    def stack(self, photos, width, height):
        sizes = (photos, width, height)
        name = "stack-" + "-".join(map(str, sizes))
        return self.made(name, lambda path: script("monument", "stack", path, *sizes))

    def limestone(self):
        return self.fitted("limestone", self.stack(24, 320, 320))

    def monument(self, texels, faces, photos, photo_width):
        sizes = (texels, faces, photos, photo_width)
        name = "monument-" + "-".join(map(str, sizes))
        folder = self.made(name, lambda path: script("monument", "job", path, *sizes))
        return Job(name, folder / "mesh.ply", folder / "photos", self.limestone(), 1)

    def in_pieces(self, job, count, kind):
        name = f"{job.name}-{count}-{kind}"
        mesh = self.made(f"{name}.obj", lambda path: script("pieces", job.mesh, count, kind, path))
        return replace(job, name=name, mesh=mesh, options=("--keep-uv",) * (kind == "islands"))

    def photos_alone(self):
        castle, bust = _shared("scenes/castle"), _shared("real/bust")
        return Job("castle", castle / "mesh.ply", castle / "photos"), Job(
            "bare-bust", bust / "mesh.ply", bust
        )

    def boulder(self):
        folder = _shared("scenes/boulder")
        material, photos = self.fitted("boulder", folder / "sample"), folder / "photos"
        return Job("boulder", folder / "mesh.ply", photos, material, 0.5, photos / "lights.lp")

    def bust(self):
        folder = _shared("real/bust")
        material = self.fitted("fresco", _shared("real/stacks/fresco"))
        return Job("bust", folder / "mesh.ply", folder, material, 0.0004)


def _shared(name):
    return data_folder(name) / name
