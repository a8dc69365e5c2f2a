"""The steps of array/ as fused CUDA kernels around CuPy's sort and running sum.

Each .py file launches the kernels of the .cu file beside it. Steps that gain little from fusing
are taken from array/ as they are.
"""

from scml_kernels.array import corners, crossings, cut_of_edges, grid, paint
from scml_kernels.cuda.building import build
from scml_kernels.cuda.clusters import cut, renumber, repulsion, split
from scml_kernels.cuda.contacts import contacts
from scml_kernels.cuda.contraction import contract, project
from scml_kernels.cuda.cores import cores
from scml_kernels.cuda.encoding import encode
from scml_kernels.cuda.flooding import flood
from scml_kernels.cuda.fragments import fragments
from scml_kernels.cuda.pairing import pair
from scml_kernels.cuda.propagation import move
