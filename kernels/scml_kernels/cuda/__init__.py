"""The steps of array/ as fused CUDA kernels around CuPy's running sum.

Each .py file launches the kernels of the .cu file beside it. They avoid those of CuPy's
reductions that it compiles on first use, such as `any` and `sum` to another type, since each of
those takes seconds.
"""

from scml_kernels.array import round_weights
from scml_kernels.cuda.adjacency import sum_crossing_edges
from scml_kernels.cuda.boxes import take_boxes
from scml_kernels.cuda.building import build
from scml_kernels.cuda.clusters import cut, renumber, repulsion, split
from scml_kernels.cuda.contacts import contract_planes
from scml_kernels.cuda.contraction import contract, project
from scml_kernels.cuda.cores import find_cores
from scml_kernels.cuda.encoding import encode
from scml_kernels.cuda.filling import fill, find_corners, paint, release_borders
from scml_kernels.cuda.fragments import find_fragments
from scml_kernels.cuda.pairing import pair
from scml_kernels.cuda.pixel_clusters import cut_pixels, find_pixel_cores, split_pixels
from scml_kernels.cuda.pixel_moves import move_pixels
from scml_kernels.cuda.pixels import find_unsettled, join_calm_pixels
from scml_kernels.cuda.planes import expand, find_leaks, place_edges, survey
from scml_kernels.cuda.propagation import move
from scml_kernels.cuda.values import (
    convert,
    count_classes,
    cut_of_edges,
    find_range,
    repulsion_of_edges,
    scale,
)
from scml_kernels.cuda.walls import cross_walls
