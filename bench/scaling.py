"""Time and memory for each edge, on a huge image and on shapes that invite quadratic work."""

from functools import partial

import numpy as np
from scipy import ndimage, spatial, special

import scml_gpu
from bench.graphs import cases
from bench.measure import header, once, row, side_by_side

OFFSETS = [
    tuple(-step * (at == axis) for at in range(3)) for step in (1, 3, 9) for axis in range(3)
]
TILE, CELLS, NOISE = (122, 122, 122), 30, 1.1


def star(size, rng):
    leaves = np.arange(1, size)
    spokes, rim = np.stack([0 * leaves, leaves], 1), np.stack([leaves[:-1:8], leaves[1::8]], 1)
    return np.vstack([spokes, rim]), np.r_[rng.integers(1, 9, len(spokes)), np.full(len(rim), -4)]


def rising_path(size, rng):
    nodes = np.arange(size)
    return np.vstack([np.stack([nodes, nodes + 1], 1), [(0, size)]]), np.r_[nodes + 1, -size]


def dense(size, rng):
    edges = np.stack(np.triu_indices(int((2 * size) ** 0.5), 1), 1)
    return edges, rng.integers(-100, 101, len(edges))


def isolated_nodes(size, rng):
    return np.array([(0, size - 1)]), np.array([-1])


def power_law(size, rng):
    return (size // 5 * rng.random((size, 2)) ** 3).astype(int), rng.choice([1, 1, 1, -1], size)


def make_volume(copies):
    """Return uint8 affinities of convex cells under smooth noise, for a cube of repeated tiles."""
    rng, voxels = np.random.default_rng(0), np.indices(TILE).reshape(3, -1).T
    centres = rng.random((CELLS, 3)) * TILE
    cells = spatial.KDTree(centres, boxsize=TILE).query(voxels)[1].reshape(TILE)
    is_inside = np.stack([cells == np.roll(cells, np.negative(o), (0, 1, 2)) for o in OFFSETS])
    noise = ndimage.gaussian_filter(rng.normal(size=is_inside.shape), (0, 1, 1, 1), mode="wrap")
    tile = special.expit(np.where(is_inside, 3, -3) + NOISE * noise / noise.std())
    return np.tile((255 * tile).astype(np.uint8), (1, copies, copies, copies))


def solve_volumes(options):
    def solve(affinities):
        graph = scml_gpu.imaging.affinity_graph(affinities, OFFSETS)
        result = scml_gpu.solve(graph, device=options.device, threads=options.threads)
        return graph.n_edges, result.cut

    header("From affinities", "Edges", "Cut", "Seconds", "ns an edge", "Peak bytes an edge")
    solve(make_volume(1))  # compiles
    for copies in (2, 4):
        (m, cut), seconds, megabytes = once(partial(solve, make_volume(copies)))
        figures = f"{seconds:.1f}", f"{1e9 * seconds / m:.0f}", f"{1e6 * megabytes / m:.1f}"
        row(f"{copies * TILE[0]}³ voxels", f"{m:,}", f"{cut:,.0f}", *figures)


def run(options):
    def fastest(edges, weights):
        solve = partial(
            scml_gpu.solve, edges, weights, device=options.device, threads=options.threads
        )
        return side_by_side({"": solve}, options.repeats)[""]

    header("From arrays", "Edges", "Cut", "Seconds", "ns an edge", "Peak bytes an edge")
    for case in cases(options.graphs or ["mosaic2m", "mosaic20m"]):
        _, edges, weights = case.arrays()
        (result, seconds, megabytes), m = fastest(edges, weights), len(edges)
        row(
            case.name,
            f"{m:,}",
            f"{result.cut:,.0f}",
            f"{seconds:.1f}",
            f"{1e9 * seconds / m:.0f}",
            f"{1e6 * megabytes / m:.1f}",
        )
    solve_volumes(options)

    header("Shape", "Cut at size 400,000", "Seconds", "Cut at 4,000,000", "Seconds", "Ratio")
    for shape in (star, rising_path, dense, isolated_nodes, power_law):
        runs = [fastest(*shape(size, np.random.default_rng(0))) for size in (400_000, 4_000_000)]
        cells = [text for run in runs for text in (f"{run.value.cut:,.0f}", f"{run.seconds:.2f}")]
        row(shape.__name__.replace("_", " "), *cells, f"{runs[1].seconds / runs[0].seconds:.0f}")
