"""The steps of the large levels as sorted segmented reductions, for CuPy or NumPy."""

from scml_kernels.array.building import build
from scml_kernels.array.clusters import cut, cut_of_edges, renumber, repulsion, split
from scml_kernels.array.contacts import contacts, crossings
from scml_kernels.array.contraction import contract, project
from scml_kernels.array.cores import cores
from scml_kernels.array.encoding import encode
from scml_kernels.array.flooding import corners, flood, paint
from scml_kernels.array.fragments import fragments
from scml_kernels.array.grid import grid
from scml_kernels.array.pairing import pair
from scml_kernels.array.propagation import move
