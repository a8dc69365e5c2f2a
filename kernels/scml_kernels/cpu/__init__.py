"""The steps of the large levels as fused numba kernels on threads."""

from scml_kernels.array import find_leaks
from scml_kernels.cpu.adjacency import sum_crossing_edges
from scml_kernels.cpu.boxes import take_boxes
from scml_kernels.cpu.building import build
from scml_kernels.cpu.clusters import cut, cut_of_edges, renumber, repulsion, split
from scml_kernels.cpu.contacts import contract_planes
from scml_kernels.cpu.contraction import contract, project
from scml_kernels.cpu.cores import find_cores
from scml_kernels.cpu.encoding import encode
from scml_kernels.cpu.filling import fill, find_corners, paint, release_borders
from scml_kernels.cpu.fragments import find_fragments
from scml_kernels.cpu.pairing import pair
from scml_kernels.cpu.pixel_clusters import cut_pixels, find_pixel_cores, split_pixels
from scml_kernels.cpu.pixels import find_unsettled, join_calm_pixels, move_pixels
from scml_kernels.cpu.planes import expand, place_edges, round_weights, survey
from scml_kernels.cpu.propagation import move
from scml_kernels.cpu.values import convert, count_classes, find_range, repulsion_of_edges, scale
from scml_kernels.cpu.walls import cross_walls
