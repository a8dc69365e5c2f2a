"""What all ranks search on: rank 0 prepares it, and each host gets one copy."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.graph.constraints import Constraints, apply_constraints, validate_constraints
from scml_gpu.graph.public import open_input
from scml_gpu.graph.signed import SignedGraph, build_graph
from scml_gpu.memetic.budget import Budget
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.keeping import Keeper
from scml_gpu.memetic.ranks import Share, share_of_host
from scml_gpu.memetic.regions import choose_region_edges
from scml_gpu.memetic.room import check_room_on_hosts, estimate_needs
from scml_gpu.memetic.sharing import flatten, share
from scml_gpu.multilevel.options import Options, check_bound, warn_if_nothing_repels
from scml_gpu.runtime.devices import run_in_place, thread_count
from scml_gpu.runtime.files import PathLike
from scml_kernels.backend import Backend, fused
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Level


class Plan(NamedTuple):
    options: Options
    budget: Budget
    initial: Any = None
    checkpoint: PathLike | None = None
    markers: Any = None
    lifted: Any = None
    n_nodes: int | None = None
    keepers: tuple[Keeper, ...] = ()  # besides the checkpoint
    answers_all_ranks: bool = True  # if not, only rank 0 needs the node ids and the result


class Common(NamedTuple):
    """What is the same on all ranks. It is on the host."""

    plain: SignedGraph  # as the caller gave it
    graph: SignedGraph  # with the constraints built in
    region_edges: int | None  # if the graph has regions
    rows: Level | None  # canonical, if it has none


class Problem(NamedTuple):
    common: Common
    constraints: Constraints  # on rank 0
    input_gpu: int | None
    share: Share  # with the threads that the caller has asked for, if any
    started: float


class Given(NamedTuple):
    graph: SignedGraph
    constraints: Constraints
    gpu: int | None


def share_problem(crew: Crew, plan: Plan, graph: Any, weights: Any = None) -> Problem:
    """The graph of rank 0 counts. Any other rank's is only compared with it."""
    part = share_of_host(crew)
    started, part = time.perf_counter(), part._replace(threads=plan.options.threads or part.threads)
    given = None if graph is None and crew.rank else _build(plan, graph, weights, part.threads)
    summaries = crew.allgather(given and _summarize(given.graph))
    if len(set(filter(None, summaries))) > 1:
        raise InputError(
            "the ranks were given different graphs: pass the same, or None on all but rank 0"
        )
    gpu = given.gpu if given else None
    if given is None or crew.rank:
        del given
        check_room_on_hosts(crew, None, part.threads)
        return Problem(share(crew, []), Constraints(), gpu, part, started)
    common = _prepare(plan, given)
    if crew.size > 1:
        parts = flatten(_strip(common, plan.answers_all_ranks))
        size = sum(each.nbytes for each in parts)
        needs = estimate_needs(common.graph.level, common.region_edges, size)
        check_room_on_hosts(crew, needs, part.threads)
        common = share(crew, parts)
        plain, whole = (replace(each, ids=given.graph.ids) for each in common[:2])
        common = common._replace(plain=plain, graph=whole)
    return Problem(common, given.constraints, gpu, part, started)


def _build(plan: Plan, graph: Any, weights: Any, threads: int) -> Given:
    opened = open_input(graph, weights, plan.n_nodes)

    def build(backend: Backend) -> Given:
        source = opened.validate(backend)
        constraints = validate_constraints(source, plan.markers, plan.lifted)
        plain = source if isinstance(source, SignedGraph) else build_graph(source, backend)
        return Given(plain, constraints, opened.gpu)

    return run_in_place(opened.gpu, threads, build)


def _summarize(graph: SignedGraph) -> tuple[int, int, int]:
    return graph.n_nodes, graph.n_edges, graph.integer_repulsion


def _prepare(plan: Plan, given: Given) -> Common:
    options, plain = plan.options, given.graph.on_host()
    check_bound(options, given.constraints)
    whole = apply_constraints(plain, given.constraints, fused(thread_count(options.threads)))
    if options.expects_repulsion:
        warn_if_nothing_repels(whole)
    region_edges = None if options.preset.is_published else choose_region_edges(whole.level)
    return Common(
        plain, whole, region_edges, None if region_edges else canonicalize(whole.expand())
    )


def _strip(common: Common, keeps_ids: bool) -> Common:
    """Leave out what has served its purpose, and with it any copy that a graph has on a GPU."""
    plain, whole = (
        replace(each, dropped_edges=None, lifted=None, ids=each.ids if keeps_ids else None)
        for each in common[:2]
    )
    return common._replace(plain=plain, graph=whole)
