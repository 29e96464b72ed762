import base64
import io
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from calib.errors import InputWarning
from meshtex import sizing
from meshtex.inputs.read import Sources
from meshtex.material.formats.ptmfile import read_ptm
from meshtex.model.folder import read_model
from meshtex.report import page as report
from meshtex.report.page import without_folders
from meshtex.report.thumbnails import miniature
from tests.jobs.support import moved_mesh
from tests.jobs.tiny import NO_PHOTOS, Job, contents
from tests.models import matte_page, plane_model, with_gloss


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.pictures, self.text = set(), [], ""
        self.source = (folder / "report.html").read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            kind, data = dict(attributes)["src"].split(",")
            assert kind == "data:image/jpeg;base64"
            pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(data))), float)
            self.pictures.append((dict(attributes)["alt"], pixels))

    def handle_data(self, data):
        self.text += data + "\n"


def test_it_is_small_whole_and_stands_alone(job_model):
    page = Page(job_model)
    for title in ("Previews", "Photo beside prediction", "Coverage", "Atlases", "Settings"):
        assert f"\n{title}\n" in page.text
    assert len(page.source) < 400_000
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert all(pixels.std() > 3 for _, pixels in page.pictures)


def test_each_prediction_is_like_its_own_photo(job_model):
    pictures = Page(job_model).pictures
    places = [index for index, (caption, _) in enumerate(pictures) if caption == "Prediction"]
    assert len(places) == 2
    for index in places:
        photo, prediction = pictures[index - 1][1], pictures[index][1]
        assert np.corrcoef(photo.ravel(), prediction.ravel())[0, 1] > 0.95
        assert prediction.mean() == pytest.approx(photo.mean(), rel=0.08)


def test_with_no_photos_and_many_atlases_it_shows_what_there_is(job, tmp_path):
    summary = job.texture(tmp_path / "model", **NO_PHOTOS, atlas_size=64)
    page = Page(summary.folder)
    assert "Coverage" not in page.text
    assert f"the first 8 of {len(summary.atlas_sizes)}" in page.text


@pytest.mark.filterwarnings("ignore::calib.errors.InputWarning")
def test_names_stay_text_and_nothing_tells_of_the_machine(least_job, tmp_path, monkeypatch):
    name = "<b onclick=x>$title & ünï.ply"

    def made_in(folder):
        job = Job(shutil.copytree(least_job.folder, folder))
        mesh = moved_mesh(job, folder / name, np.negative)
        return job.texture(folder / f"model of {folder.name}", mesh=mesh)

    first = made_in(tmp_path / "one")
    page = Page(first.folder)
    assert f"\n{name}: its faces look inwards" in page.text
    assert "b" not in page.tags
    assert tmp_path.name not in page.source

    monkeypatch.setattr(sizing, "shortages", lambda *_: [(False, "little room")])
    second = made_in(tmp_path / "two & more" / "deeper")
    assert "little room" in second.warnings
    assert contents(second.folder) == contents(first.folder)


def test_folders_go_from_warnings_and_other_words_stay():
    sources = Sources(mesh="scans/a/mesh.obj", cameras="/data/job/sparse", images="/data/job/img")
    told = "scans/a/mesh.obj: 1/2 of /data/job/img/b.jpg, by /data/job/sparse; see rescans/a/c"
    assert (
        without_folders(told, sources) == "mesh.obj: 1/2 of img/b.jpg, by sparse; see rescans/a/c"
    )


def test_a_report_that_fails_costs_only_itself(least_job, least_bytes, tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(report, "draw_gallery", fail)
    with pytest.warns(InputWarning, match="the model is whole"):
        summary = least_job.texture(tmp_path / "model")
    assert "report.html" not in summary.files
    assert contents(summary.folder) | {"report.html": b""} == least_bytes | {"report.html": b""}


def test_a_miniature_has_the_gloss_at_its_own_size(tmp_path):
    plane_model(tmp_path / "model", matte_page(size=(256, 128)))
    model = with_gloss(read_model(tmp_path / "model"))
    small = miniature(model, tmp_path, 512)
    assert (small.gloss.stored(0) == model.gloss.stored(0)[:16, :32]).all()


def test_a_miniature_has_few_texels_and_looks_the_same(tmp_path):
    page = matte_page(size=(256, 128), slope=(0.3, -0.2))
    page.colour[:32, :64] = (0.9, 0.2, 0.1)
    plane_model(tmp_path / "model", page)
    model = read_model(tmp_path / "model")
    small = miniature(model, tmp_path, 512)
    assert small.page_sizes == ((32, 16),)
    light = np.array([0.6, 0.0, 0.8])
    whole, reduced = (read_ptm(m.atlas_paths[0]).evaluate(light) for m in (model, small))
    assert np.abs(whole[4::8, 4::8] - reduced).max() < 0.02
