"""Programs that test_islands.py runs under mpiexec. Each asserts on every rank."""

import gc
import os
import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from mpi4py import MPI

from factories import assert_valid, grid_graph, random_graph
from scml_gpu import Graph, InputError, evolve, presets, solve
from scml_gpu.memetic import crew, gossip, problem, ranks, region_island, room, sharing
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.gossip import Gossip
from scml_gpu.memetic.population_island import PopulationIsland
from scml_gpu.memetic.region_island import RegionIsland
from scml_gpu.memetic.regions import Board
from scml_gpu.multilevel.incumbent import Incumbent

WORLD = MPI.COMM_WORLD
GRAPH = random_graph(1, n=3000, m=15000)


def before_each_generation(action):
    """Replace breeding, so that islands gain only by what they hear."""
    PopulationIsland._breed = lambda island, _: action(island) or time.sleep(0.005)
    PopulationIsland._fill = lambda _: None


def spread(folder):
    good, heard = evolve(*GRAPH, generations=30), []

    def listen(island):
        if island.incumbent.cut <= good.cut + 1e-9:
            heard.append(True)
            (folder / str(WORLD.rank)).touch()
        if len(list(folder.iterdir())) == WORLD.size:
            island.gossip.stop_all()

    def finish(gossip, finish=Gossip.finish):
        finish(gossip)
        gossip.comm.Barrier()
        assert not (gossip.sending or gossip.receiving or gossip.comm.Iprobe())
        gossip.comm.Barrier()

    before_each_generation(listen)
    Gossip.finish = finish
    initial = good.labels if WORLD.rank == WORLD.size - 1 else None
    graph = GRAPH if WORLD.rank == 0 else (None, None)
    result = evolve(*graph, time_limit=60, initial=initial, comm=WORLD)
    assert heard
    assert_valid(result, *GRAPH)
    assert len(set(WORLD.allgather((result.cut, result.labels.tobytes())))) == 1


def slow_rank(folder):
    def stall(island):
        while WORLD.rank == 1 and len(list(folder.iterdir())) < WORLD.size - 1:
            time.sleep(0.01)
        if WORLD.rank != 1 and island.generation == 49:
            (folder / str(WORLD.rank)).touch()

    before_each_generation(stall)
    assert_valid(evolve(*GRAPH, generations=50, comm=WORLD), *GRAPH)


def failing_rank(folder):
    before_each_generation(lambda island: WORLD.rank == 1 and island.generation == 3 and 1 / 0)
    evolve(*GRAPH, time_limit=np.inf, comm=WORLD)


def short_of_memory(folder):
    """Rank 1 finds no room for one array, in each place in turn, and both must hear of it."""

    def fail(*_, **__):
        raise MemoryError

    without_memory = SimpleNamespace(**vars(np) | {"empty": fail})
    changes = [(sharing, "mmap", SimpleNamespace(mmap=fail, ACCESS_COPY=0))]
    changes += [(gossip, "np", without_memory), (Gossip, "news", fail)]
    changes += [(Crew, "broadcast_array", fail), (Incumbent, "__enter__", fail)]
    for change in [*changes, (Incumbent, "result", fail)]:
        with patch.object(*change) if WORLD.rank else nullcontext(), pytest.raises(MemoryError):
            graph = (None, None) if WORLD.rank else GRAPH
            evolve(*graph, generations=5, comm=WORLD, checkpoint=folder / "saved")


def steered(folder):
    markers, lifted = np.arange(3000) % 50 * (np.arange(3000) < 200), ([(7, 2000)], [-3])
    given = {"markers": markers, "lifted": lifted} if WORLD.rank == 0 else {}
    result = evolve(*(GRAPH if given else (None, None)), generations=5, comm=WORLD, **given)
    assert len(set(result.labels[markers > 0])) == 49 and result.labels[1] == result.labels[51]


def shared_host(folder):
    with Crew(WORLD) as own:
        threads, turns = zip(*own.allgather(ranks.share_of_host(own)), strict=True)
    assert sum(threads) <= max(WORLD.size, ranks.share_of_host(Crew()).threads)
    assert turns == tuple(range(WORLD.size))


def list_shared_files():
    lines = Path("/proc/self/maps").read_text().splitlines()
    return {line.split()[4] for line in lines if "/scml-gpu-" in line}  # their inodes


def one_copy_a_host(folder):
    """The caller says how many hosts there are. Ids and all arrays go in many parts."""
    crew.PART, hosts, search, seen = 1000, int(os.environ["HOSTS"]), RegionIsland.search, []

    def watched(island, threads):
        assert not island.graph.level.weights.flags.owndata
        seen.extend(WORLD.allgather(list_shared_files()))
        search(island, threads)

    RegionIsland.search, (edges, weights) = watched, use_regions()
    for ids in (7 * edges, edges.astype(str).astype(object)):
        graph = Graph.from_edges(ids, weights, relabel=True)
        result = evolve(None if WORLD.rank else graph, generations=1, comm=WORLD)
        assert (result.node_ids == graph.node_ids).all() and result.cut <= solve(graph).cut
    graph = Graph.from_edges(edges, weights)
    del result, seen[:]
    evolve(None if WORLD.rank else graph, generations=1, comm=WORLD)
    assert set(map(len, seen)) == {1} and len(set.union(*seen)) == hosts
    gc.collect()
    assert not list_shared_files()


def no_shared_folder(folder):
    sharing.FOLDERS = (folder / "absent",)
    with nullcontext() if WORLD.rank else pytest.warns(RuntimeWarning, match="/dev/shm"):
        assert_valid(evolve(*GRAPH, generations=1, comm=WORLD), *GRAPH)


def too_little_memory(folder):
    room.host_memory_bytes = lambda: 1.5 * room.PROCESS_BYTES
    problem.share = None
    with pytest.raises(InputError, match=r"2 ranks .* 0\.20 GB, and it allows 0\.15 GB"):
        evolve(*use_regions(), comm=WORLD)


def use_regions():
    """Return a small image's graph, and let it count as large."""
    presets.Regions.EDGES, presets.SMALL_EDGES = 2000, 12
    presets.PRESETS["default"] = replace(presets.DEFAULT, small_edges=1000)
    return grid_graph(100, real=True, noise=120)


def regions_repeat(folder):
    """Ranks work on different regions, and neither their threads nor their pace changes that."""
    graph, breed, numbers = use_regions(), region_island.breed_region, []

    def watched(board, size, seed, number, workers):
        numbers.append(number)
        time.sleep(np.random.default_rng().random() / 50)
        return breed(board, size, seed, number, workers)

    region_island.breed_region = watched
    first, second = (evolve(*graph, generations=10, threads=each, comm=WORLD) for each in (1, 3))
    assert sorted(WORLD.allreduce(numbers)) == sorted(2 * list(range(10 * WORLD.size)))
    assert_valid(first, *graph)
    assert len(set(WORLD.allreduce([first.labels.tobytes(), second.labels.tobytes()]))) == 1
    assert first.cut < evolve(*graph, generations=10).cut
    initial = first.labels if WORLD.rank == 1 else None
    assert evolve(*graph, generations=0, initial=initial, comm=WORLD).cut <= first.cut


def regions_with_a_slow_rank(folder):
    """Rank 1 finishes no region, and yet the others merge theirs, until one of them fails."""
    graph, breed, merge, merged = use_regions(), region_island.breed_region, Board.merge, []

    def stall(board, size, seed, number, workers):
        if WORLD.rank == 1:
            workers.is_closing.wait()
        elif sum(merged) > 3 * presets.Regions.ROUND:
            raise OSError("enough")
        return breed(board, size, seed, number, workers)

    region_island.breed_region = stall
    Board.merge = lambda board, patches: merged.append(len(patches)) or merge(board, patches)
    with pytest.raises(OSError, match="enough"):
        evolve(*graph, time_limit=np.inf, comm=WORLD, checkpoint=folder)
    assert sum(merged) > 3 * presets.Regions.ROUND and (folder / "checkpoint.npz").exists()


def waiting_ranks_sleep(folder):
    """Rank 0 comes only when rank 1 has taken its longest nap."""
    crew.time = SimpleNamespace(sleep=lambda nap: time.sleep(nap) or (folder / str(nap)).touch())
    while WORLD.rank == 0 and not (folder / str(crew.LONGEST_NAP)).exists():
        time.sleep(0.01)
    evolve(*GRAPH, generations=0, comm=WORLD)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
