"""Images as labs save them, and labels that lie on them."""

import csv
import json
import sys

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from factories import DATA, ROOT, affinities_of, cells, needs_data, same_partition
from scml_gpu import imaging
from scml_gpu.formats.images.image import locate
from scml_gpu.formats.images.reading import read_image

INPUTS = ROOT / "tests" / "inputs" / "images"
TRUTH, WALLS = cells((12, 26, 30), 4)
BYTES = (255 * WALLS).round().astype(np.uint8)
NEAREST = (-np.eye(3, dtype=int)).tolist()


@pytest.fixture
def segment(cli, tmp_path):
    """The labels of a file, or the message that refuses it."""

    def run(name, *options, output="l.npy"):
        status, _, message = cli("segment", tmp_path / name, "-o", tmp_path / output, *options)
        if status:
            assert status == 2 and message.count("error") == 1 and not (tmp_path / output).exists()
            return message
        return np.load(tmp_path / output) if output.endswith(".npy") else tmp_path / output

    return run


def write_hdf5(path, values, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=values).attrs.update(attributes)


def tags(axes):
    return json.dumps({"axes": [{"key": axis, "resolution": 0} for axis in axes]})


@pytest.mark.parametrize(
    "row",
    list(csv.DictReader((INPUTS / "expected.csv").read_text().splitlines())),
    ids=lambda row: row["file"],
)
def test_each_input_has_its_right_result(segment, monkeypatch, row):
    monkeypatch.chdir(INPUTS)
    labels = segment(INPUTS / row["file"], *row["options"].split())
    if row["or_refuse_naming"].startswith("--"):
        assert row["or_refuse_naming"] in labels
    else:
        assert ("x".join(map(str, labels.shape)), str(labels.max())) == (
            row["shape"],
            row["segments"],
        )


@needs_data
def test_the_exports_of_ilastik(segment):
    for name, shape in [
        ("5t2d2c", (5, 33, 77)),
        ("3d", (50, 60, 55)),
        ("3d1c-synthetic", (64, 56, 32)),
    ]:
        path = DATA / "images" / "ilastik" / f"{name}_Probabilities.h5"
        assert segment(path, "--channel", 0, output=f"{name}.npy").shape == shape
        assert "--channel" in segment(path)


def write_ome_zarr_5(path, values):
    axes = [{"name": axis, "type": "space", "unit": "nanometer"} for axis in "zyx"]
    steps = [{"type": "scale", "scale": [4, 4, 4]}]
    scales = {
        "axes": axes,
        "datasets": [{"path": name, "coordinateTransformations": steps} for name in ("s0", "s1")],
    }
    group = zarr.create_group(path, attributes={"ome": {"version": "0.5", "multiscales": [scales]}})
    group.create_array("s1", data=values[::2, ::2, ::2])
    group.create_array("s0", data=values)


def write_linked(path, values):
    write_hdf5(path.with_name("real.h5"), values)
    with h5py.File(path, "w") as file:
        file["far"], file["near"] = h5py.ExternalLink("real.h5", "data"), h5py.SoftLink("/far")
        file["broken"] = h5py.SoftLink("/nowhere")


def write_slices(path, values):
    path.mkdir()
    (path / "._z1.png").write_bytes(b"from a Mac")
    for number, layer in enumerate(values):
        iio.imwrite(path / f"z{number}.png", np.stack([layer] * 3, axis=-1))


def write_pages(path, values):
    first, *rest = map(Image.fromarray, values)
    first.save(path, save_all=True, append_images=rest)


WRITERS = {
    "big-endian.npy": lambda path, values: np.save(path, values.astype(">u2") * 257),
    "wide.npy": lambda path, values: np.save(path, values.astype(np.int64)[None, :, :, :, None]),
    "12-bit.npy": lambda path, values: np.save(path, (values * (4095 / 255)).round().astype("u2")),
    "pages.tif": write_pages,
    "big-endian.tif": lambda path, values: tifffile.imwrite(path, values / 255, byteorder=">"),
    "tiled.tif": lambda path, values: tifffile.imwrite(
        path, values, tile=(16, 16), compression="lzw"
    ),
    "as-channels.tif": lambda path, values: tifffile.imwrite(path, values, imagej=True),
    "lut.tif": lambda path, values: tifffile.imwrite(
        path,
        values,
        imagej=True,
        metadata={"axes": "ZYX"},
        colormap=np.arange(768, dtype="u2").reshape(3, 256),
    ),
    "v5.ome.zarr": write_ome_zarr_5,
    "linked.h5": write_linked,
    "slices": write_slices,
}


@pytest.mark.parametrize("name", WRITERS)
def test_however_it_was_saved_the_labels_are_the_same(segment, tmp_path, name):
    WRITERS[name](tmp_path / name, BYTES)
    assert (segment(name) == imaging.segment_boundaries(BYTES)).all()


def test_jpeg_in_tiff(segment, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BYTES, compression="jpeg")
    assert same_partition(segment("a.tif")[WALLS < 0.5], TRUTH[WALLS < 0.5])


def test_labels_keep_the_order_of_the_axes(segment, tmp_path):
    expected = imaging.segment_boundaries(WALLS, voxel_size=(3, 1, 1), mask=TRUTH > 1)
    classes = np.stack([1 - WALLS, WALLS]).transpose(3, 0, 2, 1)
    write_hdf5(tmp_path / "a.h5", classes, axistags=tags("xcyz"), element_size_um=[1, 1, 3])
    write_hdf5(tmp_path / "m.h5", TRUTH[None] > 1, axistags=tags("tzyx"))
    np.save(tmp_path / "a.npy", classes)
    np.save(tmp_path / "m.npy", TRUTH.T[..., None] > 1)
    assert (segment("a.h5", "--channel", 1, "--mask", tmp_path / "m.h5") == expected.T).all()
    options = (
        "--channel",
        1,
        "--axes",
        "xcyz",
        "--voxel-size",
        "1,1,3",
        "--mask",
        tmp_path / "m.npy",
    )
    assert (segment("a.npy", *options) == expected.T).all()


def test_frames_share_no_label(segment, tmp_path):
    write_hdf5(tmp_path / "a.h5", np.stack([WALLS, WALLS[::-1]], axis=-1), axistags=tags("zyxt"))
    np.save(tmp_path / "m.npy", TRUTH > 0)
    first, second = (imaging.segment_boundaries(each) for each in (WALLS, WALLS[::-1]))
    expected = np.stack([first, second + first.max()])
    assert (segment("a.h5", "--mask", tmp_path / "m.npy") == np.moveaxis(expected, 0, -1)).all()
    assert (zarr.open(segment("a.h5", output="l.ome.zarr"))["0"][:] == expected).all()
    with tifffile.TiffWriter(tmp_path / "b.ome.tif") as file:
        for values in (WALLS, WALLS[::-1]):
            file.write(values, metadata={"axes": "ZYX"})
    for output in ("l.ome.tif", "l.tif", "l.ome.zarr", "l.h5"):
        written = read_image(locate(str(segment("b.ome.tif", output=output))))
        assert written.hints.axes == "pzyx" and (written.array[:, :, :, :] == expected).all()


def test_classes_are_asked_for_by_name(segment, tmp_path):
    metadata = {"axes": "CZYX", "Channel": {"Name": ["wall <1>", "inside", "nucleus"]}}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", np.stack([WALLS, 1 - WALLS, 0 * WALLS]), metadata=metadata
    )
    assert "(0: wall <1>, 1: inside, 2: nucleus). Pick" in segment("a.ome.tif")
    np.save(tmp_path / "b.npy", np.stack([WALLS[6], 0.8 - 0.7 * WALLS[6]]))
    assert "--channel" in segment("b.npy") and "has 2; not 2" in segment("b.npy", "--channel", 2)
    assert "names 2 axes" in segment("b.npy", "--axes", "yx")


def test_offsets_however_they_come(segment, tmp_path):
    offsets = [*NEAREST, [0, 4, -2]]
    values = affinities_of(TRUTH, offsets)
    expected = imaging.segment_affinities(values, offsets)
    write_hdf5(tmp_path / "a.h5", values[None], neighborhood=np.bytes_(json.dumps(offsets)))
    write_hdf5(tmp_path / "b.h5", values.T, offsets=np.fliplr(offsets), axis_names=[*"xyzc"])
    np.save(tmp_path / "c.npy", np.moveaxis(values, 0, -1))
    assert (segment("a.h5") == expected).all() and (segment("b.h5") == expected.T).all()
    assert (segment("c.npy", "--offsets", "-1,0,0;0,-1,0;0,0,-1;0,4,-2") == expected).all()
    np.save(tmp_path / "d.npy", values[:3, 6:7])
    assert (segment("d.npy") == imaging.segment_affinities(values[:3, 6:7], NEAREST)[0]).all()


@pytest.fixture
def placed(tmp_path):
    attributes = {"voxel_size": [40, 4, 4], "offset": [400, 80, -8], "units": ["nm"] * 3}
    return zarr.create_array(tmp_path / "a.zarr", data=BYTES, attributes=attributes)


@pytest.mark.parametrize("output", ["l.tif", "l.ome.tif", "l.h5", "l.zarr", "l.ome.zarr"])
def test_geometry_is_read_back_from_each_format(segment, placed, output):
    for _ in range(2):
        written = read_image(locate(str(segment("a.zarr", output=output))))
    assert written.hints.axes == "zyx" and written.geometry[:3] == (
        [40, 4, 4],
        [400, 80, -8],
        "nanometer",
    )
    assert (
        written.array[:, :, :] == imaging.segment_boundaries(BYTES, voxel_size=(10, 1, 1))
    ).all()


def test_other_programs_understand_the_geometry(segment, placed):
    scales = (
        pytest.importorskip("ome_zarr_models.v04")
        .Image.from_zarr(zarr.open(segment("a.zarr", output="l.ome.zarr"), mode="r"))
        .attributes.multiscales[0]
    )
    assert scales.datasets[0].coordinateTransformations[0].scale == [40, 4, 4]
    pixels = (
        pytest.importorskip("ome_types")
        .from_tiff(segment("a.zarr", output="l.ome.tif"), validate=False)
        .images[0]
        .pixels
    )
    assert (
        pixels.size_z,
        pixels.size_c,
        pixels.physical_size_z,
        pixels.physical_size_z_unit.value,
    ) == (12, 1, 40, "nm")
    with tifffile.TiffFile(segment("a.zarr", output="l.tif")) as file:
        facts = file.imagej_metadata
        assert (facts["slices"], facts["spacing"], facts["xorigin"], file.pages[0].resolution) == (
            12,
            40,
            2,
            (0.25, 0.25),
        )
    attributes = h5py.File(segment("a.zarr", output="l.h5"))["segmentation"].attrs
    assert attributes["element_size_um"] == pytest.approx([0.04, 0.004, 0.004])


def test_a_strange_unit_stays_text(segment, placed):
    placed.attrs["units"] = ['<a b="c">\nslices=2'] * 3
    assert tifffile.imread(segment("a.zarr", output="l.tif")).shape == TRUTH.shape
    assert tifffile.imread(segment("a.zarr", output="l.ome.tif")).shape == TRUTH.shape
    assert zarr.open(segment("a.zarr", output="l.zarr")).attrs["units"] == placed.attrs["units"]


@pytest.mark.parametrize(
    ("name", "library", "word"),
    [
        ("vol.n5", "tensorstore", "N5"),
        ("vol.nii.gz", "nibabel", "NIfTI"),
        ("vol.mrc", "mrcfile", "MRC"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(segment, monkeypatch, name, library, word):
    monkeypatch.setitem(sys.modules, library, None)
    message = segment(INPUTS / name)
    assert word in message and "scml-gpu[volumes]" in message


def test_damaged_files_get_one_message(segment, tmp_path):
    for name in (
        "imagej_z2.tif",
        "lzw_stack.tif",
        "aff_u8.h5",
        "overshoot_ulp.npy",
        "vol.mrc",
        "photo.png",
    ):
        content = (INPUTS / name).read_bytes()
        (tmp_path / name).write_bytes(content[: len(content) // 2])
        assert "cannot read" in segment(name), name


def test_an_image_in_ome_zarr_is_not_replaced(cli, tmp_path):
    write_ome_zarr_5(tmp_path / "raw.ome.zarr", BYTES)
    for source in (INPUTS / "vol.mrc", tmp_path / "raw.ome.zarr"):
        assert cli("segment", source, "-o", tmp_path / "raw.ome.zarr")[0] == 2
    assert (zarr.open(tmp_path / "raw.ome.zarr")["s0"][:] == BYTES).all()
