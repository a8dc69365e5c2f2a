"""The steps of the large levels as sorted segmented reductions, for CuPy or NumPy."""

from scml_kernels.array.adjacency import sum_crossing_edges
from scml_kernels.array.boxes import take_boxes
from scml_kernels.array.building import build
from scml_kernels.array.clusters import cut, cut_of_edges, renumber, repulsion, split
from scml_kernels.array.contacts import contract_planes
from scml_kernels.array.contraction import contract, project
from scml_kernels.array.cores import find_cores
from scml_kernels.array.encoding import encode
from scml_kernels.array.filling import fill, find_corners, paint, release_borders
from scml_kernels.array.fragments import find_fragments
from scml_kernels.array.pairing import pair
from scml_kernels.array.pixel_clusters import cut_pixels, find_pixel_cores, split_pixels
from scml_kernels.array.pixels import find_unsettled, join_calm_pixels, move_pixels
from scml_kernels.array.planes import expand, find_leaks, place_edges, round_weights, survey
from scml_kernels.array.propagation import move
from scml_kernels.array.values import convert, count_classes, find_range, repulsion_of_edges, scale
from scml_kernels.array.walls import cross_walls
