"""`export --displaced` and `--trim`, and the maps of a model with a shape."""

import numpy as np
import pytest
import trimesh

from calib.colour import linear_to_srgb
from calib.errors import InputWarning
from meshtex.export.job import export_model
from meshtex.export.simplify import ColouredMesh, simplified
from meshtex.material.formats.ptmfile import write_ptm
from meshtex.model.displaced import displace
from meshtex.model.objreader import read_obj
from tests.export.support import Glb, picture, unit
from tests.models import box_model, matte_page, plane_model, sphere_model, with_shape, write_model

SURVEY = (4_321_000.125, 654_321.5, 1_234.25)


def boss(points):
    """A round hill on the right half of the plane."""
    return 0.2 * np.exp(-((points[:, 0] - 0.5) ** 2 + points[:, 1] ** 2) / 0.04)


def waves(points):
    return 0.05 * np.sin(4 * points[:, 0]) * np.cos(3 * points[:, 1] + points[:, 2])


def exported(model, path, **options):
    export_model(model.folder, path, displaced=True, **options)
    return trimesh.load(path, force="mesh", process=path.suffix == ".stl")


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    """Red above and blue below, with the boss."""
    colours = np.repeat([[(0.8, 0.3, 0.2)], [(0.2, 0.3, 0.8)]], 32, axis=0).repeat(64, axis=1)
    return with_shape(plane_model(tmp_path_factory.mktemp("plane"), matte_page(colours)), boss)


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    pages = [matte_page(size=(16, 16))] * 6
    return with_shape(box_model(tmp_path_factory.mktemp("box"), pages), waves)


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".glb", ".stl"])
def test_each_format_holds_the_planted_shape_in_the_mesh_s_coordinates(tmp_path, plane, suffix):
    mesh = exported(plane, tmp_path / f"fine{suffix}")
    assert mesh.vertices[:, 2] == pytest.approx(boss(mesh.vertices), abs=0.005)
    assert mesh.bounds == pytest.approx(np.array([[-1, -1, 0], [1, 1, 0.2]]), abs=0.005)
    assert (mesh.face_normals[:, 2] > 0).all()


@pytest.mark.parametrize("faces", [None, 300])
@pytest.mark.parametrize("suffix", [".ply", ".obj", ".glb"])
def test_vertices_have_the_albedo(tmp_path, plane, suffix, faces):
    mesh = exported(plane, path := tmp_path / f"fine{suffix}", faces=faces)
    if suffix == ".glb":
        colours = linear_to_srgb(Glb(path).attribute("COLOR_0"))
    else:
        colours = mesh.visual.vertex_colors[:, :3] / 255
    y = mesh.vertices[:, 1]
    assert np.abs(colours[y > 0.1] - (0.8, 0.3, 0.2)).max() < 0.03
    assert np.abs(colours[y < -0.1] - (0.2, 0.3, 0.8)).max() < 0.03


def test_a_budget_of_faces_is_spent_on_the_relief(tmp_path):
    plane = with_shape(plane_model(tmp_path / "plane", matte_page(size=(64, 64))), boss)
    mesh = exported(plane, tmp_path / "few.ply", faces=500)
    assert 498 <= len(mesh.faces) <= 500
    assert (mesh.triangles_center[:, 0] > 0).mean() > 0.8
    # A quarter of a texel.
    assert mesh.triangles_center[:, 2] == pytest.approx(boss(mesh.triangles_center), abs=0.008)
    assert (mesh.area_faces * mesh.face_normals[:, 2]).sum() == pytest.approx(4, rel=1e-3)
    assert (mesh.face_normals[:, 2] > 0).all()


@pytest.mark.parametrize("faces", [None, 400, 12])
def test_a_closed_mesh_stays_watertight_across_seams_and_creases(tmp_path, box, faces):
    mesh = exported(box, tmp_path / "box.stl", faces=faces)
    assert mesh.is_volume
    assert mesh.euler_number == 2
    assert mesh.volume == pytest.approx(8, rel=0.05)
    assert len(mesh.faces) <= (faces or np.inf)


def test_no_facet_turns_over_where_lines_of_displacement_cross(tmp_path):
    """Each side of the box sinks straight in, through the edges of its neighbours."""
    model = box_model(tmp_path, [matte_page(size=(16, 16))] * 6)
    model = with_shape(model, lambda points: np.full(len(points), -0.3))
    fine = displace(model, model.shape, 10**5)
    before, after = (
        trimesh.triangles.cross(x.vertices[fine.base.faces]) for x in (fine.base, fine)
    )
    assert (before * after).sum(axis=1).min() >= 0
    assert np.abs(fine.vertices).max(axis=1).min() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("faces", [500, 2000])
def test_many_collapses_do_not_add_up_to_a_fold(faces):
    ball, random = trimesh.creation.icosphere(4), np.random.default_rng(0)
    rough = ball.vertices * random.normal(1, 0.01, (len(ball.vertices), 1))
    speckled = ColouredMesh(rough, ball.faces.astype(np.int32), random.random(rough.shape))
    few = simplified(speckled, faces, colour_length=0.3)
    mesh = trimesh.Trimesh(few.vertices, few.faces)
    assert len(mesh.faces) == faces
    assert (mesh.face_normals * mesh.triangles_center).sum(axis=1).min() > 0


def test_a_budget_that_would_tear_the_mesh_is_exceeded_with_a_warning(tmp_path):
    ring = trimesh.creation.torus(1, 0.4, major_sections=8, minor_sections=6)
    uv = np.tile([[0, 0], [1, 0], [0, 1]], (len(ring.faces), 1, 1))
    model = with_shape(write_model(tmp_path / "ring", ring.vertices, ring.faces, uv), waves)
    with pytest.warns(InputWarning, match="--faces 4"):
        mesh = exported(model, tmp_path / "ring.ply", faces=4)
    assert mesh.is_watertight
    assert mesh.euler_number == 0


def test_survey_coordinates_keep_their_precision_or_are_stood_upright(tmp_path):
    flat = plane_model(tmp_path / "far", centre=SURVEY, up=[0, 0, 1], front=[0, -1, 0])
    model = with_shape(flat, lambda points: np.full(len(points), 0.1))
    for suffix in (".ply", ".obj", ".glb"):
        bounds = exported(model, tmp_path / f"far{suffix}", faces=50).bounds - SURVEY
        assert bounds == pytest.approx(np.array([[-1, -1, 0.1], [1, 1, 0.1]]), abs=0.002)
    with pytest.warns(InputWarning, match="--upright"):
        exported(model, tmp_path / "far.stl")
    bounds = exported(model, tmp_path / "far.stl", upright=True).bounds
    assert bounds == pytest.approx(np.array([[-1, 0.1, -1], [1, 0.1, 1]]), abs=0.002)


def test_without_a_shape_the_mesh_is_written_as_it_is_with_a_warning(tmp_path):
    model = box_model(tmp_path / "box")
    with pytest.warns(InputWarning, match="no recovered shape"):
        mesh = exported(model, tmp_path / "box.ply", trim=True)
    assert mesh.is_volume
    assert mesh.volume == pytest.approx(8)
    with pytest.warns(InputWarning, match="leaves out nothing"):
        export_model(model.folder, tmp_path / "box.glb", trim=True)
    assert len(Glb(tmp_path / "box.glb").triangles()) == 12


@pytest.mark.parametrize(
    ("name", "displaced"), [("a.ply", True), ("a.obj", False), ("a.glb", False)]
)
def test_trimming_leaves_no_confetti_and_no_pinholes(tmp_path, name, displaced):
    def contradicted(points):
        island = np.linalg.norm(points - (0, 1, 0), axis=1) < 0.15
        pinhole = np.linalg.norm(points - unit((0, -0.3, 1)), axis=1) < 0.06
        return ((points[:, 1] > 0.5) & ~island) | pinhole

    ball = sphere_model(tmp_path / "ball", matte_page(size=(128, 64)), rings=24)
    model = with_shape(ball, lambda points: 0 * points[:, 0], trim=contradicted)
    export_model(model.folder, tmp_path / name, displaced=displaced, trim=True)
    found = trimesh.load(tmp_path / name, force="mesh")
    mesh = trimesh.Trimesh(found.vertices, found.faces)
    assert mesh.area == pytest.approx(3 * np.pi, rel=0.02)
    assert mesh.body_count == 1
    assert mesh.euler_number == 1


def test_the_maps_hold_the_measured_heights_and_normals(tmp_path):
    grain = matte_page(size=(64, 64), slope=(0, 0.2))
    plain = plane_model(tmp_path / "plane", grain)
    export_model(plain.folder, tmp_path / "grain.obj")
    lean = picture(tmp_path / "grain_000_normal.png")[0, 0] * 2 - 1
    model = with_shape(plain, lambda points: 0.3 + 0.5 * points[:, 0])
    # The atlas must play no part: it holds the same slopes once more.
    write_ptm(model.atlas_paths[0], matte_page((0.1, 0.1, 0.1), (64, 64), slope=(-0.4, 0)))
    span = export_model(model.folder, tmp_path / "a.obj").height_span
    heights = (picture(tmp_path / "a_000_height.png") - 0.5) * span
    assert np.abs(heights - (0.3 + 0.5 * np.linspace(-63, 63, 64) / 64)).max() < 1e-3
    expected = lean @ [unit((1, 0, 0.5)), (0, 1, 0), unit((-0.5, 0, 1))]
    assert lean[1] > 0.1
    assert np.abs(picture(tmp_path / "a_000_normal.png") * 2 - 1 - expected).max() < 0.02
    assert np.abs(picture(tmp_path / "a_000_colour.png") - 0.8).max() < 0.05
    assert read_obj(tmp_path / "a.obj")[0].vertices[:, 2] == pytest.approx(0)


def test_occlusion_and_baked_shadows_are_those_of_the_shape(tmp_path):
    def wall(points):
        return 0.3 * np.clip((0.15 - np.abs(points[:, 0])) / 0.05, 0, 1)

    model = with_shape(plane_model(tmp_path / "plane", matte_page(size=(64, 64))), wall)
    export_model(model.folder, tmp_path / "maps.glb")
    occlusion = Glb(tmp_path / "maps.glb").map("occlusion")[32]
    assert occlusion[[25, 38]].max() < 0.85 < 0.95 < occlusion[[2, 32, 61]].min()
    export_model(model.folder, tmp_path / "lit.glb", light=(2, 0, 1))
    lit = Glb(tmp_path / "lit.glb").map("baseColor")[32, :, 1]
    assert lit[11:26].max() < 0.1 < 0.45 < min(lit[:8].min(), lit[39:].min())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("model -o out.ply", "--displaced"),
        ("model -o out.glb --faces 100", "--displaced"),
        ("model -o out.fbx --displaced", ".ply, .obj, .glb or .stl"),
        ("model -o out.ply --displaced --faces 0", "--faces is 0"),
        ("model -o out.glb --displaced --light 0,0,1", "--light"),
        ("model -o web --relight-web --trim", "--trim"),
        ("model -o out.glb --trim", "leaves nothing"),
        ("model -o model/model.obj --displaced", "model's own"),
        ("model/atlas_000.ptm -o out.ply --displaced", "flat material"),
        *((f"model -o scan.{kind} --displaced", "exists") for kind in ("ply", "obj", "stl", "glb")),
    ],
)
def test_a_mistake_is_explained_and_costs_no_file(tmp_path, monkeypatch, command, arguments, words):
    monkeypatch.chdir(tmp_path)
    with_shape(plane_model(tmp_path / "model"), waves, trim=1.0)
    for kind in ("ply", "obj", "stl", "glb"):
        trimesh.creation.box().export(f"scan.{kind}")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.*")}
    outcome = command("export", *arguments.split())
    assert outcome.status == 2
    assert words in outcome.err
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".glb", ".stl"])
def test_an_earlier_export_is_replaced_by_the_same_bytes(tmp_path, box, command, suffix):
    path, versions = tmp_path / f"box{suffix}", set()
    if suffix in (".obj", ".glb"):
        assert command("export", box.folder, "-o", path, "--light", "0,0,1").status == 0
    for jobs in (1, 3):
        options = "--displaced", "--faces", 200, "--jobs", jobs
        assert command("export", box.folder, "-o", path, *options).status == 0
        versions.add(path.read_bytes())
    assert len(versions) == 1
