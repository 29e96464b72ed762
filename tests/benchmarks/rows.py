"""The rows of the table. Each method of `Bench` that `NAMES` lists yields some."""

import json
import math
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from tests.benchmarks.data import Data
from tests.benchmarks.processes import meshtex, run, script, side_by_side

NAMES = (
    *("help", "texrecon", "boulder", "bust", "search", "scaling", "photos", "pieces"),
    *("fit", "render", "cold", "stages", "monument"),
)

GB = 1e9
BASE = {"texels": 1_000_000, "faces": 10_000, "photos": 10, "photo_width": 300}
MONUMENT = {"texels": 100_000_000, "faces": 200_000, "photos": 100, "photo_width": 6000}
PIECES = {"texels": 2_000_000, "faces": 50_000, "photos": 20, "photo_width": 640}
BOULDER_PEER_SIZE = 1600
FURTHER_FRAMES = 12


@dataclass(frozen=True)
class Row:
    """`met` is None where there is no target."""

    job: str
    ours: object
    against: object
    result: str
    target: str = ""
    met: bool | None = None
    runs: int = 1


@dataclass(frozen=True)
class Profile:
    """Each stage's (wall, CPU, resident bytes), and some stages' (unavoidable work, its CPU)."""

    title: str
    stages: dict
    floors: dict


def ratio_row(job, ours, against, most, label=""):
    ratio = ours.wall / against.wall
    result = f"{ratio:.2f} times ({ours.cpu / against.cpu:.2f} in CPU)"
    return Row(job, ours, f"{label}{against}", result, f"≤ {most}", ratio <= most, ours.count)


def memory_row(job, ours, most, target):
    result = f"{ours.peak / GB:.2f} GB"
    return Row(job, "", "", result, target, ours.peak < most, ours.count)


@dataclass
class Bench:
    data: Data
    scratch: Path
    repeats: int | None
    texrecon_path: Path | None = None
    profiles: list[Profile] = field(default_factory=list)

    def texrecon(self):
        if self.texrecon_path is None:
            yield Row("texrecon", "", "", "not run: give its path as --texrecon", runs=0)
            return
        for job in self.data.photos_alone():
            scene = self.scratch / f"{job.name}-scene"
            run(script("texrecon", job.photos, scene))
            peer = [
                self.texrecon_path,
                "--no_intermediate_results",
                scene,
                job.mesh,
                self.scratch / "peer",
            ]
            flat = replace(job, name="flat", options=("--without", "shape"))
            theirs, plain, ours = self._timed(peer, self._texture(flat), self._texture(job))
            yield ratio_row(f"`texture`, {job.name}", ours, theirs, 4, "texrecon: ")
            yield memory_row("… its memory", ours, GB, "< 1 GB")
            yield ratio_row("… `--without shape`", plain, theirs, 1, "texrecon: ")

    def photos(self):
        jobs = [self.data.monument(**BASE | {"photos": n, "photo_width": 640}) for n in (40, 400)]
        decode = [script("decode", job.photos / "images") for job in jobs]
        few, many, *decoding = self._timed(*map(self._texture, jobs), *decode)
        ours, least = many.cpu - few.cpu, decoding[1].cpu - decoding[0].cpu
        result = f"{ours / 0.36:.1f} ms of CPU a photo; decoding takes {least / 0.36:.1f}"
        yield Row(
            "400 VGA photos", many, f"40: {few}", result, "≤ 2 times", ours <= 2 * least, many.count
        )

    def pieces(self):
        whole = self.data.monument(**PIECES)
        jobs = [self.data.in_pieces(whole, 1000, kind) for kind in ("loose", "islands")]
        base, *cut = self._timed(*map(self._texture, (whole, *jobs)))
        for name, ours in zip(("1,000 pieces", "1,000 kept UV islands"), cut, strict=True):
            yield ratio_row(name, ours, base, 2, "whole: ")

    def boulder(self):
        job = self.data.boulder()
        unlit = replace(job, name="unlit", lights=None)
        peer = self._peer(job, BOULDER_PEER_SIZE)
        ours, theirs, estimating = self._timed(self._texture(job), peer, self._texture(unlit))
        yield ratio_row("`texture`, boulder", ours, theirs, 0.5, self._peer_label(theirs))
        yield memory_row("… its memory", ours, theirs.peak, "less than the peer's")
        row = ratio_row("… without `--lights`", estimating, theirs, 0.5)
        yield replace(row, against="the same", target="", met=None)
        yield self._fill(job, 0.65)

    def bust(self):
        job = self.data.bust()
        count = self._texels(job)
        peer = self._peer(job, round(math.sqrt(count["all"])), round(count["showing"]))
        ours, theirs = self._timed(self._texture(job), peer)
        yield ratio_row("`texture`, bust", ours, theirs, 0.5, self._peer_label(theirs))
        yield self._fill(job, 0.55)

    def search(self):
        found = run(script("search")).answer
        ours, baseline = (
            f"{found[time] * 1e6:,.0f} µs a patch, {found[error] - 1:.0%} more error than the best"
            for time, error in (("ours", "our_error"), ("baseline", "baseline_error"))
        )
        against = f"`matchTemplate`: {baseline} (at random: {found['random_error'] - 1:.0%})"
        ratio = found["baseline"] / found["ours"]
        yield Row("Patch search", ours, against, f"{ratio:.0f} times as fast", "≥ 30", ratio >= 30)

    def scaling(self):
        changes = {key: {key: 10 * BASE[key]} for key in ("texels", "faces", "photos")}
        changes["texels"]["photo_width"] = round(BASE["photo_width"] * 10**0.5)
        jobs = [self.data.monument(**BASE | change) for change in ({}, *changes.values())]
        base, *larger = self._timed(*map(self._texture, jobs))
        for key, ours in zip(changes, larger, strict=True):
            yield ratio_row(f"10 times the {key} ({10 * BASE[key]:,})", ours, base, 12)

    def fit(self):
        stack = self.data.stack(50, 4000, 3000)
        fit = meshtex("fit", stack, "-o", self.scratch / "fitted.ptm")
        ours, decoding = self._timed(fit, script("decode", stack))
        yield ratio_row("`fit`, 50 photos of 12 MP", ours, decoding, 1.5, "decoding: ")
        yield memory_row("… its memory", ours, 2 * GB, "< 2 GB")

    def render(self):
        model = self._model(self.data.boulder())
        for zoom in (1, 2.5):
            orbits = [self.scratch / f"orbit-{zoom}-{frames}" for frames in ("one", "many")]
            for orbit, frames in zip(orbits, (1, 1 + FURTHER_FRAMES), strict=True):
                run(script("probes", "orbit", model, orbit, frames, zoom))
            one, many = self._timed(*(self._render(model, orbit) for orbit in orbits))
            rays = run(script("probes", "primary_rays", model, orbits[1] / "cameras")).answer
            wall = (many.wall - one.wall) / FURTHER_FRAMES
            cpu = (many.cpu - one.cpu) / FURTHER_FRAMES
            yield Row(
                f"`render`, each further 1920x1080 frame, {rays['cover']:.0%} covered",
                replace(many, wall=wall, cpu=cpu),
                f"primary rays: {rays['wall']:.3g} s ({rays['cpu']:.3g} s CPU)",
                f"{wall / rays['wall']:.2f} times ({cpu / rays['cpu']:.2f} in CPU)",
                "≤ 5",
                wall <= 5 * rays["wall"],
                many.count,
            )

    def help(self):
        (ours,) = side_by_side([meshtex("--help")], self.repeats or 9)
        result = f"{ours.wall:.2f} s"
        yield Row("`meshtex --help`", ours, "", result, "≤ 0.3 s", ours.wall <= 0.3, ours.count)

    def cold(self):
        job = self.data.monument(**BASE)
        commands = self._texture(job), self._render(self.scratch / job.name)
        with tempfile.TemporaryDirectory(dir=self.scratch) as cache:
            passes = [[run(words, NUMBA_CACHE_DIR=cache) for words in commands] for _ in range(2)]
        cold, warm = (" + ".join(map(str, runs)) for runs in passes)
        wall = sum(first.wall - later.wall for first, later in zip(*passes, strict=True))
        cpu = sum(first.cpu - later.cpu for first, later in zip(*passes, strict=True))
        result = f"{wall:.1f} s more ({cpu:.1f} s CPU)"
        yield Row("First `texture` + `render`", cold, f"warm: {warm}", result, "< 30 s", wall < 30)

    def stages(self):
        for job in (self.data.boulder(), self.data.bust()):
            self._profiled(job, f"The {job.name}")
        yield from ()

    def monument(self):
        job = self.data.monument(**MONUMENT)
        ours, count = self._profiled(job, "The monument"), self._texels(job)
        name = f"Monument: {count['showing']:,.0f} texels, {count['faces']:,} faces, "
        row = memory_row(name + "100 photos of 24 MP", ours, 4 * GB, "finishes, < 4 GB")
        yield replace(row, ours=ours)

    def warm_up(self):
        job = self.data.monument(**BASE)
        run(self._render(self._model(job)))

    def _timed(self, *commands):
        return side_by_side(commands, self.repeats)

    def _texture(self, job):
        return meshtex("texture", *job.arguments, "-o", self.scratch / job.name)

    def _render(self, model, orbit=None):
        views = ["--cameras", orbit / "cameras", "--lights", orbit / "lights.lp"] if orbit else []
        return meshtex("render", model, *views, "-o", self.scratch / "renders")

    def _model(self, job):
        if not (self.scratch / job.name).exists():
            run(self._texture(job))
        return self.scratch / job.name

    def _texels(self, job):
        return run(script("probes", "texels", self._model(job))).answer

    def _fill(self, job, least):
        count = self._texels(job)
        share = count["showing"] / count["all"]
        ours = f"{count['showing']:,.0f} of {count['all']:,}"
        name = "… its texels that show surface"
        return Row(name, ours, "", f"{share:.1%}", f"≥ {least:.0%}", share >= least)

    def _peer(self, job, *sizes):
        name = f"{job.name}-manifold.ply"
        mesh = self.data.made(name, lambda path: script("peer", "clean", job.mesh, path))
        return script("peer", "texture", mesh, job.photos, self.scratch / "peer", *sizes)

    def _peer_label(self, theirs):
        return f"Open3D, {theirs.answer['texels']:,.0f} texels: "

    def _profiled(self, job, title):
        model, stages = self.scratch / job.name, self.scratch / "stages.json"
        ours = run(script("stages", stages, "texture", *job.arguments, "-o", model))
        floors = run(script("probes", "floors", model, job.photos / "images")).answer
        self.profiles.append(Profile(f"{title}: {ours}", json.loads(stages.read_text()), floors))
        return ours
