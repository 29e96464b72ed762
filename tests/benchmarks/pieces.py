"""A mesh in many pieces, as a phone scans it, or with as many UV islands.

python -m tests.benchmarks.pieces MESH COUNT loose|islands OUTPUT.obj
"""

import math
import sys
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from calib.vectors import fibonacci_directions, perpendiculars, unit
from meshtex.surface.read import read_mesh

SHRUNK = 0.98  # So that the pieces are not welded again.


def main(path, count, kind, output):
    """The mesh must be roughly a ball about the origin."""
    mesh, ways = read_mesh(path), fibonacci_directions(int(count))
    corners = mesh.vertices[mesh.faces]
    piece = cKDTree(ways).query(unit(corners.mean(axis=1)))[1]
    middles = np.array([corners[piece == k].mean(axis=(0, 1)) for k in range(len(ways))])[piece]
    offsets = corners - middles[:, None]
    plan = offsets @ np.stack(perpendiculars(ways), axis=2)[piece]
    across = math.ceil(math.sqrt(len(ways)))
    cell = np.column_stack(np.divmod(piece, across))[:, None]
    uv = (cell + 0.5 + 0.47 * plan / np.abs(plan).max()) / across
    points = middles[:, None] + offsets * SHRUNK if kind == "loose" else corners
    with Path(output).open("w") as file:
        np.savetxt(file, points.reshape(-1, 3), "v %.4f %.4f %.4f")
        np.savetxt(file, uv.reshape(-1, 2), "vt %.6f %.6f")
        numbers = np.arange(1, 3 * len(corners) + 1).repeat(2).reshape(-1, 6)
        np.savetxt(file, numbers, "f %d/%d %d/%d %d/%d")


if __name__ == "__main__":
    main(*sys.argv[1:])
