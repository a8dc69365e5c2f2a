"""What becomes of small segments, which is all that `min_size` means."""

import numpy as np

from scml_gpu.graph.operations import find_components, sum_repeated_edges
from scml_gpu.imaging.blockwise.blocking import Blocking
from scml_gpu.imaging.blockwise.label_volume import LabelVolume
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.stages.markers import join_by_markers
from scml_gpu.imaging.stages.rag import RegionGraph
from scml_gpu.imaging.stages.records import SIZE_FILTER, Segments, SolvedSegments
from scml_kernels.level import Array, Index, Labels, Mask
from scml_kernels.voxels import FIRST_LABEL, UNASSIGNED

# Without min_size, a segment is too small below this many voxels, by the number of axes, ...
SMALL_BELOW = {2: 30, 3: 100}
SMALL_SHARE = (
    1 / 8
)  # ... or this share of the segment that a typical voxel lies in, if that is less
CONFIDENT_SHARE = 0.75  # a segment with so many confident voxels is an object of any size


def small_below(blocking: Blocking) -> int:
    """Return the voxels below which a segment of this image is small."""
    return SMALL_BELOW[max(2, sum(size > 1 for size in blocking.shape))]


def drop_small_segments(
    run: BlockwiseRun, volume: LabelVolume[SolvedSegments], min_size: int | None, is_marked: bool
) -> LabelVolume[Segments]:
    """Mark the small segments as unassigned, so that the fill takes them over. Marked ones stay."""

    def filter_sizes() -> Segments:
        segments = volume.lookup
        if min_size is None:
            stays = _is_object(segments.sizes, segments.confident, small_below(run.blocking))
        else:
            stays = segments.sizes >= min_size
        stays[:FIRST_LABEL] = True
        if is_marked:
            stays |= segments.marks != 0
        numbers = np.where(stays, np.cumsum(stays, dtype=Index) - Index(1), UNASSIGNED)
        return Segments(
            numbers[segments.table], segments.spans, np.bincount(numbers, segments.sizes)
        )

    return LabelVolume(volume.tiles, run.once(SIZE_FILTER, filter_sizes))


def _is_object(sizes: Array, confident: Array, enough: int) -> Mask:
    ordered = np.sort(sizes[FIRST_LABEL:])
    totals = np.cumsum(ordered)
    typical = ordered[np.searchsorted(totals, totals[-1] / 2)] if len(ordered) else 0
    return (sizes >= min(enough, SMALL_SHARE * typical)) | (confident >= CONFIDENT_SHARE * sizes)


def absorb_small_segments(
    labels: Labels, sizes: Array, marks: Array, graph: RegionGraph, min_size: int
) -> Labels:
    """Join equal markers, and each small segment to the one that it shares most open contact with.

    This serves superpixels and photographs, whose regions stay whole. The arrays have an entry for
    each region. A segment that is marked, or that touches no other, stays.
    """
    labels = join_by_markers(labels, marks)
    sizes = np.where(marks != 0, sizes + min_size, sizes)
    edges, openness = labels[graph.edges], 1.001 * graph.faces - graph.heights  # closed ones count
    while (is_small := np.bincount(labels, sizes) < min_size).any():
        edges, openness = sum_repeated_edges(edges, openness)
        most_open_first = np.argsort(-np.tile(openness, 2), kind="stable")
        arcs = np.concatenate([edges, edges[:, ::-1]])[most_open_first]
        arcs = arcs[is_small[arcs[:, 0]]]
        if len(arcs) == 0:
            break
        joined = find_components(len(is_small), arcs[np.unique(arcs[:, 0], return_index=True)[1]])
        labels, edges = joined[labels], joined[edges]
    return labels
