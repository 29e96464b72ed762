"""Compiling the kernels of a job's later stages, by running those on a tiny one.

Numba compiles on one core. So on a first run this is a second process, which fills the same cache.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshtex.material.formats.ptmfile import write_ptm
from meshtex.material.horizon import MATTE
from meshtex.material.ptm import Ptm
from meshtex.model.folder import read_model
from meshtex.model.pages import blank_texel, write_pages
from meshtex.model.shape import shape_entry
from meshtex.pipeline import texture
from meshtex.reconstruct.detail.evidence import solve_evidence
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.shading import Facets
from meshtex.reconstruct.detail.solver import DetailPriors, DetailProblem
from meshtex.report.gallery import draw_gallery
from meshtex.surface.write import write_mesh

_SIDE = 64


def warm_up(folder: Path) -> None:
    """In the order in which a job needs them. `folder` takes the files."""
    size = _SIDE, _SIDE
    colour = np.random.default_rng(0).uniform(0.3, 0.7, (*size, 3)).astype(np.float32)
    cells, lamp = colour.reshape(-1, 3), np.array([[0, 0, 1.0]])
    seen = Observations.from_above([cells], [cells[:, 0] > 1], lamp, np.ones(1))
    problem = DetailProblem(Facets.flat(size), np.zeros((4, *size), "f4"), DetailPriors(), 1, False)
    solve_evidence(problem, lambda _: seen, by_cell=True)

    mesh, sample, output = folder / "mesh.ply", folder / "sample.ptm", folder / "model"
    corners = np.vstack([np.zeros(3), _SIDE * np.eye(3)])
    write_mesh(mesh, corners, np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]))
    write_ptm(sample, Ptm(np.tile(MATTE.astype(np.float32), (*size, 1, 1)), colour))
    texture(mesh, output, material=sample, texel_size=1, jobs=1)

    model, entries = read_model(output), {"shape": shape_entry(1, 1)}
    write_pages(output, model.page_sizes, [], iter(()), blank_texel(cells[0], entries))
    draw_gallery(replace(model, info=model.info | entries), (), None)


if __name__ == "__main__":
    warm_up(Path(sys.argv[1]))
