"""The connected components of a label volume, as a multicut in which all edges attract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.operations import find_components
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.label_volume import LabelVolume, read_box
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records
from scml_gpu.imaging.prediction.affinities import NEAREST, BlockAffinities, BlockReader
from scml_gpu.imaging.prediction.source import Source
from scml_gpu.imaging.stages.block_edges import GroupGraph, sum_edges_between_blocks
from scml_gpu.imaging.stages.block_multicut import (
    BlockSolution,
    FragmentGraph,
    Multicut,
    solve_blocks,
)
from scml_gpu.imaging.stages.global_multicut import solve_reduced_graph
from scml_gpu.imaging.stages.markers import Marks, join_by_markers
from scml_gpu.imaging.stages.records import SPLIT, BlockGroups, MulticutStages, SolvedSegments
from scml_kernels.backend import SERIAL, Backend
from scml_kernels.level import Index, Labels
from scml_kernels.voxels import FIRST_LABEL, KEPT, MAX_AFFINITY, MergeRule


@dataclass(frozen=True)
class EqualNeighbours:
    """Affinities that connect the nearest neighbours which have the same label."""

    read_labels: Callable[[TaskContext, Box], Labels]
    blocks: Records[BlockGroups]
    original_rule: MergeRule
    offsets, walls = NEAREST, None
    costs = np.tile(np.sign(np.arange(MAX_AFFINITY + 1, dtype=np.int32)), (3, 1))

    @property
    def rule(self) -> MergeRule:
        """Any edge that is there joins its voxels."""
        return self.original_rule._replace(attracts=1, merge_threshold=1)

    def open_tile(self, context: TaskContext, tile: Box) -> BlockReader:
        """Load a tile's labels, and return the function that reads its blocks."""
        xp, wide = context.backend.xp, tile.grow((1, 1, 1))
        image = self.read_labels(context, wide)
        nearest = read_box(context, lambda number: self.blocks[number].nearest, tile)

        def read_block(block: Box) -> BlockAffinities | None:
            own = image[block.within(wide)]
            if not own.any():  # waits
                return None
            is_equal = [own == image[block.shift(offset).within(wide)] for offset in NEAREST]
            # The true affinities, so that each component knows how confident it is.
            values = xp.maximum(nearest[(slice(None), *block.within(tile))], 1)
            values *= xp.stack(is_equal) & (own >= FIRST_LABEL)
            return BlockAffinities(values, xp.minimum(own, KEPT).astype(xp.uint8))

        return read_block


def split_segments(
    run: BlockwiseRun, problem: Multicut, blocks: Records[BlockGroups], segments: LabelVolume
) -> LabelVolume[SolvedSegments]:
    """Split the segments that only long-range edges hold together. Equal markers stay joined."""
    equal = EqualNeighbours(segments.read, blocks, problem.affinities.rule)
    return label_components(run, SPLIT, equal, run.all_tiles, problem.markers)


def label_components(
    run: BlockwiseRun,
    stages: MulticutStages,
    equal: EqualNeighbours,
    tiles: Sequence[int],
    markers: Source | None = None,
) -> LabelVolume[SolvedSegments]:
    """Label the connected components in these tiles. Those with equal markers are joined."""
    problem = Multicut(stages, equal, markers, _label_blocks)
    blocks = solve_blocks(run, problem, tiles)
    graph = sum_edges_between_blocks(run, problem, blocks)
    return solve_reduced_graph(run, problem, graph, _label_graph, _join_equal_markers)


def _label_blocks(backend: Backend, fragments: FragmentGraph) -> BlockSolution:
    level = fragments.level
    components = backend.split(level, backend.xp.zeros(level.n_nodes, Index), backend.nothing)
    coarse, labels = backend.contract(level, components, False)
    leaders = np.arange(coarse.n_nodes, dtype=Index)
    return BlockSolution(SERIAL.level_to_device(coarse), SERIAL.to_device(labels), leaders)


def _label_graph(graph: EdgeList) -> Labels:
    return find_components(graph.n_nodes, graph.edges)


def _join_equal_markers(graph: GroupGraph, labels: Labels, marks: Marks | None) -> Labels:
    return join_by_markers(labels, marks.numbers) if marks else labels
