"""Small runs of everything, so that the kernels are compiled once and not on every rank."""

import warnings
from dataclasses import replace

import numpy as np

from scml_gpu import imaging
from scml_gpu.bounds.bound import lower_bound
from scml_gpu.cli.samples import make_hub_graph, make_image_graph
from scml_gpu.graph.public import as_signed
from scml_gpu.memetic.budget import validate_budget
from scml_gpu.memetic.checkpoint import fingerprint
from scml_gpu.memetic.evolution import evolve_with
from scml_gpu.memetic.problem import Plan
from scml_gpu.multilevel.options import validate_options
from scml_gpu.solver import solve

LARGE_SIDE = 360  # of an image that is large enough to have regions


def compile_all() -> None:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        _graphs()
        _images()


def _graphs() -> None:
    rng, options = np.random.default_rng(0), validate_options("strong", device="cpu")
    as_large = options._replace(preset=replace(options.preset, small_edges=20))
    for n, m in ((150, 500), (20, 300)):  # sparse and dense
        edges, weights = rng.integers(n, size=(m, 2)), rng.normal(size=m)
        for each in (weights, np.sign(weights)):
            for chosen in (options, as_large):
                evolve_with(Plan(chosen, validate_budget(None, 30), np.arange(n) % 3), edges, each)
            lower_bound(edges, each, time_limit=60)
    solve(edges[:30], weights[:30], lifted=(edges[30:], weights[30:]), device="cpu")
    pixels, costs = make_image_graph(LARGE_SIDE)
    wholes = [np.rint(scale * costs).astype(int) for scale in (10, 1e3, 1e5)]  # each plane type
    shuffled = rng.permutation(LARGE_SIDE**2)[pixels]  # which takes rows
    images = [(pixels, each) for each in (costs, *wholes)]
    for image in (*images, (shuffled, costs), (shuffled, wholes[0])):
        evolve_with(Plan(options._replace(threads=2), validate_budget(None, 1)), *image)
        fingerprint(as_signed(*image))
    for image in images:
        solve(*image, preset="strong", device="cpu", threads=2)
        as_signed(*image).expand()  # as an image needs that is too small for regions
    hubs, signs = make_hub_graph(len(pixels))
    solve(hubs, signs / 3, device="cpu", threads=2)  # some steps only serve threads
    # A dense graph's matrix has 16, 32 or 64 bits; this is the middle one.
    evolve_with(Plan(options, validate_budget(None, 1)), edges, np.rint(1e5 * weights))


def _images() -> None:
    walls = np.random.default_rng(0).uniform(0, 0.7, (8, 200, 400)).astype(np.float32)
    walls[:, 30:60] = 1
    imaging.segment_boundaries(walls, device="cpu")
    imaging.segment_boundaries(walls[0], superpixels=walls[1] > 0.3, device="cpu")
    imaging.affinity_graph(walls[:2], [(0, 1), (1, 0)])
