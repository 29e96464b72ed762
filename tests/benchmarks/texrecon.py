"""Lays out a job's photos as texrecon, of mvs-texturing, reads them. This is not timed."""

import sys
from pathlib import Path

from calib.cameras.read import read_cameras


def main(photos, output):
    """A .cam file has the pose, then the lens as shares of the photo's size."""
    Path(output).mkdir()
    for camera in read_cameras(Path(photos, "cameras"), Path(photos, "images")):
        lens, link = camera.lens, Path(output, camera.name)
        link.symlink_to(Path(photos, "images", camera.name).resolve())
        focal = lens.fx / max(camera.width, camera.height)
        centre = lens.cx / camera.width, lens.cy / camera.height
        lines = (*camera.translation, *camera.rotation.ravel()), (focal, 0, 0, 1, *centre)
        link.with_suffix(".cam").write_text("".join(" ".join(map(str, x)) + "\n" for x in lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
