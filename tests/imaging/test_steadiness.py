"""Walls of any width, judgements that flips do not change, and wrong input that gets a word."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage.segmentation import expand_labels, watershed

from factories import affinities_of, cells, needs_data
from scml_gpu.imaging import pipeline, segment_affinities, segment_boundaries
from scml_gpu.imaging.blockwise import blocking
from scml_gpu.imaging.prediction import judging, texture

OFFSETS = [row for length in (1, 3, 9) for row in (-length * np.eye(3, dtype=int)).tolist()]
TRUTH, WALLS = cells((30, 50, 60), 30)
NOISY_WALLS = (0.05 + 0.9 * WALLS + np.random.default_rng(0).normal(0, 0.01, WALLS.shape)).clip(
    0, 1
)

pytestmark = pytest.mark.filterwarnings("error")


def with_pinhole(width, start=40):
    """Return a map of two cells, between which a wall has a hole of two rows."""
    walls = np.full((64, 80 + width), 0.05)
    walls[:, start : start + width] = 0.95
    walls[31:33] = 0.05
    return walls


@pytest.mark.parametrize("width", [1, 5, 6, 11, 28])
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_a_wall_of_any_width_outweighs_a_pinhole(width, axes):
    labels = segment_boundaries(with_pinhole(width).transpose(axes)).transpose(axes)
    assert labels.max() == 2 and labels[32, 10] != labels[32, -10]


def test_so_it_does_with_offsets_that_are_shorter_than_it_is_wide():
    inside = 1 - with_pinhole(11)
    offsets = [(-1, 0), (0, -1), (0, -9)]
    values = [np.minimum(inside, np.roll(inside, np.negative(each), (0, 1))) for each in offsets]
    labels = segment_affinities(np.stack(values), offsets, background=False)
    assert labels[32, 10] != labels[32, -10]


@pytest.mark.parametrize("start", [28, 60])
def test_so_it_does_on_the_seam_of_blocks_and_of_tiles(start, monkeypatch, tmp_path):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 32**2)
    monkeypatch.setattr(blocking, "TILE_VOXELS", 64**2)
    labels = segment_boundaries(with_pinhole(9, start), work_dir=tmp_path)
    assert labels[32, 10] != labels[32, -10]


def test_a_gap_past_the_reach_is_no_wall():
    with pytest.warns(UserWarning, match="one segment"):
        segment_boundaries(np.pad(with_pinhole(33), ((0, 0), (0, 200)), "edge"))


def test_nearest_affinities_of_a_volume_are_helped_by_a_longer_offset():
    """Every wall attracts by its mean, but each line through it has one weak edge nearby."""
    values = np.full((3, 16, 16, 60), 0.95)
    z, y = np.indices((16, 16))
    values[2, :, :, 28:33] = 0.7
    values[2, z, y, 28 + (z + 2 * y) % 5] = 0.05
    values[:2, :, :, 28:33] = 0.99
    with warnings.catch_warnings(action="ignore"):  # of channels that are so unlike
        labels = segment_affinities(values, OFFSETS[:3])
    assert labels[8, 8, 0] != labels[8, 8, -1]


@pytest.mark.parametrize("shape", [(21, 70, 45), (40, 33, 64), (1, 300, 171), (7, 9, 8)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_flips_and_a_transpose_change_nothing_that_is_judged(shape, is_masked, monkeypatch):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 20**3)
    rng, estimate, seen = np.random.default_rng(0), texture.estimate_thickness, []
    walls = ndimage.gaussian_filter(rng.random(shape), (0, 2, 2)).astype(np.float32)
    mask = walls > np.median(walls) if is_masked else np.ones(shape, bool)

    def note(_images, affinities, _executor):
        sample = np.sort(affinities.prediction.sample.ravel()).tobytes()
        thickness = estimate([patch[0] for patch in affinities.prediction.patches])
        judged = judging.weigh_background(affinities), judging.seems_inverted(affinities)
        seen.append((sample, affinities.probabilities.tobytes(), round(thickness, 9), *judged))
        raise StopIteration

    monkeypatch.setattr(pipeline.diagnostics, "warn_of_input", note)
    turns = [lambda each, axis=axis: np.flip(each, axis) for axis in ((), 0, 1, 2)]
    for turn in (*turns, lambda each: each.swapaxes(1, 2)):
        with pytest.raises(StopIteration), warnings.catch_warnings(action="ignore"):
            segment_boundaries(turn(walls), mask=turn(mask))
    assert len(seen) == 5 and len(set(seen)) == 1


def test_the_voxel_size_grows_with_the_thickness_a_step_at_a_time(monkeypatch):
    sizes = []
    for thickness in np.arange(2, 6, 0.25):
        monkeypatch.setattr(texture, "estimate_thickness", lambda _, own=thickness: own)
        with warnings.catch_warnings(record=True, action="always") as caught:
            segment_boundaries(WALLS[:6, :20, :20])
        sizes.append(int(str(caught[0].message).split()[5]) if caught else 1)
    assert sizes[0] == 1 and set(np.diff(sizes)) == {0, 1}


def crowded_nuclei(radius):
    distances = np.linalg.norm(np.indices((32, 48, 48)) % 16 - 7.5, axis=0)
    truth = ndimage.label(distances < radius)[0]
    return truth, 0.03 + 0.94 * affinities_of(truth, OFFSETS) * (truth > 0)


def test_crowded_nuclei_have_a_background():
    truth, values = crowded_nuclei(7)
    with pytest.warns(UserWarning, match="taken for a background.*background=False"):
        labels = segment_affinities(values, OFFSETS)
    assert labels.max() == truth.max() and (labels[truth == 0] == 0).mean() > 0.8


def test_a_background_that_is_nearly_taken_is_named():
    truth = ndimage.label((np.indices((32, 48, 48)) % 16 < 13).all(axis=0))[0]
    with pytest.warns(UserWarning, match="taken for walls.*background=True"):
        segment_affinities(0.03 + 0.94 * affinities_of(truth, OFFSETS) * (truth > 0), OFFSETS)


def test_a_map_that_is_barely_stretched_is_named():
    with pytest.warns(UserWarning, match="reaches only about 0.55.*beta"):
        assert segment_boundaries(0.55 * (cells()[1] > 0.5)).max() == 6


def test_offsets_with_the_wrong_sign_get_a_warning():
    values = affinities_of(TRUTH, OFFSETS)
    segment_affinities(values, OFFSETS)
    with pytest.warns(UserWarning, match="offsets seem to have the wrong sign"):
        segment_affinities(values, np.negative(OFFSETS))


@pytest.mark.parametrize("values", [affinities_of(TRUTH, OFFSETS), crowded_nuclei(6)[1]])
@pytest.mark.parametrize("channels", [slice(3), slice(3, None)], ids=["nearest", "long"])
def test_channels_of_two_polarities_get_a_warning(values, channels):
    values = values.astype(np.float32)
    values[channels] = 1 - values[channels]
    with pytest.warns(UserWarning) as caught:
        segment_affinities(values, OFFSETS)
    assert any("opposite polarity" in str(each.message) for each in caught)


@pytest.mark.parametrize("axis", range(3))
def test_blank_sections_get_a_warning_unless_they_are_masked(axis, small_blocks, monkeypatch):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 24**3)
    walls = NOISY_WALLS.copy()
    np.moveaxis(walls, axis, 0)[25] = 0
    with pytest.warns(UserWarning, match="blank sections.*mask"):
        segment_boundaries(walls)
    segment_boundaries(walls, mask=walls > 0)


def test_superpixels_with_lines_of_0_get_a_warning():
    walls = ndimage.gaussian_filter(cells((90, 90), 20)[1], 1)
    superpixels = watershed(walls, watershed_line=True)
    with pytest.warns(UserWarning, match="lines of label 0.*expand_labels"):
        segment_boundaries(walls, superpixels=superpixels)
    segment_boundaries(walls, superpixels=expand_labels(superpixels, 2) - 1)


@needs_data
def test_ordinary_predictions_get_no_warning_and_flips_keep_their_scores():
    from bench.volumes import dense_volumes, image_sets

    for images in [*([each] for each in dense_volumes()), *image_sets()]:
        poses = zip(*(each.list_poses() for each in images), strict=True)
        scores = [np.mean([each.score(each.segment()) for each in pose]) for pose in poses]
        assert np.ptp(scores) <= 0.1 or "flyem" in images[0].name, images[0].name
