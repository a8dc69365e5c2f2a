"""Whether the ranks of each host fit its memory. docs/evolve.md gives users these numbers."""

from typing import NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.memetic.crew import Crew
from scml_gpu.runtime.machine import host_memory_bytes, memory_bytes
from scml_kernels.stencil import AnyLevel, Stencil

# From `python -m bench islands`, rounded down so that no run is refused which would fit.
PROCESS_BYTES = 100e6
BOARD_BYTES_A_NODE, REGION_BYTES_AN_EDGE = 4, 100  # for each rank, and for each of its threads
STRONG_BYTES_AN_EDGE, STRONG_BYTES_AN_EDGE_IN_ROWS = 10, 30  # on rank 0
POPULATION_BYTES_AN_EDGE = 50  # for each rank, on a graph without regions


class Needs(NamedTuple):
    """Bytes."""

    host: float
    rank: float
    thread: float
    first_rank: float  # besides


def estimate_needs(level: AnyLevel, region_edges: int | None, shared_bytes: int) -> Needs:
    if region_edges is None:
        return Needs(shared_bytes, PROCESS_BYTES + POPULATION_BYTES_AN_EDGE * level.n_edges, 0, 0)
    rate = STRONG_BYTES_AN_EDGE if isinstance(level, Stencil) else STRONG_BYTES_AN_EDGE_IN_ROWS
    own = PROCESS_BYTES + BOARD_BYTES_A_NODE * level.n_nodes
    return Needs(shared_bytes, own, REGION_BYTES_AN_EDGE * region_edges, rate * level.n_edges)


def count_regions_at_once(threads: int, region_edges: int) -> int:
    """Give each thread a region, as far as half the memory holds them."""
    fitting = memory_bytes() / 2 // (REGION_BYTES_AN_EDGE * region_edges)
    return int(max(1, min(threads, fitting)))


def check_room_on_hosts(crew: Crew, needs: Needs | None, threads: int) -> None:
    """Refuse on all ranks if any host is too small for the needs that rank 0 has estimated."""
    needs = crew.broadcast(needs)
    everyone = crew.allgather((crew.leader, threads, host_memory_bytes()))
    for leader in sorted({each[0] for each in everyone}):
        counts, memory = [each[1] for each in everyone if each[0] == leader], everyone[leader][2]
        each_rank = needs.rank + needs.thread * max(counts)
        # `strong` has ended by the time that the boards and the regions take their memory.
        solving = len(counts) * PROCESS_BYTES + needs.first_rank * (leader == 0)
        if (total := needs.host + max(len(counts) * each_rank, solving)) > memory:
            raise InputError(
                f"the {len(counts)} ranks on the host of rank {leader} need at least "
                f"{total / 1e9:,.2f} GB, and it allows {memory / 1e9:,.2f} GB: the graph takes "
                f"{needs.host / 1e9:,.2f} GB once, and each rank {each_rank / 1e9:,.2f} GB. Start "
                "fewer ranks on each host, or ask for more memory"
            )
