from dataclasses import replace

import numpy as np
import pytest

from meshtex.material.formats.ptmfile import read_ptm
from meshtex.reconstruct.detail import solver
from meshtex.synthesis import analysis
from tests.jobs.tiny import LEAST, write_job


@pytest.mark.usefixtures("surface_only")
def test_charts_that_share_a_canvas_come_out_as_they_do_alone(tmp_path, monkeypatch):
    job, colours, pieces = write_job(tmp_path / "job", replace(LEAST, photos=8)), [], []
    # A few steps end a level or so from the best.
    monkeypatch.setattr(solver, "_CG_STEPS", {True: 200, False: 200})
    monkeypatch.setattr(analysis, "_FEWEST_SHEETS", 1)
    for cells in (analysis._SHEET_CELLS, 0):
        monkeypatch.setattr(analysis, "_SHEET_CELLS", cells)
        totals = {}
        made = job.texture(
            tmp_path / str(cells),
            material=None,
            progress=lambda stage, _, n, t=totals: t.update({stage: n}),
        )
        colours.append(read_ptm(made.folder / "atlas_000.ptm").colour)
        pieces.append(totals["Matching photos"])
    assert pieces[0] < pieces[1]
    assert np.abs(colours[0] - colours[1]).mean() < 1 / 255
