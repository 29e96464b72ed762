"""What a misplaced shadow leaves in the albedo goes, and the surface's own pattern stays."""

import numpy as np

from meshtex.reconstruct.detail.shadow_edges import without_shadow_edges

SIZE = 96
ROW, COLUMN = np.indices((SIZE, SIZE), np.float32)
STRIP = np.abs(COLUMN - SIZE / 2) < 6
BRICKS = 0.3 * np.sin(ROW * 1.3) * np.sin(COLUMN * 0.9)


def cleaned(log_albedo, variance):
    planes, shown = np.stack([log_albedo] * 3), np.ones_like(log_albedo)
    return without_shadow_edges(planes, np.float32(variance * STRIP), shown)[0]


def rms(values):
    return np.sqrt(np.mean(values[STRIP] ** 2))


def test_the_dark_and_bright_line_of_a_misplaced_edge_goes():
    across = COLUMN - SIZE / 2
    line = 0.6 * across * np.exp(-(across**2) / 4)
    assert rms(cleaned(line, 0.5)) < 0.1 * rms(line)


def test_a_pattern_that_runs_on_through_the_doubt_is_not_smeared():
    assert rms(cleaned(BRICKS, 0.5) - BRICKS) < 0.25 * rms(BRICKS)


def test_a_faint_light_cannot_take_away_a_strong_mark():
    mark = np.float32(np.abs(COLUMN - SIZE / 2) < 2) * -1
    assert rms(cleaned(mark, 0.003) - mark) < 0.1 * rms(mark)
