"""From predictions to segments in blocks: what a microscopist would see."""

import json
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import measure
from skimage.metrics import variation_of_information

from factories import (
    DATA,
    affinities_of,
    cells,
    level_of,
    needs_data,
    noisy_affinities,
    random_graph,
    same_partition,
)
from scml_gpu import InputError, edge_cut
from scml_gpu.imaging import affinity_graph, pipeline, segment_affinities, segment_boundaries
from scml_gpu.imaging.blockwise import blocking
from scml_gpu.imaging.stages import block_solver, seams
from scml_gpu.multilevel.cycle import Clustering
from scml_kernels.backend import SERIAL

NEAREST = [(-1, 0, 0), (0, -1, 0), (0, 0, -1)]
MIXED = [(1, 0, 0), (0, -1, 0), (0, 0, 1), (-3, 0, 0), (0, 4, -2), (0, 0, -11)]
TRUTH, WALLS = cells((19, 30, 41), 7)
SUPERPIXELS = TRUTH * 1000 + cells(TRUTH.shape, 60)[0]
MASK = (np.indices(TRUTH.shape)[1:].sum(axis=0) > 24) & (np.arange(41) != 30)

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*mask that background")


def error(truth, labels):
    return variation_of_information(truth, labels.astype(np.int64), ignore_labels=[0]).sum()


def assert_numbered(labels):
    ids, firsts = np.unique(labels[labels > 0], return_index=True)
    assert ids.tolist() == list(range(1, len(ids) + 1)) and (np.diff(firsts) > 0).all()


CALLS = {
    "nearest": lambda put, **k: segment_affinities(
        put(noisy_affinities(TRUTH, NEAREST)), NEAREST, **k
    ),
    "mixed": lambda put, **k: segment_affinities(
        put(noisy_affinities(TRUTH, MIXED) / 255),
        MIXED,
        strides=(1, 2, 3),
        mask=put(MASK),
        split=True,
        **k,
    ),
    "superpixels": lambda put, **k: segment_affinities(
        put(noisy_affinities(TRUTH, MIXED)), MIXED, superpixels=put(SUPERPIXELS), min_size=9, **k
    ),
    "map": lambda put, **k: segment_boundaries(
        put(WALLS), mask=put(MASK), voxel_size=(3, 1, 1), **k
    ),
    "objects": lambda put, **k: segment_affinities(
        put(np.pad(noisy_affinities(TRUTH, NEAREST), ((0, 0), (0, 0), (0, 0), (0, 9)))),
        NEAREST,
        background=True,
        **k,
    ),
    "background": lambda put, **k: segment_boundaries(
        put(np.pad(WALLS[9], ((0, 9), (0, 13)), constant_values=1)), **k
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_device_and_thread_count_gives_the_same_labels(small_blocks, cupy, name):
    expected = CALLS[name](np.asarray, device="cpu", threads=1)
    assert_numbered(expected)
    for settings in ({"device": "cpu", "threads": 3}, {"device": "numpy"}):
        assert (CALLS[name](np.asarray, **settings) == expected).all()
    assert (CALLS[name](cupy.asarray).get() == expected).all()


@pytest.mark.parametrize("offsets", [NEAREST, MIXED])
def test_blocks_leave_no_seams_and_noise_no_debris(small_blocks, offsets):
    assert same_partition(segment_affinities(affinities_of(TRUTH, offsets), offsets), TRUTH)
    labels = segment_affinities(noisy_affinities(TRUTH, offsets, noise=0.2), offsets)
    assert labels.max() == 7 and error(TRUTH, labels) < 0.25


def test_mending_the_seams_lowers_the_cut(cli, tmp_path, monkeypatch):
    def cut():
        printed = cli("segment", tmp_path / "a.npy", "-o", tmp_path / "l.npy", "--json")[1]
        return json.loads(printed)["cut"]

    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 16**3)
    np.save(tmp_path / "a.npy", noisy_affinities(cells((48, 48, 48), 9)[0], NEAREST, noise=0.5))
    mended = cut()
    monkeypatch.setattr(pipeline, "mend_seams", lambda graph, labels, highest_cost: labels)
    assert mended < cut()


def test_a_strong_contact_that_is_cut_on_a_seam_frees_its_neighbours_too():
    edges, weights = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)]), np.array([9, 9, 9, 9, 1])
    graph = SimpleNamespace(
        read=lambda: [(edges, weights)], read_between_blocks=lambda: [(edges[2:], weights[2:])]
    )
    is_free = seams._find_free_groups(graph, np.array([0, 0, 0, 1, 1, 2]), 8)
    assert np.flatnonzero(is_free).tolist() == [1, 2, 3, 4]


def test_no_two_clusters_of_a_block_attract(monkeypatch):
    alone = np.arange(60, dtype=np.uint32)
    monkeypatch.setattr(block_solver, "search", lambda *_: [(Clustering(alone, 0), 1)])
    level = level_of(*random_graph(2))
    labels = block_solver._cluster(SERIAL, level, None, 0)
    assert SERIAL.contract(level, labels, False)[0].weights.max() <= 0


def test_a_border_through_a_gap_in_a_wall_moves_to_where_the_wall_is_faint():
    rows, columns = np.indices((64, 64))
    walls = np.where(columns == 29, np.where(abs(rows - 32) < 4, 0.05, 0.95), 0.0)
    labels = segment_boundaries(walls)
    assert labels.max() == 2 and (labels[:, 28] == 1).all() and (labels[:, 30] == 2).all()


def test_the_reported_cut_is_that_of_the_voxel_graph(small_blocks, cli, tmp_path):
    values = noisy_affinities(TRUTH, MIXED, noise=0.4) & 254  # a code of 1 counts as 0
    np.save(tmp_path / "a.npy", values)
    options = "--offsets", str([list(row) for row in MIXED]), "--min-size", 0, "--strides", "2,1,3"
    printed = cli("segment", tmp_path / "a.npy", "-o", tmp_path / "l.npy", *options)[1]
    cut = float(printed.partition("cut")[2].split()[0].replace(",", ""))
    graph = affinity_graph(values, MIXED, strides=(2, 1, 3))
    assert cut == pytest.approx(edge_cut(graph, np.load(tmp_path / "l.npy").ravel()), rel=1e-3)


@pytest.mark.parametrize("voxels", [12**3, 64**3])
def test_more_effort_buys_a_lower_cut(monkeypatch, voxels):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", voxels)
    values = noisy_affinities(TRUTH, MIXED, noise=0.7)
    graph = affinity_graph(values, MIXED)
    default, *others = (
        edge_cut(graph, segment_affinities(values, MIXED, min_size=0, **effort).ravel())
        for effort in ({}, {"preset": "strong"}, {"time_limit": 2})
    )
    assert max(others) < default


def test_the_flood_does_not_show_the_tiles(small_blocks, monkeypatch):
    walls = np.where(ndimage.maximum_filter(WALLS, 3) > 0.5, 0.7 + TRUTH / 50, 0.01)
    tiled = segment_boundaries(walls)
    monkeypatch.setattr(blocking, "TILE_VOXELS", 64**3)
    assert (segment_boundaries(walls) == tiled).all()


@pytest.mark.parametrize("shift", [0, 1])
def test_small_objects_are_not_debris(small_blocks, shift):
    rows, columns = (np.indices((90, 90)) + shift) // 2
    truth, offsets = rows * 100 + columns, [(-1, 0), (0, -1)]
    inner = np.s_[1:-1, 1:-1]  # the corners are single pixels
    assert same_partition(
        segment_affinities(affinities_of(truth, offsets) * 0.8, offsets)[inner], truth[inner]
    )
    truth[:, 10 - shift :] = -1  # now beside a large one
    assert same_partition(
        segment_affinities(affinities_of(truth, offsets), offsets)[inner], truth[inner]
    )


@pytest.mark.parametrize("min_size", [30, 400])
def test_no_segment_is_left_below_min_size(small_blocks, min_size):
    truth = cells((150, 170), 60)[0]
    values = noisy_affinities(truth, [(-1, 0), (0, -1)], noise=0.4)
    labels = segment_affinities(values, [(-1, 0), (0, -1)], min_size=min_size, split=True)
    assert labels.min() == 1 and np.bincount(labels.ravel())[1:].min() >= min_size
    assert measure.label(labels, connectivity=1).max() == labels.max() >= 3


def test_a_wide_boundary_is_one_segment_and_an_island_of_the_mask_another(small_blocks):
    walls, mask = np.ones((90, 100)), np.ones((90, 100), bool)
    walls[:60], mask[80], mask[81:, 6:] = 0, False, False
    walls[:, 50] = 1
    labels = segment_boundaries(walls, mask=mask)
    assert labels[[0, 0, 75, 75, 85], [0, 99, 0, 99, 0]].tolist() == [1, 2, 3, 3, 4]
    assert ((labels > 0) == mask).all() and labels.max() == 4


def test_faint_walls_still_part_cells():
    truth, walls = cells((120, 150), 9)
    faint = ndimage.gaussian_filter((walls > 0.5) * 0.6, 0.6) + 0.02
    assert same_partition(segment_boundaries(faint)[walls < 0.5], truth[walls < 0.5])


def test_superpixels_stay_whole(small_blocks):
    for labels in (
        segment_affinities(
            noisy_affinities(TRUTH, MIXED), MIXED, superpixels=SUPERPIXELS, min_size=50
        ),
        segment_boundaries(WALLS, superpixels=SUPERPIXELS, min_size=50),
    ):
        assert len(np.unique(SUPERPIXELS * 1000 + labels)) == len(np.unique(SUPERPIXELS))
        assert np.bincount(labels.ravel())[1:].min() >= 50
    assert same_partition(CALLS["superpixels"](np.asarray), TRUTH)


def test_superpixels_get_the_same_labels_in_tiles(monkeypatch):
    walls = WALLS * np.random.default_rng(0).uniform(0.5, 1.1, WALLS.shape)
    settings = {"superpixels": SUPERPIXELS, "mask": MASK, "size_weighted": True, "min_size": 40}
    whole = segment_boundaries(walls, **settings)
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 8**3)
    monkeypatch.setattr(blocking, "TILE_VOXELS", 8**3)
    assert (segment_boundaries(walls, **settings) == whole).all() and whole.max() > 3


def test_the_unit_of_the_voxel_size_does_not_matter():
    in_nm, in_um = (
        segment_boundaries(WALLS, voxel_size=s) for s in [(40, 4, 4), (0.04, 0.004, 0.004)]
    )
    assert (in_nm == in_um).all() and (in_nm != segment_boundaries(WALLS)).any()
    with pytest.raises(InputError, match="voxel_size must be 3 lengths"):
        segment_boundaries(WALLS, voxel_size=(1, 1))


def test_wrong_results_name_their_cause():
    for offsets in (NEAREST, MIXED):
        with pytest.warns(UserWarning, match="inverted") as caught:
            segment_affinities(1 - affinities_of(TRUTH, offsets), offsets)
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="inverted"):
        segment_affinities(np.stack([WALLS] * 3), NEAREST)
    with pytest.warns(UserWarning, match="inverted"):
        segment_boundaries(1 - WALLS[:, :20, :20] * (TRUTH[:, :20, :20] % 2))
    with pytest.warns(UserWarning, match="one segment: no value reaches.*beta"):
        segment_boundaries(WALLS / 2)


def test_what_is_outside_the_mask_does_not_count(small_blocks):
    mask = np.zeros(TRUTH.shape, bool)
    mask[:, :14, :25] = True
    expected = segment_boundaries(WALLS, mask=mask)
    for outside in (np.nan, 1, -7):
        assert (segment_boundaries(np.where(mask, WALLS, outside), mask=mask) == expected).all()


def test_sparse_objects_get_no_warning():
    truth = np.zeros((120, 120), int)
    for number, (y, x) in enumerate(np.ndindex(3, 3), 1):
        truth[40 * y + 12 : 40 * y + 24, 40 * x + 12 : 40 * x + 24] = number
    offsets = [(-1, 0), (0, -1)]
    labels = segment_affinities(affinities_of(truth, offsets) * (truth > 0), offsets)
    assert same_partition(labels[truth > 0], truth[truth > 0])


def test_a_fault_outside_the_sample_is_found_and_placed(small_blocks):
    for fault, message in [(np.nan, r"\[18, 2, 33\] is NaN"), (3, "range")]:
        walls = WALLS.copy()
        walls[18, 2, 33] = fault
        with pytest.raises(InputError, match=message):
            segment_boundaries(walls)


def test_progress_is_drawn_only_when_asked_for(capsys):
    segment_boundaries(WALLS)
    assert "%" not in capsys.readouterr().err
    segment_boundaries(WALLS, progress=True)
    assert "100%" in capsys.readouterr().err


@needs_data
def test_real_predictions_with_no_option_set():
    folder = DATA / "images"
    stored, truth = (
        h5py.File(folder / "flyem/affinities.h5")["affinities"],
        h5py.File(folder / "flyem/truth.h5")["truth"][:],
    )
    values, offsets = stored[:], stored.attrs["offsets"]
    assert error(truth, segment_affinities(values, offsets)) < 1.25
    assert error(truth, segment_affinities(values[:3], offsets[:3])) < 1.35
    assert error(truth, segment_boundaries(1 - values[:3].mean(axis=0) / 255)) < 1.4
    with pytest.warns(UserWarning, match="inverted"):
        segment_affinities(255 - values[:3, :64, :128, :128], offsets[:3])
    walls, truth = (h5py.File(folder / f"gala/train-{n}.lzf.h5")["stack"][:] for n in ("p1", "gt"))
    assert error(truth, segment_boundaries(walls)) < 0.6
    inside, truth = (
        tifffile.imread(folder / f"gala/snemi-mini/train-{n}.tif")
        for n in ("probabilities", "labels")
    )
    assert error(truth, segment_boundaries(255 - inside, voxel_size=(5, 1, 1))) < 2.7


def test_python_and_the_command_agree_on_a_map_with_dark_boundaries(segment):
    np.save("dark.npy", 1 - WALLS)
    assert segment("dark.npy", "-o", "labels.npy")[0] == 0
    for invert in (True, None):
        assert (segment_boundaries(1 - WALLS, invert=invert) == np.load("labels.npy")).all()
    assert error(TRUTH, np.load("labels.npy")) < 0.5


def test_a_dot_on_a_boundary_joins_nothing():
    walls = np.full((20, 41), 0.05)
    walls[:, 19:22] = 0.45, 0.95, 0.45
    markers = np.zeros(walls.shape, int)
    markers[8:12, 5:9] = 1
    markers[10, 22] = 1  # on the rim of the other cell
    labels = segment_boundaries(walls, markers=markers)
    assert labels[10, 22] == labels[0, 0] != labels[0, 40]


def test_an_edge_across_thick_sections_weighs_by_its_area(cli, tmp_path):
    values = np.full((3, 2, 4, 4), 0.9)
    values[0] = 0.1
    np.save(tmp_path / "a.npy", values)
    options = "--kind", "affinities", "--no-invert", "--voxel-size", "10,1,1", "--json"
    printed = cli("segment", tmp_path / "a.npy", "-o", tmp_path / "l.npy", *options)[1]
    assert json.loads(printed)["cut"] == pytest.approx(16 * np.log(0.1 / 0.9) / 10, rel=0.03)
