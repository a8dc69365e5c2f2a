"""From a prediction to labels. Python, the command and the widget all come in by `segment`."""

from functools import partial
from typing import NamedTuple

from scml_gpu.imaging import diagnostics
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.execution import open_workspace
from scml_gpu.imaging.options import (
    ExecutionOptions,
    Segmentation,
    SegmentOptions,
    SolverOptions,
    SolveStats,
)
from scml_gpu.imaging.prediction.affinities import (
    PredictedAffinities,
)
from scml_gpu.imaging.prediction.source import Images
from scml_gpu.imaging.settling import read_affinities
from scml_gpu.imaging.stages import superpixels
from scml_gpu.imaging.stages.block_edges import GroupGraph, sum_edges_between_blocks
from scml_gpu.imaging.stages.block_multicut import Multicut, solve_blocks
from scml_gpu.imaging.stages.block_solver import choose_block_solver, is_hasty
from scml_gpu.imaging.stages.components import split_segments
from scml_gpu.imaging.stages.fill import collect_labels, fill_unassigned, plan_fill
from scml_gpu.imaging.stages.global_multicut import solve_reduced_graph, summarise
from scml_gpu.imaging.stages.markers import Marks, obey_markers
from scml_gpu.imaging.stages.numbering import FinalLabels, number_segments
from scml_gpu.imaging.stages.records import MULTICUT
from scml_gpu.imaging.stages.seams import mend_seams
from scml_gpu.imaging.stages.size_filter import drop_small_segments
from scml_gpu.imaging.stages.unreached import find_unreached
from scml_gpu.imaging.stages.write import write_labels
from scml_gpu.imaging.work_folder.manifest import Job
from scml_gpu.runtime.arrays import gpu_of, hand_back, working_on
from scml_kernels.level import Labels
from scml_kernels.voxels import UNASSIGNED


class _Outcome(NamedTuple):
    labels: FinalLabels
    stats: SolveStats
    units: int  # how many pixels or superpixels there were to cluster


def segment(
    images: Images, options: SegmentOptions, solver: SolverOptions, execution: ExecutionOptions
) -> Segmentation:
    """Settle what the options leave open, warn of wrong input, and run the stages."""
    with (
        working_on(gpu_of(images.input.array)),
        open_workspace(images, solver, execution) as workspace,
    ):
        images = images.share(workspace.executor)
        affinities, options = read_affinities(images, options, workspace.executor)
        diagnostics.warn_of_input(images, affinities, workspace.executor)
        job = Job(images, affinities, options, solver)
        if execution.announce:
            execution.announce(affinities.is_inverted)
        return workspace.run(job, lambda run: _run_stages(run, job, execution))


def _run_stages(run: BlockwiseRun, job: Job, execution: ExecutionOptions) -> Segmentation:
    labels, stats, units = (_label_superpixels if job.images.superpixels else _label_voxels)(
        run, job
    )
    image = write_labels(run, labels, execution.out, execution.labels_before)
    if execution.out is None:
        image = hand_back(gpu_of(job.images.input.array), image, image.dtype)
    diagnostics.warn_if_wrong(job, labels.highest, units)
    device, is_inverted = run.context.backend.name, job.affinities.is_inverted
    return Segmentation(image, labels.highest, stats, device, run.clock.seconds, is_inverted)


def _label_voxels(run: BlockwiseRun, job: Job) -> _Outcome:
    images, affinities, options, solver = job
    block_solver = choose_block_solver(solver, run.blocking)
    problem = Multicut(MULTICUT, affinities, images.markers, block_solver, is_hasty(solver))

    blocks = solve_blocks(run, problem, run.all_tiles)
    graph = sum_edges_between_blocks(run, problem, blocks)
    segments = solve_reduced_graph(run, problem, graph, solver.label, partial(_amend, affinities))
    stats = summarise(segments.lookup, affinities.unit)
    if options.split:
        segments = split_segments(run, problem, blocks, segments)
    kept = drop_small_segments(run, segments, options.min_size, bool(images.markers))
    filled = fill_unassigned(run, kept, blocks, plan_fill(affinities, options, images.markers))
    unreached = None if options.background else find_unreached(run, filled, blocks, affinities.rule)
    labels = number_segments(run, filled, len(kept.lookup.sizes), unreached, options.min_size)
    return _Outcome(labels, stats, int(kept.lookup.sizes[UNASSIGNED:].sum()))


def _amend(
    affinities: PredictedAffinities, graph: GroupGraph, labels: Labels, marks: Marks | None
) -> Labels:
    labels = mend_seams(graph, labels, int(affinities.costs.max()))
    return obey_markers(graph.contract, labels, marks) if marks else labels


def _label_superpixels(run: BlockwiseRun, job: Job) -> _Outcome:
    images, affinities, options, solver = job
    assert images.superpixels

    nodes = superpixels.find_superpixels(run, affinities, images.superpixels, images.markers)
    edges = superpixels.sum_superpixel_edges(run, affinities, nodes)
    segments = superpixels.solve_superpixels(run, affinities, nodes, edges, options, solver)
    stats = superpixels.summarise_superpixels(segments.lookup)
    labels = number_segments(run, collect_labels(run, segments), len(segments.lookup.sizes))
    return _Outcome(labels, stats, stats.nodes)
