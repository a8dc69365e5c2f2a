"""Real predictions with their publishers' ground truth."""

from typing import Any, NamedTuple

import h5py
import numpy as np
import tifffile
from skimage.metrics import contingency_table, variation_of_information

from bench.paths import require_data
from scml_gpu import imaging

MORE_SECTIONS = [
    *(("vnc", dataset) for dataset in ("affinities", "boundaries", "forest")),
    *(("lsd", dataset) for dataset in ("affinities", "boundaries")),
]


class Volume(NamedTuple):
    name: str
    values: Any
    truth: Any
    offsets: Any = None  # none for a boundary map
    voxel_size: Any = None
    mask: Any = None
    has_background: bool = False  # the truth's label 0 is then no object, and else unknown

    def segment(self, **settings):
        settings |= {"voxel_size": self.voxel_size, "mask": self.mask}
        if self.offsets is None:
            return imaging.segment_boundaries(self.values, **settings)
        return imaging.segment_affinities(self.values, self.offsets, **settings)

    def error(self, labels):
        """Variation of information, split plus merge, where the truth has a label."""
        if self.truth.ndim == labels.ndim + 1:  # each section has a truth of its own
            pairs = zip(self.truth[:, 0], labels, strict=True)
            return np.mean([self._replace(truth=truth).error(each) for truth, each in pairs])
        labels = labels.astype(np.int64)
        return variation_of_information(self.truth, labels, ignore_labels=[0]).sum()

    def accuracy(self, labels):
        """Matches over matches, misses and false objects, averaged over IoU from 0.5 to 0.95."""
        shared = contingency_table(self.truth, labels.astype(np.int64)).toarray()
        sizes, own_sizes = shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]
        overlaps = shared[1:, 1:] / np.maximum(sizes[:, None] + own_sizes - shared[1:, 1:], 1)
        matches = np.array([(overlaps > least).sum() for least in np.linspace(0.5, 0.95, 10)])
        return np.mean(matches / (np.count_nonzero(sizes) + np.count_nonzero(own_sizes) - matches))

    def score(self, labels):
        return self.accuracy(labels) if self.has_background else self.error(labels)

    def cropped(self, window):
        values = np.ascontiguousarray(self.values[(..., *window)])
        return self._replace(values=values, truth=self.truth[window])

    def keep_nearest(self):
        is_nearest = np.abs(self.offsets).max(axis=1) == 1
        offsets = np.array(self.offsets)[is_nearest].tolist()
        return self._replace(values=self.values[is_nearest], offsets=offsets)

    def flipped(self, axes=(-3, -2, -1)):
        """Reverse those of these axes that it has, which moves the blocks and the cells."""
        ndim = self.values.ndim - (self.offsets is not None)
        axes = [axis for axis in axes if axis >= -ndim]
        signs = [-1 if axis in axes else 1 for axis in range(-ndim, 0)]
        # The sections of a stack that have a truth each lie along that truth's first axis.
        turn_truth = [axis - (axis == -3 and self.truth.ndim > ndim) for axis in axes]
        return self._replace(
            values=np.ascontiguousarray(np.flip(self.values, axes)),
            truth=np.flip(self.truth, turn_truth),
            offsets=None if self.offsets is None else np.multiply(self.offsets, signs),
            mask=None if self.mask is None else np.flip(self.mask, axes),
        )

    def transposed(self):
        """Swap y and x, which have the same size of voxel in all the data."""
        offsets = self.offsets
        if offsets is not None:
            offsets = np.array([(*rest, x, y) for *rest, y, x in offsets])
        return self._replace(
            values=np.ascontiguousarray(self.values.swapaxes(-1, -2)),
            truth=self.truth.swapaxes(-1, -2),
            offsets=offsets,
            mask=None if self.mask is None else self.mask.swapaxes(-1, -2),
        )

    def list_poses(self):
        """List it as it is, flipped in three ways, and transposed."""
        flips = ((-1,), (-3, -2), (-3, -2, -1))
        return [self, *map(self.flipped, flips), self.transposed()]


def flyem():
    with h5py.File(require_data("images/flyem/affinities.h5")) as file:
        values, offsets = file["affinities"][:], file["affinities"].attrs["offsets"].tolist()
    truth = h5py.File(require_data("images/flyem/truth.h5"))["truth"][:]
    return Volume("flyem, 9 offsets", values, truth, offsets)


def dense_volumes():
    whole = flyem()
    yield whole
    yield whole.keep_nearest()._replace(name="flyem, 3 offsets")
    walls = 1 - whole.values[:3].mean(axis=0, dtype=np.float32) / 255
    yield Volume("flyem, boundary map", walls, whole.truth)
    walls, truth = (
        h5py.File(require_data(f"images/gala/train-{n}.lzf.h5"))["stack"][:] for n in ("p1", "gt")
    )
    yield Volume("gala", walls, truth)
    inside, truth = (
        tifffile.imread(require_data(f"images/gala/snemi-mini/train-{n}.tif"))
        for n in ("probabilities", "labels")
    )
    yield Volume("snemi-mini", 255 - inside, truth, voxel_size=(5, 1, 1))
    yield from _read_groups("ovule", "ovule", "boundaries")
    yield from _read_groups("root", "root", "boundaries")
    for root in _read_groups("root, 9 offsets", "root", "affinities"):
        yield from (root, root.keep_nearest()._replace(name="root, 3 offsets"))


def image_sets():
    """Lists of images that are scored together."""
    sections = _read_groups("isbi by section", "isbi", "boundaries")
    yield sections
    stack = np.stack([each.values for each in sections])
    truths = np.stack([each.truth[None] for each in sections])
    yield [Volume("isbi as a stack", stack, truths, voxel_size=(50, 4, 4))]
    for file, dataset in MORE_SECTIONS:
        yield _read_groups(f"{file}, {dataset}", file, dataset)
    for file in ("dsb", "nuclei3d"):
        images = _read_groups(f"{file}, background 0", file, "affinities_background_0")
        yield [each._replace(has_background=True) for each in images]
    maps = _read_groups("dsb, boundaries and mask", "dsb", "boundaries")
    pairs = zip(maps, _read_groups("", "dsb", "foreground"), strict=True)
    yield [each._replace(mask=other.values > 127, has_background=True) for each, other in pairs]


def _read_groups(name, file_name, dataset):
    with h5py.File(require_data(f"images/more/{file_name}.h5")) as file:
        return [
            Volume(name, group[dataset][:], group["truth"][:], group[dataset].attrs.get("offsets"))
            for group in file.values()
        ]


class Mirrored:
    """Affinities of any size, made on the fly by mirroring. Each offset lies along one axis."""

    def __init__(self, volume, shape):
        self.values, self.offsets = volume.values, volume.offsets
        self.shape, self.dtype = (len(volume.values), *shape), volume.values.dtype

    def __getitem__(self, window):
        places = [
            np.arange(size)[part] for size, part in zip(self.shape[1:], window[1:], strict=True)
        ]
        block = np.empty((self.shape[0], *map(len, places)), self.dtype)
        for plane, target, offset in zip(self.values, block, self.offsets, strict=True):
            # A link is stored at the later of its ends, which mirroring swaps.
            z, y, x = (
                np.maximum(_fold(at, size), _fold(at + step, size))
                for at, size, step in zip(places, plane.shape, offset, strict=True)
            )
            for layer, source in zip(target, z, strict=True):
                plane[source].take(y, 0).take(x, 1, layer, "clip")
        return block


def _fold(places, size):
    places = places % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)
