"""Walls of any width, judgements that flips do not change, and wrong input that gets a word."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import variation_of_information
from skimage.segmentation import expand_labels, watershed

from factories import affinities_of, cells, needs_data, noisy_affinities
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


def with_blurred_walls(truth, lowest):
    """Return the nearest affinities of a network that knows each wall only to a pixel or two."""
    offsets = (-np.eye(truth.ndim, dtype=int)).tolist()
    is_cut = (affinities_of(truth, offsets) < 0.5).any(axis=0)
    walls = np.minimum(2.5 * ndimage.gaussian_filter(1.0 * is_cut, 1), 1)
    both_ends = [walls + np.roll(walls, 1, axis) for axis in range(truth.ndim)]
    return 1 - (1 - lowest) * np.stack(both_ends) / 2, offsets


@pytest.mark.parametrize("truth", [TRUTH, cells((200, 200), 20)[0]], ids=["3D", "2D"])
def test_faint_walls_of_nearest_affinities_still_part_the_cells(truth):
    labels = segment_affinities(*with_blurred_walls(truth, 0.35))
    assert labels.max() >= truth.max() - 2
    assert variation_of_information(truth, labels).sum() < 1


def test_nearest_affinities_that_all_lie_above_beta_attract():
    with pytest.warns(UserWarning, match="one segment"):
        segment_affinities(*with_blurred_walls(TRUTH, 0.35), beta=0.3)


def test_the_noise_of_nearest_affinities_is_not_taken_for_faint_walls():
    truth, offsets = cells((200, 200), 12)[0], [(-1, 0), (0, -1)]
    labels = segment_affinities(noisy_affinities(truth, offsets, noise=0.15), offsets)
    assert variation_of_information(truth, labels).sum() < 0.05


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


def test_so_are_affinities():
    with pytest.warns(UserWarning, match="fall only to about 0.45.*beta"):
        segment_affinities(*with_blurred_walls(TRUTH, 0.45))


@pytest.mark.parametrize(
    ("count", "negated"),
    [(9, slice(None)), (9, slice(3, None)), (3, slice(None))],
    ids=["all", "the long ones", "nearest alone"],
)
def test_offsets_with_the_wrong_sign_get_a_warning(count, negated):
    values, offsets = affinities_of(TRUTH, OFFSETS[:count]), np.array(OFFSETS[:count])
    segment_affinities(values, offsets)
    offsets[negated] *= -1
    with pytest.warns(UserWarning, match="offsets seem to have the wrong sign"):
        segment_affinities(values, offsets)


@pytest.mark.parametrize("side", range(10, 20))
def test_a_lattice_of_any_period_gets_no_warning_of_its_offsets(side):
    rows, columns = np.indices((120, 120)) // side
    offsets = [(-1, 0), (0, -1), (-9, 0), (0, -9)]
    segment_affinities(affinities_of(100 * rows + columns, offsets), offsets)


def test_offsets_may_point_either_way_if_the_channels_do():
    offsets = np.array(OFFSETS) * np.random.default_rng(0).choice([-1, 1], (9, 1))
    assert segment_affinities(affinities_of(TRUTH, offsets), offsets).max() > 20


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


@pytest.mark.parametrize("middle", ["walls", "one large cell"])
def test_so_they_do_in_a_map_that_is_zero_inside_its_cells(middle, monkeypatch):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 24**3)
    walls = (WALLS > 0.5).astype(np.float32)
    if middle == "one large cell":
        walls[:, 10:40, 15:45] = 0.05
    segment_boundaries(walls)
    walls[12] = 0
    with pytest.warns(UserWarning, match="blank sections.*mask"):
        segment_boundaries(walls)


@pytest.mark.parametrize("blur", [0, 1])
def test_objects_that_begin_in_an_empty_map_are_no_blank_sections(blur):
    distances = np.linalg.norm(np.indices((48, 48, 48)) % 24 - 11.5, axis=0)
    walls = ndimage.gaussian_filter(1.0 * (abs(distances - 6) < 1.5), blur, truncate=2)
    assert segment_boundaries(walls).max() == 9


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


@needs_data
def test_real_predictions_that_are_spoilt_get_a_warning():
    from bench.volumes import dense_volumes, image_sets

    for good in [*dense_volumes(), *(images[0] for images in image_sets())]:
        spoilt = []
        if good.offsets is not None:
            for each in (good, good.keep_nearest()):
                spoilt.append((each._replace(offsets=np.negative(each.offsets)), "wrong sign"))
        elif good.values.ndim == 3:
            spoilt.append((good._replace(values=good.values.copy()), "blank sections"))
            spoilt[0][0].values[len(good.values) // 3] = 0
        for each, cause in spoilt:
            with warnings.catch_warnings(record=True, action="always") as caught:
                each.segment()
            assert any(cause in str(said.message) for said in caught), good.name
