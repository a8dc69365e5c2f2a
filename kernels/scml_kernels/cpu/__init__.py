"""The steps of the large levels as fused numba kernels on threads."""

from scml_kernels.cpu.building import build
from scml_kernels.cpu.clusters import cut, cut_of_edges, renumber, repulsion, split
from scml_kernels.cpu.contacts import contacts, crossings
from scml_kernels.cpu.contraction import contract, project
from scml_kernels.cpu.cores import cores
from scml_kernels.cpu.encoding import encode
from scml_kernels.cpu.flooding import corners, flood, paint
from scml_kernels.cpu.fragments import fragments
from scml_kernels.cpu.grid import grid
from scml_kernels.cpu.pairing import pair
from scml_kernels.cpu.propagation import move
