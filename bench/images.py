"""From arrays to label images, beside elf and bioimage-cpp."""

import warnings
from functools import partial

import h5py
import numpy as np
import tifffile
from bioimage_cpp.segmentation import mutex_watershed
from elf.segmentation import features, multicut
from scipy import ndimage
from skimage.metrics import variation_of_information

import scml_gpu
from bench import peers
from bench.graphs import DATA
from bench.measure import header, once, row, side_by_side
from scml_gpu import imaging
from scml_gpu.graph.public import as_signed

OFFSETS = [(-1, 0), (0, -1), (-4, 0), (0, -4), (-16, 0), (0, -16)]
STRIDES = (2, 2)


def volumes():
    """Name, boundaries, superpixels and the publishers' ground truth."""
    folder = DATA / "images" / "gala"
    if folder.exists():
        yield (
            "gala",
            *(h5py.File(folder / f"train-{n}.lzf.h5")["stack"][:] for n in ("p1", "ws", "gt")),
        )
        names = ("probabilities", "fragments", "labels")
        inside, *rest = (tifffile.imread(folder / "snemi-mini" / f"train-{n}.tif") for n in names)
        yield "snemi-mini", 1 - inside.astype(np.float32) / 255, *rest


def error(truth, labels):
    return (
        f"{variation_of_information(truth, labels.astype(np.int64), ignore_labels=[0]).sum():.3f}"
    )


def elf_pipeline(boundaries, superpixels, beta):
    superpixels = superpixels.astype(np.uint32)
    graph = features.compute_rag(superpixels, n_threads=2)
    means = features.compute_boundary_mean_and_length(graph, superpixels, boundaries, n_threads=2)[
        :, 0
    ]
    labels = multicut.multicut_kernighan_lin(graph, multicut.compute_edge_costs(means, beta=beta))
    return features.project_node_labels_to_pixels(graph, superpixels, labels, n_threads=2)


def cells(shape=(1024, 2048), count=2000):
    """Random cells, and affinities of them under blotchy noise."""
    rng, seeds = np.random.default_rng(0), np.zeros(shape, np.int64)
    seeds.flat[rng.choice(seeds.size, count, replace=False)] = np.arange(1, count + 1)
    truth = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]
    same = np.stack([truth == np.roll(truth, np.negative(o), (0, 1)) for o in OFFSETS])
    noise = ndimage.gaussian_filter(rng.normal(size=same.shape), (0, 1.5, 1.5))
    logits = np.where(same, 2, -2) + 1.6 * noise / noise.std()
    return truth, (1 / (1 + np.exp(-logits))).astype(np.float32)


def run(options):
    warnings.filterwarnings("ignore", "the result is one segment")  # the table shows it
    header(
        "Volume", "β", "Error", "elf's error", "Milliseconds", "elf's", "Error with own watershed"
    )
    for name, boundaries, superpixels, truth in volumes():
        for beta in (0.5, 0.3, 0.1):
            segment = partial(
                imaging.segment_boundaries, boundaries, beta=beta, threads=options.threads
            )
            solvers = {
                "ours": partial(segment, superpixels=superpixels),
                "elf": partial(elf_pipeline, boundaries, superpixels, beta),
            }
            runs = side_by_side(solvers, 2 + options.repeats).values()
            times = (f"{1e3 * run.seconds:.0f}" for run in runs)
            row(
                name,
                beta,
                *(error(truth, run.value) for run in runs),
                *times,
                error(truth, segment()),
            )

    truth, affinities = cells()
    graph = imaging.affinity_graph(affinities, OFFSETS, strides=STRIDES)
    settings = {"device": options.device, "threads": options.threads}
    repelling = np.concatenate([affinities[:2], 1 - affinities[2:]])
    solvers = {
        "`segment_affinities`": partial(
            imaging.segment_affinities, affinities, OFFSETS, strides=STRIDES, **settings
        ),
        "`solve` alone": lambda: scml_gpu.solve(graph, **settings).labels,
    }
    runs = side_by_side(solvers, 1 + options.repeats)
    runs["mutex watershed"] = once(lambda: mutex_watershed(repelling, OFFSETS, 2, strides=STRIDES))
    if options.slow:
        runs["GAEC"] = once(peers.gaec(graph.n_nodes, *as_signed(graph).edge_list()))
    header("2 M pixels, six offsets", "Seconds", "Cut", "Error")
    for name, run in runs.items():
        cut = scml_gpu.edge_cut(graph, run.value.ravel())
        row(name, f"{run.seconds:.2f}", f"{cut:,.0f}", error(truth, run.value.reshape(truth.shape)))
