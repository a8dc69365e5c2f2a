"""The work folders of a release are gone on from, whatever stage they were left at."""

import shutil

import dask.array
import pytest
from stored_runs import AFFINITIES, OFFSETS, RUNS, SUPERPIXELS, TILED_RUNS

from factories import ROOT, files_under
from scml_gpu import InputError, imaging

STAGES = [
    *("parts", "seams-ids", "seams", "segments"),
    *("split-parts", "split-seams-ids", "split-seams", "split-segments"),
    *("segments-kept", "flood"),
    *("rest-parts", "rest-seams-ids", "rest-seams", "rest-segments", "rest-shores"),
    *("write-labels", "write-rest"),
]

pytestmark = pytest.mark.filterwarnings("ignore:the result is")

EARLIER = "work-folders-cfceb2c", "work-folders-2", "work-folders-916c625"


def unpack(sample, tmp_path):
    shutil.unpack_archive(ROOT / f"tests/stored/{sample}.zip", tmp_path / "stored")
    return tmp_path / "stored"


@pytest.fixture
def stored(tmp_path):
    return unpack(EARLIER[0], tmp_path)


def arrays_in(folder):
    paths = (path for path in folder.rglob("*.npy") if path.parts[-3] in STAGES)
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in paths}


def test_the_samples_cover_every_stage(stored):
    assert {path.parts[-3] for path in stored.rglob("*.npy")} == set(STAGES)


@pytest.mark.parametrize("name", [name for name in RUNS if "superpixels" not in name])
@pytest.mark.parametrize("sample", EARLIER)
@pytest.mark.filterwarnings("ignore:the stages in the work folder")
def test_outdated_stages_give_way_to_the_labels_of_a_fresh_run(tmp_path, sample, name):
    stored = unpack(sample, tmp_path)
    before = arrays_in(stored / name)
    assert (RUNS[name](stored / name) == RUNS[name](tmp_path / "fresh")).all()
    assert not before.items() & arrays_in(stored / name).items()


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        *((sample, name) for sample in EARLIER for name in RUNS if "superpixels" in name),
        *(("work-folders-3", name) for name in RUNS),
    ],
)
def test_stored_stages_are_reused_and_give_the_labels_of_a_fresh_run(tmp_path, sample, name):
    stored = unpack(sample, tmp_path)
    expected, files = RUNS[name](tmp_path / "fresh"), arrays_in(stored / name)
    assert set(arrays_in(tmp_path / "fresh")) == set(files)
    for finished in range(1, len(STAGES) + 1):
        work = shutil.copytree(stored / name, tmp_path / f"work-{finished}")
        for stage in [path for path in work.rglob("*") if path.name in STAGES[finished:]]:
            shutil.rmtree(stage)
        kept = arrays_in(work)
        assert (RUNS[name](work) == expected).all()
        assert kept.items() <= arrays_in(work).items() and set(arrays_in(work)) == set(files)


def test_stages_of_version_1_are_computed_again_where_sameness_cannot_be_told(tmp_path, stored):
    other = dask.array.from_array(SUPERPIXELS // 20)
    expected = imaging.segment_affinities(AFFINITIES, OFFSETS, superpixels=other)
    work = stored / "superpixels-of-affinities"
    with pytest.warns(UserWarning, match="computed again"):
        labels = imaging.segment_affinities(AFFINITIES, OFFSETS, superpixels=other, work_dir=work)
    assert (labels == expected).all()


@pytest.mark.parametrize("sample", EARLIER)
def test_an_earlier_folder_from_other_input_is_refused(tmp_path, sample):
    stored = unpack(sample, tmp_path)
    before, work = files_under(stored), stored / "superpixels-of-affinities"
    with pytest.raises(InputError, match="other input"):
        imaging.segment_affinities(AFFINITIES, OFFSETS, superpixels=SUPERPIXELS // 2, work_dir=work)
    assert files_under(stored) == before


@pytest.mark.parametrize("name", TILED_RUNS)
def test_a_folder_of_version_2_with_several_tiles_knows_its_input(tmp_path, name):
    work = unpack("work-folders-916c625-tiled", tmp_path) / name
    with pytest.raises(InputError, match="other input"):
        TILED_RUNS[name](work, change=1)
    with pytest.warns(UserWarning, match="draws better borders"):
        assert (TILED_RUNS[name](work) == TILED_RUNS[name](tmp_path / "fresh")).all()
