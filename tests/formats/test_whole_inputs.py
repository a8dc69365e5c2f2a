"""An image is read whole and in its right place, or the user is told."""

import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import dask.array
import h5py
import hdf5plugin
import imageio.v3 as iio
import mrcfile
import nibabel
import numpy as np
import pytest
import tensorstore
import tifffile
import zarr

from factories import affinities_of, lattice, needs_posix
from scml_gpu import InputError
from scml_gpu.formats.images.image import locate
from scml_gpu.formats.images.reading import read_image
from scml_gpu.imaging import segment_affinities, segment_boundaries
from scml_gpu.runtime.stores import whole

WALLS = lattice()

pytestmark = [pytest.mark.usefixtures("segment"), pytest.mark.filterwarnings("ignore:::zarr")]


def read(name):
    return read_image(locate(name))


def write_n5(path, values, **attributes):
    metadata = {"dimensions": values.shape[::-1], "blockSize": [16] * 3, "dataType": "uint8"}
    spec = {"driver": "n5", "kvstore": {"driver": "file", "path": path}}
    store = tensorstore.open(spec | {"metadata": metadata | attributes}, create=True).result()
    store.T.write(values).result()


@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "zlib"},
        {"ome": True},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"metadata": None},
    ],
)
def test_a_tiff_that_was_cut_off_is_refused(options, share):
    tifffile.imwrite("b.tif", WALLS, **options)
    os.truncate("b.tif", int(os.path.getsize("b.tif") * share))
    with pytest.raises(InputError, match="incomplete"):
        read("b.tif")


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"imagej": True, "metadata": {"axes": "ZYX"}}]
)
@pytest.mark.parametrize("first", [5, 15])
def test_slices_appended_to_a_tiff_are_read(options, first):
    tifffile.imwrite("b.tif", WALLS[:first] + 1, **options)
    tifffile.imwrite("b.tif", (WALLS[first:] + 2).squeeze(), append="force")
    assert (
        whole(read("b.tif").array) == np.concatenate([WALLS[:first] + 1, WALLS[first:] + 2])
    ).all()


def test_an_ome_tiff_with_a_missing_file_is_refused():
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    for z in range(3):
        description = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            'SizeX="48" SizeY="32" SizeZ="3" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"{z}.ome.tif", WALLS[z], description=description, metadata=None)
    assert (whole(read("0.ome.tif").array) == WALLS[:3]).all()
    os.remove("1.ome.tif")
    with pytest.raises(InputError, match=r"1\.ome\.tif is missing"):
        read("0.ome.tif")


def test_other_files_with_more_than_their_first_image_are_refused():
    iio.imwrite("b.gif", np.stack([WALLS[0], ~WALLS[0]] * 3), is_batch=True)
    with open("b.npy", "wb") as stream:
        np.save(stream, WALLS)
        np.save(stream, WALLS)
    mrcfile.write("b.mrc", WALLS.astype(np.float32))
    with open("b.mrc", "ab") as stream:
        stream.write(WALLS.astype(np.float32).tobytes())
    for name, cause in (
        ("b.gif", "6 frames"),
        ("b.npy", "several arrays"),
        ("b.mrc", "holds more"),
    ):
        with pytest.raises(InputError, match=cause):
            read(name)


@pytest.mark.parametrize("harm", ["is missing", "has no dataset", "holds only"])
def test_a_virtual_dataset_without_its_source_is_refused(harm):
    os.mkdir("d")
    layout = h5py.VirtualLayout(WALLS.shape, WALLS.dtype)
    for at in (0, 8):
        with h5py.File(f"d/{at}.h5", "w") as file:
            file["p"] = WALLS[at : at + 8]
        layout[at : at + 8] = h5py.VirtualSource(f"{at}.h5", "p", (8, 32, 48))
    with h5py.File("d/all.h5", "w") as file:
        file.create_virtual_dataset("p", layout)
    assert (whole(read("d/all.h5").array) == WALLS).all()
    os.remove("d/8.h5")
    if harm != "is missing":
        with h5py.File("d/8.h5", "w") as file:
            file["p" if harm == "holds only" else "q"] = WALLS[:3]
    with pytest.raises(InputError, match=f"8.h5 {harm}"):
        read("d/all.h5")
    with h5py.File("d/all.h5") as file, pytest.raises(InputError, match=f"8.h5 {harm}"):
        segment_boundaries(WALLS, mask=file["p"])


def test_a_short_raw_file_behind_hdf5_is_refused():
    WALLS[:9].tofile("raw.bin")
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("p", WALLS.shape, "u1", external=[("raw.bin", 0, WALLS.nbytes)])
    with pytest.raises(InputError, match=r"raw\.bin"):
        read("b.h5")


def test_absent_chunks_are_counted(segment):
    for version in (2, 3):
        zarr.create_array(
            f"{version}.zarr", shape=WALLS.shape, dtype="u1", chunks=(16,) * 3, zarr_format=version
        )[..., :32] = WALLS[..., :32]
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("p", WALLS.shape, "u1", chunks=(16,) * 3)[..., :32] = WALLS[..., :32]
    write_n5("b.n5/p", WALLS * (np.arange(48) < 32))
    for name in ("2.zarr", "3.zarr", "b.h5", "b.n5"):
        assert "2 of 6 chunks" in segment(name, "-o", "l.npy")[1]
    for array in (zarr.open_array("3.zarr"), dask.array.from_zarr("3.zarr")):
        with pytest.warns(UserWarning, match="2 of 6 chunks"):
            segment_boundaries(array)
    np.save("b.npy", WALLS)
    assert "warning" not in segment("b.npy", "--mask", "3.zarr", "-o", "l.npy")[1]


def test_an_empty_shard_is_refused():
    array = zarr.create_array("b.zarr", data=WALLS, chunks=(8,) * 3, shards=(16,) * 3)
    os.truncate("b.zarr/c/0/1/1", 0)
    with pytest.raises(InputError, match="c/0/1/1"):
        segment_boundaries(array)


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["z1", "z2", "z5", "z6"], "2 of 6 slices are missing in s, first the number 3"),
        (["t0_z0", "t0_z1", "t1_z0", "t1_z1"], "count in several ways"),
        (["z1", "z2", "z3", "overview"], "overview"),
        (["z0", "z5", "z10", "z15"], None),
    ],
)
def test_oddly_numbered_slices_are_pointed_out(segment, names, warning):
    os.mkdir("s")
    for name in names:
        np.save(f"s/{name}.npy", WALLS[0])
    status, errors = segment("s", "-o", "l.npy")
    assert status == 0 and (warning in errors if warning else "warning" not in errors)


def save_nifti(name, values, affine):
    image = nibabel.Nifti1Image(values, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, name)


def test_labels_of_a_nifti_file_keep_its_order_and_place(segment):
    affine = np.diag([-2.0, -2, 3, 1])
    affine[:3, 3] = 90, 60, -10
    save_nifti("b.nii.gz", WALLS.T, affine)
    np.save("mask.npy", np.indices(WALLS.T.shape)[0] < 32)
    for output in ("l.zarr", "l.nii.gz", "l.npy"):
        assert segment("b.nii.gz", "--mask", "mask.npy", "-o", output)[0] == 0
    labels, again = zarr.open_array("l.zarr"), nibabel.load("l.nii.gz")
    assert labels.shape == (48, 32, 16) and not labels[32:].any() and labels[:].max() == 4
    last = np.add(labels.attrs["offset"], np.multiply(labels.attrs["voxel_size"], (47, 31, 15)))
    assert (last == nibabel.affines.apply_affine(affine, (47, 31, 15))).all()
    assert (again.affine == affine).all() and (again.get_fdata() == labels[:]).all()
    assert (np.load("l.npy") == labels[:].T).all()
    assert "directions" in segment("b.nii.gz", "-o", "l.tif")[1]


@pytest.mark.parametrize("offsets", [[], ["--offsets", "-1,0,0;0,-1,0;0,0,-1"]])
def test_the_channels_of_a_nifti_file_run_along_nibabels_axes(segment, offsets):
    x, y, z = np.indices((48, 32, 16)) // 8
    truth = (x * 4 + y) * 2 + z
    save_nifti("a.nii", np.moveaxis(affinities_of(truth, -np.eye(3, dtype=int)), 0, -1), np.eye(4))
    assert segment("a.nii", *offsets, "-o", "l.nii")[0] == 0
    assert len(np.unique(nibabel.load("l.nii").get_fdata() * 100 + truth)) == 48


@pytest.mark.parametrize(
    "attributes",
    [
        {"transform": {"axes": list("zyx"), "scale": [40, 8, 4], "translate": [0, 0, 0]}},
        {"pixelResolution": [4, 8, 40]},
        {"pixelResolution": {"dimensions": [2, 2, 40]}, "downsamplingFactors": [2, 4, 1]},
        {"downsamplingFactors": [2, 4, 1]},
    ],
)
def test_the_voxel_size_of_an_n5_level(attributes):
    write_n5("b.n5/s1", WALLS, **attributes)
    Path("b.n5/attributes.json").write_text(
        json.dumps({"resolution": [2, 2, 40]} if len(attributes) == 1 else {})
    )
    assert read("b.n5").geometry.sizes == [40, 8, 4]


def test_the_axes_and_the_start_of_an_mrc_file():
    with mrcfile.new("b.mrc", WALLS.astype(np.float32)) as file:
        header = file.header
        header.mapc, header.mapr, header.maps = 3, 2, 1
        header.mx, header.my, header.mz, header.cella = 16, 32, 48, (80, 64, 48)
        header.nystart = 10
    image = read("b.mrc")
    assert (image.hints.axes, image.geometry.sizes, image.geometry.origin) == (
        "xyz",
        [5, 2, 1],
        [0, 20, 0],
    )


@pytest.mark.parametrize("is_signed", [False, True])
def test_the_bytes_of_an_mrc_file_are_read_as_imod_means_them(is_signed):
    mrcfile.write("b.mrc", (WALLS.astype(int) - 128 * is_signed).astype(np.int8))
    with open("b.mrc", "r+b") as file:
        file.seek(152)
        file.write(np.array([1146047817, is_signed], "<i4").tobytes())
    assert (whole(read("b.mrc").array) == WALLS).all()


@pytest.mark.parametrize(
    ("attributes", "is_elsewhere"),
    [
        ({"resolution": [4, 4, 4], "offset": [400, 0, 0], "units": "nm"}, True),
        ({"resolution": [8, 8, 8], "offset": [40, 0, 0], "units": "nm"}, True),
        ({"resolution": [0.004] * 3, "offset": [0.04, 0, 0], "units": "um"}, False),
        ({}, False),
    ],
)
def test_a_mask_that_lies_elsewhere_is_flagged(segment, attributes, is_elsewhere):
    own = {"resolution": [4, 4, 4], "offset": [40, 0, 0], "units": "nm"}
    zarr.create_array("b.zarr", data=WALLS, attributes=own)
    zarr.create_array("m.zarr", data=WALLS > 0, attributes=attributes)
    status, errors = segment("b.zarr", "--mask", "m.zarr", "-o", "l.npy")
    assert status == 0 and ("elsewhere" in errors) == is_elsewhere


def test_ordinary_files_of_other_programs_are_read():
    for name, compression in (("blosc.h5", hdf5plugin.Blosc()), ("zstd.h5", hdf5plugin.Zstd())):
        with h5py.File(name, "w") as file:
            file.create_dataset("p", data=WALLS, **compression)
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file["p"] = file["#refs#/a"] = WALLS
    with open("b.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with zarr.storage.ZipStore("b.zarr.zip", mode="w") as store:
        zarr.create_array(store, name="volumes/p", data=WALLS)
    zarr.create_array("plain.zarr/volumes/p", data=WALLS, zarr_format=2)
    stale = zarr.open_group("stale", mode="w")
    stale.create_array("raw", data=WALLS // 2)
    zarr.consolidate_metadata("stale")
    stale.create_array("p", data=WALLS)
    np.savez("b.npz", p=WALLS)
    for name in (
        "b.mat",
        "b.mat:p",
        "b.zarr.zip",
        "plain.zarr",
        "plain.zarr/volumes/p",
        "stale:p",
        "b.npz",
    ):
        assert (whole(read(name).array) == WALLS).all(), name
    for name in ("blosc.h5", "zstd.h5"):  # in a process that has not imported the filters
        subprocess.run(
            [sys.executable, "-m", "scml_gpu", "segment", name, "-o", "l.npy"], check=True
        )


def test_a_missing_filter_is_named():
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("p", data=WALLS, **hdf5plugin.Blosc())
    script = (
        "import sys; sys.modules['hdf5plugin'] = None; from scml_gpu.cli import script; script()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "segment", "b.h5", "-o", "l.npy"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "Blosc" in done.stderr and "hdf5plugin" in done.stderr


def test_the_advice_for_logits_works(segment):
    np.save("b.npy", np.where(WALLS > 99, 6.0, -6.0))
    assert "--logits" in segment("b.npy", "-o", "l.npy")[1]
    assert segment("b.npy", "--logits", "-o", "l.npy")[0] == 0 and np.load("l.npy").max() == 6


@needs_posix
@pytest.mark.parametrize(
    ("shape", "more"),
    [
        ((10**5,) * 3, ["--mask", "b.zarr"]),
        ((10**9, 64, 64), ["--axes", "tyx"]),
        ((10**6, 64, 64, 64), []),
        ((3000,) * 3, []),
    ],
)
def test_absurd_sizes_are_refused_under_a_cap(shape, more):
    def cap():
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    zarr.create_array("b.zarr", shape=shape, chunks=(1, 64, 64, 64)[-len(shape) :], dtype="u1")
    command = [sys.executable, "-m", "scml_gpu", "segment", "b.zarr", "-o", "l.zarr", *more]
    done = subprocess.run(command, preexec_fn=cap, capture_output=True, text=True)
    assert done.returncode == 2 and "past the limit" in done.stderr


class Blank:
    """Affinities that are all 0 but for one NaN, which the survey meets after 255 blocks."""

    shape, dtype = (3, 256, 512, 512), np.dtype("f4")

    def __init__(self):
        self.reads = 0

    def __getitem__(self, window):
        self.reads += 1
        shape = [len(range(size)[part]) for size, part in zip(self.shape, window, strict=True)]
        return np.full(shape, np.nan if self.reads == 256 else 0, self.dtype)


def test_the_survey_of_an_empty_volume_does_not_keep_its_blocks():
    tracemalloc.start()
    with pytest.raises(InputError, match="NaN"):
        segment_affinities(Blank(), -np.eye(3, dtype=int), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * np.prod(Blank.shape) / 10


def test_the_files_of_a_time_series_are_looked_at_in_proportion_to_its_length(segment, monkeypatch):
    looks, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda *args, **more: looks.append(1) or stat(*args, **more))
    counts = []
    for frames in (2, 10, 40):  # the first run loads the modules
        zarr.create_array(
            f"{frames}.zarr",
            data=lattice((frames, 32, 32), 50) | lattice((32, 32)),
            chunks=(1, 4, 4),
        )
        looks.clear()
        segment(f"{frames}.zarr", "--axes", "tyx", "-o", "l.npy", "--work-dir", f"w{frames}")
        counts.append(len(looks))
    assert counts[2] < 5 * counts[1]
