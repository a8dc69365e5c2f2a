"""One set of defaults on many kinds of microscopy: backgrounds, wide boundaries, thick sections."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

from factories import affinities_of, cells, lattice, needs_data
from scml_gpu import InputError
from scml_gpu.imaging import segment_affinities, segment_boundaries, segment_photo

NEAREST = [(-1, 0), (0, -1)]
ROWS, COLUMNS = np.indices((70, 90))
DISCS = sum(
    number * (np.hypot(ROWS - y, COLUMNS - x) < 7)
    for number, (y, x) in enumerate([(20, 20), (21, 38), (50, 64)], 1)
)
ON_BACKGROUND = affinities_of(DISCS, NEAREST) * (DISCS > 0) * 0.96 + 0.02
THICK_WALLS = np.maximum(*(np.sin(np.pi * each / 24) ** 2 for each in np.mgrid[12:108, 12:108]))

pytestmark = pytest.mark.filterwarnings("error")


def segment_file(cli, tmp_path, values, *arguments):
    np.save(tmp_path / "in.npy", values)
    status, _, err = cli("segment", tmp_path / "in.npy", "-o", tmp_path / "out.npy", *arguments)
    assert status == 0 and "warning" not in err, err
    return np.load(tmp_path / "out.npy")


@pytest.mark.parametrize("settings", [{}, {"background": True, "min_size": 0}, {"split": True}])
def test_objects_do_not_grow_into_a_background(small_blocks, settings):
    assert (segment_affinities(ON_BACKGROUND, NEAREST, **settings) == DISCS).all()


def test_without_a_background_every_pixel_is_labelled():
    assert segment_affinities(ON_BACKGROUND, NEAREST, background=False).min() == 1
    with pytest.raises(InputError, match="give a mask instead"):
        segment_affinities(ON_BACKGROUND, NEAREST, background=True, superpixels=DISCS)


def test_a_map_that_is_high_on_a_background_gets_a_warning():
    with pytest.warns(UserWarning, match="mask (a|that) background"):
        segment_boundaries(np.where(DISCS, 0.02, 0.98))


def test_a_boundary_that_lies_flat_is_no_background_and_no_thick_section():
    assert segment_boundaries(ndimage.maximum_filter(lattice((32, 32, 48)), 3)).max() == 2 * 2 * 3


@pytest.mark.parametrize("start", [22, 14])
@pytest.mark.parametrize("step", [1, -1])
def test_a_border_lies_on_the_crest_of_a_wide_boundary(start, step):
    profile = np.interp(np.arange(60), [start - 2, start, 30, 33], [0.01, 0.5, 0.95, 0.01])
    labels = segment_boundaries(np.tile(profile[::step], (40, 1)))[20, ::step]
    assert np.flatnonzero(np.diff(labels)).tolist() in ([29], [30])


@pytest.mark.parametrize("shift", [4, -4, 6])
def test_cells_that_shift_between_thick_sections_stay_apart(shift):
    grid = (np.indices((96, 96)) % 24 < 2).any(axis=0) * 0.96 + 0.02
    stack = np.stack([np.roll(grid, (4 * (z % 2), shift * (z % 2)), (0, 1)) for z in range(8)])
    given = [segment_boundaries(stack, voxel_size=(z, 1, 1)) for z in (4, 10, 13, 30)]
    with pytest.warns(UserWarning, match=r"voxel size is taken to be \(\d+, 1, 1\)"):
        estimated = segment_boundaries(stack)
    for labels in (*given, estimated):
        centres = labels[:, 13::24, 13::24]
        assert (centres == centres[0]).all() and len(np.unique(centres)) == 16


@pytest.mark.parametrize("superpixels", [None, ROWS // 5 * 100 + COLUMNS // 5])
def test_specks_of_a_mask_get_label_0(superpixels):
    mask = DISCS > 1
    mask[2, 2] = mask[60:63, 4:7] = True
    settings = {"mask": mask, "superpixels": superpixels}
    labels = segment_boundaries(np.full(mask.shape, 0.02), min_size=25, **settings)
    assert (labels == np.maximum(DISCS - 1, 0)).all()


def test_a_soft_mask_gets_a_warning():
    with pytest.warns(UserWarning, match="mask seems to hold probabilities"):
        segment_boundaries(THICK_WALLS, mask=np.where(THICK_WALLS < 0.9, 0.99, 0.01))


def test_zeros_around_a_map_get_a_warning():
    with pytest.warns(UserWarning, match="surrounded by zeros"):
        segment_boundaries(np.pad(cells((60, 70), 9)[1] * 0.9 + 0.05, 10))


def test_channels_in_the_order_x_y_z_get_a_warning():
    offsets = (-np.eye(3, dtype=int)).tolist()
    values = affinities_of(cells((30, 40, 50), 20)[0], offsets)
    segment_affinities(values, offsets)
    with pytest.warns(UserWarning, match="z and x seem to be swapped"):
        segment_affinities(values[::-1], offsets)


@pytest.mark.parametrize("values", [THICK_WALLS, 1 - THICK_WALLS])
def test_polarity_is_judged_by_shape(cli, tmp_path, values):
    labels = segment_file(cli, tmp_path, values)
    assert len(np.unique(labels[12::24, 12::24])) == labels.max() == 16


def test_polarity_is_judged_over_all_time_points(cli, tmp_path):
    dark = 1 - cells()[1]
    np.save(tmp_path / "in.npy", np.stack([0.2 + dark / 9, dark, dark, dark, dark]))
    with warnings.catch_warnings(action="ignore"):  # of the first, which is all boundary
        _, _, err = cli("segment", tmp_path / "in.npy", "--axes", "tyx", "-o", tmp_path / "out.npy")
    assert "low on boundaries" in err and len(np.unique(np.load(tmp_path / "out.npy")[1])) == 6


@pytest.mark.parametrize("scale", [np.float32(1), np.uint8(255)])
@pytest.mark.parametrize("kind", ["boundaries", "boundaries last", "affinities"])
def test_a_foreground_channel_is_a_mask(cli, tmp_path, kind, scale):
    foreground = np.where(DISCS, 0.9, 0.1)
    affinities = affinities_of(DISCS, NEAREST)
    walls = (ndimage.grey_erosion(DISCS, 2) != ndimage.grey_dilation(DISCS, 2)) * 0.9
    values, channel = {
        "boundaries": (np.stack([foreground, walls]), 0),
        "boundaries last": (np.stack([walls, foreground], axis=-1), 1),
        "affinities": (np.stack([affinities[0], foreground, affinities[1]]), 1),
    }[kind]
    values = (values * scale).astype(scale.dtype)
    np.save(tmp_path / "mask.npy", ROWS < 40)
    labels = segment_file(cli, tmp_path, values, "--foreground-channel", channel)
    assert ((labels > 0) == (DISCS > 0)).all() and labels[[20, 21, 50], [20, 38, 64]].tolist() == [
        1,
        2,
        3,
    ]
    arguments = "--foreground-channel", channel, "--mask", tmp_path / "mask.npy"
    assert segment_file(cli, tmp_path, values, *arguments).max() == 2


def test_a_foreground_with_its_boundaries_is_not_taken_for_affinities(cli, tmp_path):
    rims = (DISCS > 0) & (ndimage.grey_erosion(DISCS, 3) != DISCS)
    np.save(tmp_path / "in.npy", np.stack([DISCS > 0, rims]) * 0.9)
    status, _, err = cli("segment", tmp_path / "in.npy", "-o", tmp_path / "out.npy")
    assert status != 0 and "--foreground-channel 0" in err


def test_soft_borders_in_a_photograph_are_no_staircases():
    distance = np.hypot(*(np.indices((128, 128)) - 63.5))
    labels = segment_photo(0.2 + 0.5 / (1 + np.exp((distance - 30) / 2.5)), min_size=1500)
    inner = labels == labels[64, 64]
    assert np.ptp(distance[inner & ~ndimage.binary_erosion(inner)]) < 2.5


@needs_data
def test_real_predictions_reach_their_scores():
    from bench.volumes import dense_volumes, image_sets

    errors = {"ovule": 0.62, "root": 1.32, "flyem, boundary map": 1.28, "gala": 0.42}
    errors |= {"snemi-mini": 1.9, "isbi by section": 0.25, "isbi as a stack": 0.45}
    errors |= {"vnc, affinities": 0.39, "vnc, boundaries": 0.2, "vnc, forest": 0.42}
    accuracies = {"dsb, background 0": 0.46, "nuclei3d, background 0": 0.3}
    accuracies |= {"dsb, boundaries and mask": 0.47}
    scores = {
        images[0].name: np.mean([each.score(each.segment()) for each in images])
        for images in [*([each] for each in dense_volumes()), *image_sets()]
    }
    assert [name for name in errors if scores[name] > errors[name]] == []
    assert [name for name in accuracies if scores[name] < accuracies[name]] == []


def test_a_saturated_wide_boundary_is_shared_out():
    labels = segment_boundaries(np.tile(abs(np.arange(80) - 39.5) < 7, (60, 1)))
    assert (labels == 1 + (np.arange(80) >= 40)).all()
