"""The image constraint from all photos at once.

The photos have been reduced to albedo and slopes. A patch is compared with them on the same three
features, at the photos' resolution, so the cost is one squared distance whatever the lights were.
"""

from dataclasses import dataclass, field

import cv2
import numpy as np

from calib.vectors import dot
from meshtex.material.bands import FULL_BAND, SampleBands
from meshtex.material.horizon import DISPLAY_GAMMA
from meshtex.material.sample import centre_crop, lowpass
from meshtex.numeric.compiled import as_int64, kernel
from meshtex.numeric.filters import blurred, broad_blur, weighted_blur
from meshtex.reconstruct.detail.evidence import LOG_ALBEDO, SEEN, SLOPES, Evidence
from meshtex.synthesis.search import best_matches, leading_axes, windows_at
from meshtex.synthesis.shortlist import LENGTH, Shortlists, valid_centres

_CANDIDATES = 9600
_SEARCH_DIMENSIONS = 31
_WINDOW_RADIUS = 0.65  # Of the spacing: about the patch's own surface.
_STAIN_SIGMA = 1.2  # Of the spacing. Stains and carving that are broader do not choose a patch.
_SLOPE_WEIGHT = 0.8
_EVIDENCE_GAIN = 1.25  # Evidence is fainter than the truth, and would pick bland patches.
_STRONGEST_PERCENTILE = 90
_SHADING = np.array([1, 0.7, 0.7], np.float32)  # What each feature shows under a light at 45°.
_FAINTEST = 1e-3


@dataclass(frozen=True, eq=False)
class _PatchIndex:
    """One level of one sample, as the photos would show it."""

    features: np.ndarray
    places: np.ndarray
    axes: np.ndarray
    rows: np.ndarray
    energy: float
    strongest: float


@dataclass(frozen=True, eq=False)
class Guide:
    """`reach` is how far from its centre a patch is pasted. Lengths are in texels."""

    bands: SampleBands
    spacing: float
    reach: float
    seed: int
    _search_indices: dict[tuple[int, int], _PatchIndex] = field(default_factory=dict)
    _contrasts: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def offsets(self) -> np.ndarray:
        """The window's points (k, 2), x right and y down."""
        radius = _WINDOW_RADIUS * self.spacing
        pitch = max(round(max(0.66 * self.bands.pixel_texels, radius / 3.2)), 1)
        steps = np.arange(-int(radius / pitch), int(radius / pitch) + 1) * pitch
        grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        return grid[np.hypot(*grid.T) <= radius]

    @property
    def weights(self) -> np.ndarray:
        """On the features, so that squared distance is that of display values under the lights."""
        slope = _SLOPE_WEIGHT / self.bands.relief_coarseness
        return np.array([1, slope, slope], np.float32) / np.float32(
            DISPLAY_GAMMA * len(self.offsets) ** 0.5
        )

    def shortlists(
        self,
        evidence: Evidence,
        cell_texels: float,
        cells: np.ndarray,
        axes: np.ndarray,
        material: np.ndarray,
        search: bool = True,
        compare: bool = False,
    ) -> Shortlists:
        """For sites at `cells` (n, 2), with the sample's `axes` (n, 2, 2) in the canvas's frame.

        With `compare`, the lists have the photos' contrast.
        """
        lists = Shortlists.empty(len(cells), len(self.bands.samples))
        if not len(cells):
            return lists
        planes, seen = evidence.planes, evidence.planes[SEEN]
        planes = planes[: SEEN if search or compare else LOG_ALBEDO.stop]
        broad = broad_blur([*planes], seen, _STAIN_SIGMA * self.spacing / cell_texels)
        across = (self.offsets * (1, -1)) @ axes * (1, -1) / cell_texels
        window = (cells[:, None] + across).astype(np.float32)
        lists.seen[:] = _read(seen, window).mean(axis=1)
        lists.tint[:] = np.hstack(
            [_read(x, cells[:, None].astype("f4")) for x in broad[LOG_ALBEDO]]
        )
        footprint = _read(evidence.footprint * seen, window).mean(axis=1) * cell_texels
        level = self.bands.level_for(footprint / np.maximum(lists.seen, 1e-6))
        lists.level[:] = np.where(lists.seen > 0.5, level, FULL_BAND)
        if not (search or compare):
            return lists
        fine = planes - broad
        features = cv2.merge([fine[LOG_ALBEDO].mean(axis=0), *fine[SLOPES]])
        if compare:
            contrast = _log_contrast(features, seen, self.bands.pixel_texels / cell_texels)
            contrast = _read(contrast, window).mean(axis=1)
            for level in np.unique(lists.level[lists.level < FULL_BAND]).tolist():
                usual = [self._usual_contrast(k, level) for k in range(len(self.bands.samples))]
                lists.contrast[lists.level == level] = contrast[lists.level == level, None] - usual
        if not search:
            return lists
        targets = _read(features * seen[..., None], window)
        targets[..., 1:] = targets[..., 1:] @ axes.transpose(0, 2, 1)
        targets = (targets * self.weights).reshape(len(cells), -1)
        for sample in range(len(self.bands.samples)):
            allowed = (material < 0) | (material == sample)
            for level in np.unique(lists.level[allowed & (lists.level < FULL_BAND)]).tolist():
                some = np.flatnonzero(allowed & (lists.level == level))
                found = self._search(self._search_index(sample, level), targets[some])
                (
                    lists.place[some, sample],
                    lists.cost[some, sample],
                    lists.random_cost[some, sample],
                ) = found
        return lists

    def _usual_contrast(self, material: int, level: int) -> float:
        if (material, level) not in self._contrasts:
            sample = self.bands.samples[material]
            features, usable = (centre_crop(x, 512) for x in (sample.features, sample.usable))
            shown = lowpass(features, self.bands.sigma(level))
            contrast = _log_contrast(shown, usable.astype(np.float32), self.bands.pixel_texels)
            self._contrasts[material, level] = float(np.average(contrast, weights=usable + 1e-9))
        return self._contrasts[material, level]

    def _search(
        self, search_index: _PatchIndex, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Relief far bolder than the sample's would pick its few boldest places again and again.
        size = np.linalg.norm(targets, axis=1, keepdims=True)
        targets = targets * np.minimum(
            _EVIDENCE_GAIN, search_index.strongest / np.maximum(size, 1e-12)
        )
        matches = best_matches(targets @ search_index.axes, search_index.rows, LENGTH)
        index = matches.index[:, np.arange(LENGTH) % matches.index.shape[1]]
        places, costs = (
            np.ascontiguousarray(search_index.places[index]),
            np.empty(index.shape, np.float32),
        )
        _descend(search_index.features, self.offsets, targets.astype(np.float32), places, costs)
        return places, costs, dot(targets, targets) + search_index.energy

    def _search_index(self, material: int, level: int) -> _PatchIndex:
        if (material, level) not in self._search_indices:
            sample = self.bands.samples[material]
            features = lowpass(sample.features, self.bands.sigma(level))
            features -= blurred(features, _STAIN_SIGMA * self.spacing)
            features *= self.weights
            places = valid_centres(sample, self.reach)
            random = np.random.default_rng([self.seed, material, level])
            places = places[random.choice(len(places), min(len(places), _CANDIDATES), False)]
            rows = windows_at(features, places, self.offsets)
            axes = leading_axes(rows, _SEARCH_DIMENSIONS)
            energies = dot(rows, rows)
            strongest = float(np.percentile(energies, _STRONGEST_PERCENTILE)) ** 0.5
            self._search_indices[material, level] = _PatchIndex(
                features, places, axes, rows @ axes, float(energies.mean()), strongest
            )
        return self._search_indices[material, level]


def _log_contrast(features: np.ndarray, weight: np.ndarray, pixel: float) -> np.ndarray:
    """(h, w), of the shading at a `pixel`'s scale. A mean of logarithms heeds grain, not edges."""
    fine = (features - weighted_blur(features, weight, pixel)) * _SHADING
    return np.log(weighted_blur(dot(fine, fine), weight, pixel) + _FAINTEST**2) / 2


def _read(planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Planes at places (n, k, 2)."""
    blocks = np.array_split(places, len(places) // 30000 + 1)  # OpenCV's limit on rows.
    return np.concatenate(
        [
            cv2.remap(planes, block, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for block in blocks
        ]
    )


@kernel
def _descend(
    features: np.ndarray,
    offsets: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The index holds only some places: move each match to the best of those beside it."""
    height, width = features.shape[0], features.shape[1]
    for site in range(len(targets)):
        for rank in range(places.shape[1]):
            x, y = as_int64(places[site, rank, 0]), as_int64(places[site, rank, 1])
            least = np.inf
            for dx, dy in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
                cost = 0.0
                for k in range(len(offsets)):
                    i = np.uint64(min(max(x + dx + offsets[k, 0], 0), width - 1))
                    j = np.uint64(min(max(y + dy + offsets[k, 1], 0), height - 1))
                    for c in range(3):
                        cost += (features[j, i, c] - targets[site, 3 * k + c]) ** 2
                if cost < least:
                    least = cost
                    x, y = min(max(x + dx, 0), width - 1), min(max(y + dy, 0), height - 1)
            places[site, rank, 0], places[site, rank, 1], costs[site, rank] = x, y, least
