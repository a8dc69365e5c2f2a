"""From images to signed graphs, and from clusterings back to label images.

Label images are uint32, count from 1 in order of first pixel, and have 0 where masked.
"""

from scml_gpu.imaging.affinities import affinity_graph, segment_affinities
from scml_gpu.imaging.boundaries import region_graph, segment_boundaries
from scml_gpu.imaging.costs import edge_costs
from scml_gpu.imaging.photo import photo_graph, segment_photo

__all__ = [
    "affinity_graph",
    "edge_costs",
    "photo_graph",
    "region_graph",
    "segment_affinities",
    "segment_boundaries",
    "segment_photo",
]
