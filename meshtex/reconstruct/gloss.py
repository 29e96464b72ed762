"""A GGX lobe for every node.

Few photos catch a highlight on any one spot. So the surface is divided into overlapping regions of
one colour, each region sums its nodes' normal equations, and regions of like colour lend theirs to
one another. Reflectance is linear, and is solved for each of several roughnesses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from meshtex.inputs.probes import stratified_indices
from meshtex.material.ggx import F0, ROUGHNESS, lobe
from meshtex.numeric.compiled import kernel
from meshtex.numeric.filters import smoothstep
from meshtex.numeric.lanes import WIDTH, any_positive, load, where
from meshtex.numeric.runs import (
    add_to,
    in_runs,
    load_vector,
    mean,
    normalised,
    square,
)
from meshtex.reconstruct.detail.cells import fit_normals
from meshtex.reconstruct.detail.observations import (
    CLIPPED,
    COLOUR,
    EYE,
    LAMP,
    OVER_ARRIVING,
    WEIGHT,
    Observations,
    vector_of,
)
from meshtex.reconstruct.detail.observe import NODES_AT_ONCE, observe_nodes
from meshtex.reconstruct.detail.shading import (
    Facets,
    fit_albedo,
    gloss_of,
    highlight,
    irradiance_at,
)
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.runtime.progress import Progress, stepping

_ROUGHNESSES = np.geomspace(0.1, 0.6, 9)
_FIRST_GLOSS = np.array([0.02, 0.02, 0.02, 0.35], np.float32)
_OBSERVATIONS, _PROBES = 800_000, (4_000, 40_000)
_ROUNDS = 4
_REGIONS, _REGIONS_AT_NODE = 200, 6
_COLOUR_SIGMA = 0.12  # Of the albedo's square root, which is near its display value.
_LENT = 1.0  # What a region borrows, as a multiple of what regions like it have themselves.
# The share of the photos' misfit that a lobe must explain, from where it is matte to glossy.
_EXPLAINED = (0.04, 0.12)
# Reflectance over albedo, from where a lobe is white to where it keeps its own colour.
_METALLIC = (0.7, 2.0)
_DARK, _OUTLIER, _LEAST_NOISE = 0.03, 0.25, 0.015

# The sums of a probe, with s the lobe, a the irradiance and c the photos: first AA, CC and AC in
# colour, then SS, AS and SC for each roughness.
_AA, _CC, _AC, _LOBES = 0, 1, 2, 5
_COLUMNS = _LOBES * (1 + len(_ROUGHNESSES))


def fit_gloss(known: Reconstruction, progress: Progress | None = None) -> np.ndarray | None:
    """Each node's gloss (n, 4), or None for a matte object."""
    count, step = len(known.field.nodes), stepping("Fitting the gloss", _ROUNDS + 1, progress)
    wanted = int(np.clip(_OBSERVATIONS // len(known.lights), *_PROBES))
    node = np.array(stratified_indices(count, min(wanted, count)))
    pieces = list(
        map_pieces(lambda span: _Probes.at(known, node[span]), spans(len(node), NODES_AT_ONCE))
    )
    bounds = np.cumsum([piece.gloss.shape[2] for piece in pieces])[:-1]
    for round_ in range(_ROUNDS):
        fitted = map_pieces(lambda piece: piece.lobe_sums(turning=round_ > 0), pieces)  # noqa: B023
        albedo, weight, sums = map(np.concatenate, zip(*fitted, strict=True))
        step()
        if not weight.any():
            return None
        regions = _Regions.of(known, node, albedo, weight)
        shares = regions.shares(known.field.position[node], albedo, weight)
        lobes, explained = _best_lobes(regions.with_loans(shares.T @ sums), regions.albedo)
        lobes[:, F0] *= smoothstep(explained, *_EXPLAINED)[:, None]
        if np.quantile(explained, 0.9) < _EXPLAINED[1]:
            return None
        parts = np.split(_mixed(shares, lobes), bounds)
        pieces = [
            replace(piece, gloss=part.T[:, None]) for piece, part in zip(pieces, parts, strict=True)
        ]
    nearest = cKDTree(known.field.position[node])
    near_gloss = _mixed(shares, lobes)

    def at_nodes(span: slice) -> np.ndarray:
        probes, points = _Probes.at(known, np.arange(count)[span]), known.field.position[span]
        colour, seen = fit_albedo(
            probes.seen, probes.facets, near_gloss[nearest.query(points)[1]].T
        )
        return _mixed(regions.shares(points, colour[:, 0].T, seen[0]), lobes)

    gloss = np.concatenate(list(map_pieces(at_nodes, spans(count, NODES_AT_ONCE))))
    step()
    return gloss


@dataclass(frozen=True, eq=False)
class _Probes:
    """Nodes as a canvas of one row, each in the frame of its own normal."""

    seen: Observations
    facets: Facets
    gloss: np.ndarray

    @classmethod
    def at(cls, known: Reconstruction, node: np.ndarray) -> "_Probes":
        seen, count = observe_nodes(known, node), len(node)
        return cls(seen, Facets.flat((1, count)), np.tile(_FIRST_GLOSS[:, None, None], count))

    def lobe_sums(self, turning: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The albedo (n, 3), its weight (n,), and the lobes' normal equations without it.

        Those are the photos' misfit, then for each roughness a hessian and a gradient in colour.
        An error in a normal would pass for roughness, so `turning` fits the normals first.
        """
        facets = self.facets
        if turning:
            grey = fit_albedo(self.seen, facets, self.gloss)[0].mean(axis=0)
            facets = facets.sloped(*fit_normals(self.seen, facets, np.log(grey), self.gloss, 3)[1:])
        albedo, weight = fit_albedo(self.seen, facets, self.gloss)
        planes = np.zeros((len(self.seen.start) - 1, _COLUMNS, WIDTH), np.float32)
        _add_lobes(*self.seen, in_runs(facets.normal), in_runs(albedo), in_runs(self.gloss), planes)
        albedo, weight = albedo[:, 0].T, weight[0]
        sums = planes.swapaxes(1, 2).reshape(-1, _COLUMNS)[: len(weight)].astype(np.float64)
        aa, ac = sums[:, _AA, None] + 1e-9, sums[:, _AC:_LOBES]
        lobes = sums[:, _LOBES:].reshape(len(sums), -1, _LOBES)
        ss, by_albedo = lobes[..., 0], lobes[..., 1] / aa
        hessian, gradient = (
            ss - by_albedo * lobes[..., 1],
            lobes[..., 2:] - by_albedo[..., None] * ac[:, None],
        )
        misfit = sums[:, _CC] * (1 + _LEAST_NOISE**2) - ac.mean(axis=1) ** 2 / aa[:, 0]
        return (
            albedo,
            weight,
            np.column_stack([misfit, np.dstack([hessian, gradient]).reshape(len(sums), -1)]),
        )


@dataclass(frozen=True, eq=False)
class _Regions:
    """Their `centres` (r, 6) are places over `width`, then colours over `_COLOUR_SIGMA`."""

    centres: np.ndarray
    width: float

    @classmethod
    def of(
        cls, known: Reconstruction, node: np.ndarray, albedo: np.ndarray, weight: np.ndarray
    ) -> "_Regions":
        seen = np.flatnonzero(weight)
        seed = seen[stratified_indices(len(seen), min(_REGIONS, len(seen)))]
        nodes = known.field.nodes
        width = nodes.spacing * (len(nodes) * len(seen) / len(node) / len(seed)) ** 0.5
        return cls(_features(known.field.position[node[seed]] / width, albedo[seed]), width)

    def shares(
        self, points: np.ndarray, albedo: np.ndarray, weight: np.ndarray
    ) -> sparse.csr_array:
        """(n, r). Where no photo shows the colour, the place decides."""
        features, count = (
            _features(points / self.width, albedo),
            min(_REGIONS_AT_NODE + 1, len(self.centres)),
        )
        unseen = weight < 1e-3
        nearest = cKDTree(self.centres[:, :3]).query(features[unseen, :3])[1]
        features[unseen, 3:] = self.centres[nearest, 3:]
        distance, region = cKDTree(self.centres).query(features, [*range(1, count + 1)])
        share = np.exp(np.maximum((distance[:, :1] ** 2 - distance**2) / 2, -30))
        share -= (
            0.999 * share[:, -1:]
        )  # So that a region fades out before the next takes its place.
        share /= share.sum(axis=1, keepdims=True)
        rows = np.arange(0, share.size + 1, count)
        return sparse.csr_array(
            (share.ravel(), region.ravel(), rows), (len(share), len(self.centres))
        )

    @property
    def albedo(self) -> np.ndarray:
        return np.mean((self.centres[:, 3:] * _COLOUR_SIGMA) ** 2, axis=1)

    def with_loans(self, sums: np.ndarray) -> np.ndarray:
        alike = np.exp(-cdist(self.centres[:, 3:], self.centres[:, 3:], "sqeuclidean") / 2)
        return sums + _LENT * (alike @ sums) / alike.sum(axis=1, keepdims=True)


def _features(places: np.ndarray, albedo: np.ndarray) -> np.ndarray:
    return np.hstack([places, np.sqrt(albedo) / _COLOUR_SIGMA])


def _best_lobes(sums: np.ndarray, albedo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each region's gloss (r, 4), and the share (r,) of its misfit which that explains."""
    misfit = np.maximum(sums[:, 0], 0) + 1e-12  # A perfect fit's may be rounded below zero.
    lobes = sums[:, 1:].reshape(len(sums), -1, 4)
    hessian = np.maximum(lobes[..., 0], 0)  # So may this, where one photo leaves no freedom.
    hessian += 1e-3 * hessian.mean(axis=0) + 1e-12
    f0 = lobes[..., 1:] / hessian[..., None]
    grey = np.maximum(f0.mean(axis=2), 0)
    explained = grey**2 * hessian / misfit[:, None]
    # A soft choice falls between the roughnesses that were tried.
    best = explained.max(axis=1, keepdims=True)
    choice = np.exp((explained / (best + 1e-12) - 1) / 0.02)
    choice /= choice.sum(axis=1, keepdims=True)
    f0, grey = np.einsum("rj,rjc->rc", choice, f0), np.einsum("rj,rj->r", choice, grey)[:, None]
    f0 = (grey + smoothstep(grey / albedo[:, None], *_METALLIC) * (f0 - grey)).clip(0, 1)
    return np.column_stack([f0, np.exp(choice @ np.log(_ROUGHNESSES))]), best[:, 0]


def _mixed(shares: sparse.csr_array, lobes: np.ndarray) -> np.ndarray:
    """A region that reflects nothing has no say in the roughness."""
    say = lobes[:, F0].mean(axis=1) + 1e-6
    roughness = shares @ (say * lobes[:, ROUGHNESS]) / (shares @ say)
    return np.column_stack([shares @ lobes[:, F0], roughness]).astype(np.float32)


@kernel
def _add_lobes(
    start: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    facing: np.ndarray,
    albedos: np.ndarray,
    gloss: np.ndarray,
    planes: np.ndarray,
) -> None:
    for run in range(len(planes)):
        n, own = normalised(load_vector(facing, 0, WIDTH * run)), gloss_of(gloss, WIDTH * run)
        albedo, sums = mean(load_vector(albedos, 0, WIDTH * run)), planes[run]
        for entry in entries[start[run] : start[run + 1]]:
            w, scale = load(values, (entry, WEIGHT)), load(values, (entry, OVER_ARRIVING))
            if not any_positive(w):
                continue
            a, most = irradiance_at(values, entry, n) * scale, highlight(values, entry, n, own)[1]
            colour, matte = vector_of(values, entry, COLOUR), a * albedo
            grey = mean(colour) * scale
            # A lobe is clipped as the photo is, so that a sharp one is not blamed for its peak.
            white = where(load(values, (entry, CLIPPED)), grey, max(grey, scale))
            ceiling = max(white - matte, 0) / max(own[0], 1e-9)
            # Errors count as they show on a display. A shadow that the model lacks is an outlier.
            level = matte + most * scale + _DARK
            shade = max(matte - grey, 0) + max(grey - matte - 4 * most * scale, 0)
            w /= level * (1 + square(shade / (_OUTLIER * level)))
            add_to(sums, _AA, w * a * a)
            add_to(sums, _CC, w * grey * grey)
            lamp, eye = vector_of(values, entry, LAMP), vector_of(values, entry, EYE)
            for j in range(len(_ROUGHNESSES)):
                s, first = (
                    min(scale * lobe(n, lamp, eye, _ROUGHNESSES[j] ** 4), ceiling),
                    _LOBES * (j + 1),
                )
                add_to(sums, first, w * s * s)
                add_to(sums, first + 1, w * s * a)
                for channel in range(3):
                    add_to(sums, first + 2 + channel, w * s * colour[channel] * scale)
            for channel in range(3):
                add_to(sums, _AC + channel, w * a * colour[channel] * scale)
