"""Other ways from a prediction to labels, each set as its own users set it."""

import contextlib
import os
from functools import partial

import numpy as np
from bioimage_cpp.segmentation import watershed
from elf.segmentation import features
from elf.segmentation.gasp import run_GASP
from elf.segmentation.mutex_watershed import mutex_watershed
from elf.segmentation.watershed import (
    apply_size_filter,
    distance_transform_watershed,
    stacked_watershed,
)
from scipy import ndimage

THRESHOLDS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def choose_peer(volume, threads):
    """Return its name, and a function from a volume of this kind to labels."""
    if volume.mask is not None:
        return "seeded watershed", seeded_watershed
    if volume.offsets is None:
        in_3d = partial(gasp, threads=threads)
        in_2d = partial(in_3d, by_section=True)
        is_anisotropic = volume.voxel_size is not None
        if is_anisotropic and volume.error(in_2d(volume)) < volume.error(in_3d(volume)):
            return "GASP, superpixels in 2D", in_2d
        return "GASP", in_3d
    if volume.has_background:
        return "mutex watershed with a mask", masked_mutex
    if len(volume.offsets) > 3:
        return "mutex watershed", mutex
    best = THRESHOLDS[np.argmin(list(map(volume.error, agglomerate(volume, THRESHOLDS))))]
    return f"waterz at its best threshold, {best}", lambda each: agglomerate(each, [best])[0]


def _probabilities(volume):
    return volume.values / np.float32(255 if volume.values.dtype == np.uint8 else 1)


def mutex(volume):
    """Segments below 100 voxels are flooded from the others."""
    walls = 1 - _probabilities(volume)
    ndim = walls.ndim - 1
    heights = walls[:ndim].mean(axis=0)
    labels = mutex_watershed(walls, np.array(volume.offsets).tolist(), [2] * ndim)
    labels[(np.bincount(labels.ravel().astype(np.int64)) < 100)[labels]] = 0
    return watershed(heights, labels)


def masked_mutex(volume):
    """The mask is what a neighbour attracts, and specks go to the background."""
    affinities, ndim = _probabilities(volume), volume.truth.ndim
    mask = affinities[:ndim].max(axis=0) > 0.5
    labels = mutex_watershed(1 - affinities, volume.offsets.tolist(), [2] * ndim, mask=mask) * mask
    is_speck = np.bincount(labels.ravel().astype(np.int64)) < {2: 10, 3: 50}[ndim]
    return np.where(is_speck[labels], 0, labels)


def seeded_watershed(volume):
    """The seeds are the connected components of the foreground without its boundaries."""
    walls = _probabilities(volume)
    seeds = ndimage.label(volume.mask & (walls < 0.5))[0].astype(np.uint32)
    return watershed(walls, seeds, mask=volume.mask)


def gasp(volume, threads, by_section=False):
    """PlantSeg's recipe: a distance-transform watershed, average linkage, and a size filter."""
    walls = _probabilities(volume)
    split = (
        partial(stacked_watershed, n_threads=threads)
        if by_section
        else distance_transform_watershed
    )
    settings = {
        "threshold": 0.5,
        "sigma_seeds": 2.0,
        "sigma_weights": 0,
        "min_size": 50,
        "alpha": 1.0,
    }
    superpixels = split(walls, **settings)[0].astype(np.uint32)
    graph = features.compute_rag(superpixels, n_threads=threads)
    means, sizes = features.compute_boundary_mean_and_length(graph, superpixels, walls, threads).T
    labels = run_GASP(graph, 1 - means - 0.6, "average", edge_sizes=sizes)[0]
    labels = features.project_node_labels_to_pixels(graph, superpixels, labels, n_threads=threads)
    return apply_size_filter(labels.astype(np.uint32) + 1, walls, 50)[0]


def agglomerate(volume, thresholds):
    import waterz

    with _quiet():
        return [each.copy() for each in waterz.agglomerate(_probabilities(volume), thresholds)]


@contextlib.contextmanager
def _quiet():
    """waterz prints from C++."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
