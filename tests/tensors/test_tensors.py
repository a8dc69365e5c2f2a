"""Graphs and images as PyTorch holds them."""

import pytest
import torch

from factories import lattice
from scml_gpu import InputError, imaging, solve

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")

EDGES, WEIGHTS = [(0, 1), (1, 2), (0, 2), (2, 3)], [2.0, -3.0, 1.0, 4.0]


def test_tensors():
    weights = torch.tensor(WEIGHTS, requires_grad=True).bfloat16()
    assert solve(torch.tensor(EDGES), weights).cut == -2
    assert imaging.segment_boundaries(torch.tensor(lattice() / 255).bfloat16()).max() == 6
    upper = torch.sparse_coo_tensor(torch.tensor(EDGES).T, weights, (5, 5))
    for matrix in (upper, upper + upper.T, upper.float().to_sparse_csr(), upper.to_dense()):
        assert solve(matrix).labels.tolist() == [0, 0, 1, 1, 2] and solve(matrix).cut == -2
    with pytest.raises(InputError, match="square"):
        solve(torch.ones(2, 3).to_sparse())
