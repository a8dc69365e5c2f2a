"""Run by `helper.py`: compiles into the cache, beginning with what a first solve needs last."""

import gc

import numpy as np

from scml_kernels.backend import HOST
from scml_kernels.host.fm import fm_pass
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.propagation import shuffled, sweep
from scml_kernels.level import Index, Level


def compile_ahead() -> None:
    level = Level(np.array([0, 1, 2], Index), np.array([1, 0], Index), np.ones(2, np.int64))
    labels, nothing = np.arange(2, dtype=Index), HOST.nothing
    fm_pass(level, labels, labels.copy(), 1, 0)
    sweep(level, labels, nothing, shuffled(2, 0), np.ones(2, np.bool_), 0)
    HOST.cut(level, HOST.split(level, labels, nothing))
    HOST.cut_of_edges(np.zeros((1, 2), Index), np.ones(1), labels)
    HOST.pair(level, nothing, 0, 0)
    HOST.contract(level, contract_greedily(level, nothing))
    narrow = level._replace(weights=level.weights.astype(np.int32))  # a large level's, if whole
    HOST.cut(narrow, HOST.split(narrow, labels, nothing))


if __name__ == "__main__":
    gc.disable()
    compile_ahead()
