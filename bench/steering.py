"""What markers buy and cost, and lifted multicut beside bioimage-cpp."""

from functools import partial

import numpy as np
from bioimage_cpp.graph import UndirectedGraph
from bioimage_cpp.graph import lifted_multicut as peer
from scipy import sparse

import scml_gpu
from bench.graphs import cases
from bench.measure import cut_of, gain, header, once, row, side_by_side
from bench.volumes import flyem

MOST_EDGES = 30_000  # three steps then reach four million pairs


def errors_with_markers(options):
    volume, rng = flyem(), np.random.default_rng(0)
    places = rng.permutation(np.flatnonzero(volume.truth))
    header("Voxels marked from the truth", "Error", "Seconds")
    for count in (0, 30, 100, 300, 1000, 10_000):
        markers = np.zeros_like(volume.truth)
        markers.flat[places[:count]] = volume.truth.flat[places[:count]]
        segment = partial(
            volume.segment, markers=markers if count else None, threads=options.threads
        )
        run = side_by_side({"": segment}, options.repeats)[""]
        row(f"{count:,}", f"{volume.error(run.value):.2f}", f"{run.seconds:.2f}")


def cost_of_markers(options):
    """Ten thousand nuclei of 3×3 pixels."""
    (case,) = cases(["mosaic2m"])
    graph, rng = case.graph(), np.random.default_rng(0)
    width, markers = 2048, np.zeros(graph.n_nodes, np.uint32)
    corners = rng.integers(graph.n_nodes - 3 * width, size=10_000)
    for y, x in np.ndindex(3, 3):
        markers[corners + y * width + x] = np.arange(1, 10_001)
    solve = partial(scml_gpu.solve, graph, device=options.device, threads=options.threads)
    header("mosaic2m", "Seconds", "Cut")
    runs = side_by_side(
        {"free": solve, "10,000 markers": partial(solve, markers=markers)}, 1 + options.repeats
    )
    for name, run in runs.items():
        row(name, f"{run.seconds:.2f}", f"{run.value.cut:,.0f}")


def steps_away(n, edges, weights):
    """Edges two and three steps long, with noisy costs that lean to a free clustering."""
    near = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), (n, n)).tocsr()
    near = near + near.T + sparse.eye_array(n)
    far = sparse.triu((near @ near @ near > 0).astype(int) - (near > 0), 1).tocoo()
    pairs, labels = np.stack([far.row, far.col], 1), scml_gpu.solve(edges, weights).labels
    rng, lean = np.random.default_rng(0), np.where(np.equal(*labels[pairs].T), 0.5, -0.5)
    return pairs, (lean + rng.normal(size=len(pairs))) * np.abs(weights).sum() / len(pairs)


def problems(wanted):
    for case in cases(wanted or ["image-seg", "knott", "astronaut512", "ihc512"]):
        n, edges, weights = case.arrays()
        weights = weights.astype(float)
        if case.family == "pixel":  # the upper rows, since the peer needs minutes for all
            n, kept = n // 4, edges.max(axis=1) < n // 4
            is_own = np.isin(np.abs(edges[:, 0].astype(int) - edges[:, 1]), [1, 512])
            yield (
                case,
                n,
                edges[kept & is_own],
                weights[kept & is_own],
                (edges[kept & ~is_own], weights[kept & ~is_own]),
            )
        elif len(edges) < MOST_EDGES:
            yield case, n, edges, weights, steps_away(n, edges, weights)


def kernighan_lin(n, edges, weights, lifted):
    graph = UndirectedGraph.from_edges(n, edges.astype(np.uint64))
    objective = peer.LiftedMulticutObjective(
        graph, weights, lifted_uvs=lifted[0].astype(np.uint64), lifted_costs=lifted[1]
    )
    solver = peer.LiftedChainedSolvers(
        [peer.LiftedGreedyAdditiveMulticut(), peer.LiftedKernighanLinMulticut()]
    )
    run = once(lambda: solver.optimize(objective))
    inside = edges[np.equal(*run.value[edges].T)]  # it does not keep clusters connected
    joins = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), (n, n))
    return run._replace(value=sparse.csgraph.connected_components(joins, directed=False)[1])


def lifted_beside_the_peer(options):
    gains = []
    header(
        "Where the peer needs a second",
        "Lifted edges",
        "Its seconds",
        "Default's gain",
        "Times faster",
        "Strong's gain",
    )
    for case, n, edges, weights, lifted in problems(options.graphs):
        theirs, graph = (
            kernighan_lin(n, edges, weights, lifted),
            scml_gpu.Graph.from_edges(edges, weights, n_nodes=n),
        )
        solve = partial(scml_gpu.solve, graph, lifted=lifted, threads=options.threads)
        reference = cut_of(edges, weights, theirs.value) + cut_of(*lifted, theirs.value)
        gains.append(gain(solve(preset="strong").cut, reference))
        if theirs.seconds > 1:
            ours = once(solve)
            default = (
                f"{gain(ours.value.cut, reference):+.3f}%",
                f"{theirs.seconds / ours.seconds:.1f}",
            )
            row(
                case.name,
                f"{len(lifted[1]):,}",
                f"{theirs.seconds:.1f}",
                *default,
                f"{gains[-1]:+.3f}%",
            )
    header("Graphs", "`strong` is no worse on", "Its least gain")
    row(len(gains), sum(each >= 0 for each in gains), f"{min(gains):+.3f}%")


def run(options):
    if not options.graphs:
        errors_with_markers(options)
        cost_of_markers(options)
    lifted_beside_the_peer(options)
