"""What the solver does to which graph, and every tuning constant of multilevel/ and memetic/.

A preset's table has a row of passes for each kind of graph. The first row whose traits the graph
has is run, from left to right. multilevel/traits.py finds the traits, multilevel/passes.py has the
function of each pass, and multilevel/search.py the loop.
"""

import math
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import NamedTuple

from scml_gpu.errors import InputError


class Trait(Flag):
    """A property of the whole graph."""

    NONE = 0
    TINY = auto()  # it has so few nodes that the calls of a cycle would outlast its work
    SMALL = auto()  # it has few enough edges to be solved one node at a time
    DENSE = auto()  # its nodes have edges to many of the others
    HUBS = auto()  # some node has many times the mean degree
    GRID = auto()  # its edges repeat a few offsets, as those of an image do
    STENCIL = auto()  # it is a grid, and is held as planes
    LIFTED = auto()


# Tabu search sees the graph as a matrix, so on dense graphs it wins for longer.
TINY_NODES, TINY_DENSE_NODES = 32, 128
# With lifted edges, splitting the clusters on every level makes a node cost this many edges.
EDGES_A_LIFTED_NODE = 10
# A node of a dense graph has, on average, this many neighbours or this share of all nodes.
DENSE_DEGREE, DENSE_SHARE = 100, 0.25
HUB_DEGREE = 50  # times the mean
LEAST_FILL = 1 / 8  # of a grid's planes; emptier ones take about as long as rows
SMALL_EDGES = 300_000

# A pass is repeated only while it gains this share of the negative weights.
LEAST_GAIN = 0.0005
# A large graph is coarsened to this share of `small_edges`, to keep the serial work small. With a
# share of 1, images would be cut 0.06% lower.
COARSE_SHARE = 0.27
# A cycle that improves a clustering stops at this share of the graph, so that greed sees more.
IMPROVING_SHARE = 0.25
DOUBTFUL_SHARE = 0.4  # of the edges
STALLED_SHARE = 0.9  # a level that keeps more of its nodes has stalled, and counts as small
# The rounds of a fresh start; with fewer, a loosely held group may be lost in a large cluster.
COARSENING_SWEEPS = 5
FM_PATIENCE = 15  # moves without gain; the paper's value
TABU_MOVES = 2  # for each node
BRIDGING_ROUNDS = 3

# A stencil's calm pixels join within cells of this side, by the number of axes. Twice as much
# loses up to 0.5%.
CELL_SIDES = 64, 8, 4
FRAGMENT_ROUNDS = 2  # a third costs what it saves
STENCIL_COARSE_SHARE = 0.12  # in place of COARSE_SHARE, since the rest of its solve is so quick
HEATS = 0.55, 0.3, 0, 0, 0  # by round of its refinement, as shares of a typical weight

# Noise and temperatures are shares of a typical node's attraction.
NOISE, TEMPERATURE = 0.25, 0.25
COOLED = 0.3  # annealing ends at this share of its first temperature; refinement does the rest
FROZEN = 0.06  # or at this temperature, if it has a table of connections
SWEEPS, DENSE_SWEEPS = 20, 500  # a sweep over a matrix is cheap enough for many more
SWEEPS_FADE = 3  # each finer level is annealed this many times more briefly
QUENCHING_SWEEPS = 10  # at no heat, after which no single move gains
SPARE_COLOURS = 2  # beyond the number of clusters


class Pass(NamedTuple):
    name: str  # of its function in multilevel/passes.py
    # It runs only while the z-value, the cut's distance from the lower bound, lies between these.
    above: float = 0.0
    below: float = math.inf
    needs: Trait = Trait.NONE
    is_for_small_levels: bool = False  # on others it gains too little for its serial work
    most_runs: int = 1
    # By large level of rows, the last for all further ones: pairs gather nodes this many steps
    # away, or with 0 get a round of moves. Gathering is cheaper, and cuts worse.
    reaches: tuple[int, ...] = (0,)
    calm_from: float = 0.0  # a pixel with an edge below this many typical weights is not calm
    depth: int = 1  # annealing begins this many levels down
    # For `search_cores`: a node stays with its cluster if it is held this many times as strongly
    # as it is pushed, and the rest gets the passes `inner`. If more than DOUBTFUL_SHARE is left,
    # communities may have to move that their cores would hide: the graph then gets any `whole`.
    firmness: int = 0
    inner: tuple["Pass", ...] = ()
    whole: tuple["Pass", ...] = ()


Passes = tuple[Pass, ...]
Table = tuple[tuple[Trait, Passes], ...]

# Global search gains 1% on social graphs, and 0.15% on images for half as much time again. So it
# pays only FAR from the bound, or where a hasty first contraction has erred. NEAR the bound, as on
# connectomes, little is in doubt.
NEAR, FAR = 0.02, 0.14


def _focus(*passes: Pass) -> Passes:
    """Run these on the graph, or if it is near its bound with each cluster's core as one node."""
    on_graph = (each._replace(above=max(each.above, NEAR)) for each in passes)
    return *on_graph, Pass("search_cores", below=NEAR, firmness=7, inner=passes)


def _cycle_and_search(reaches: tuple[int, ...], above: float, inner: Pass, whole: Pass) -> Passes:
    doubts = Pass("search_cores", above, firmness=4, inner=(inner,), whole=(whole,))
    return Pass("parallel_cycle", reaches=reaches), doubts, BRIDGES


TABU, GREEDY, PROPAGATION = Pass("tabu_search"), Pass("greedy_cycle"), Pass("propagation_cycle")
SEARCH_ONCE, SEARCH_TWICE, SEARCH = (Pass("global_search", most_runs=runs) for runs in (1, 2, 5))
BRIDGES = Pass("add_bridges", needs=Trait.LIFTED)
SMALL = GREEDY, *_focus(PROPAGATION, SEARCH._replace(above=FAR)), BRIDGES
# With 0, borders that run through open interior would cost up to 1% more, as on plant roots.
STENCIL_CYCLE = Pass("parallel_cycle", calm_from=0.2)
FINE_CYCLE = Pass("parallel_cycle", calm_from=math.inf)
STENCIL_SEARCH = Pass("search_cores", FAR, firmness=4, inner=(SEARCH_ONCE,))

DEFAULT_TABLE: Table = (
    (Trait.TINY, (TABU,)),
    (Trait.SMALL, SMALL),
    # Far from the bound, borders may have to run through calm pixels.
    (Trait.STENCIL, (STENCIL_CYCLE, FINE_CYCLE._replace(above=FAR), STENCIL_SEARCH)),
    # Only sequential moves make headway.
    (Trait.DENSE, _cycle_and_search((2, 0), NEAR, GREEDY, GREEDY)),
    # Rounds of moves would shrink it too slowly, and global search mends what haste costs.
    (Trait.HUBS, _cycle_and_search((4,), NEAR, SEARCH_ONCE, SEARCH._replace(reaches=(4,)))),
    # Its weights vary smoothly, so the first contraction seldom errs.
    (Trait.GRID, _cycle_and_search((2, 0), FAR, SEARCH_TWICE, SEARCH_TWICE)),
    (Trait.NONE, _cycle_and_search((2, 0), NEAR, SEARCH, SEARCH)),
)


# Further cycles, each of which is fused with the best. Unlike ones err differently.
FRESH_CYCLES = tuple(Pass("parallel_cycle", reaches=each) for each in ((8, 4, 0), (0,), (8, 0)))
FRESH_STENCIL_CYCLES = (
    FINE_CYCLE,
    *(cycle._replace(calm_from=at) for cycle, at in zip(FRESH_CYCLES, (0.8, 0.5, 0), strict=True)),
    FINE_CYCLE._replace(above=FAR, most_runs=2),
)


def _strengthen(traits: Trait, passes: Passes) -> Passes:
    """Return a row of `strong`, which goes on from the default's row and so can only gain."""
    if traits & (Trait.TINY | Trait.SMALL):
        return *passes, *_focus(*(Pass("anneal"), Pass("noisy_greedy")) * 2, SEARCH_ONCE), BRIDGES
    fresh = FRESH_STENCIL_CYCLES if Trait.STENCIL in traits else FRESH_CYCLES
    anneal = Pass("anneal", depth=3, is_for_small_levels=True)
    inner = anneal, GREEDY if Trait.DENSE in traits else SEARCH
    return *passes, *fresh, Pass("search_cores", firmness=6, inner=inner), BRIDGES


STRONG_TABLE: Table = tuple((traits, _strengthen(traits, row)) for traits, row in DEFAULT_TABLE)


@dataclass(frozen=True)
class Preset:
    table: Table = DEFAULT_TABLE
    # The sequential strategy takes about a microsecond an edge, and cuts better than synchronous
    # rounds. So a graph of this many edges is small, and gets nothing else.
    small_edges: float = SMALL_EDGES
    refining_rounds: int = 3  # on each large level
    refining_sweeps: int = 3  # on each small one, before FM
    # As published, there is no pairing; refinement visits all nodes in random order, and not only
    # unsettled ones in the order of the cache; and `evolve` only recombines and mutates.
    is_published: bool = False

    def choose_passes(self, traits: Trait) -> Passes:
        return next(passes for needed, passes in self.table if needed in traits)

    def strengthened(self) -> "Preset":
        """Return it with all passes of `strong`, which the published algorithm must not have."""
        return self if self.is_published else replace(self, table=STRONG_TABLE)


DEFAULT, STRONG = Preset(), Preset(STRONG_TABLE)
PAPER = Preset(
    ((Trait.NONE, (PROPAGATION, SEARCH_ONCE, BRIDGES)),),
    small_edges=math.inf,
    refining_sweeps=5,
    is_published=True,
)
# For the blocks of an image. Fragments have few doubts, so they can be gathered in haste.
BLOCKS = Preset(
    ((Trait.SMALL, (GREEDY,)), (Trait.NONE, (Pass("parallel_cycle", reaches=(8,)),))),
    small_edges=3000,
    refining_rounds=1,
)
# And with any other preset than the default, or a time limit.
THOROUGH_BLOCKS = Preset(
    ((Trait.SMALL, SMALL), (Trait.NONE, _cycle_and_search((0,), FAR, SEARCH, SEARCH))),
    small_edges=30_000,
    refining_rounds=5,
)
PRESETS = {"default": DEFAULT, "strong": STRONG, "paper": PAPER}


class Memetic:
    """The constants of `evolve`. A pair of numbers is a value, and a factor that it varies by."""

    SMALLEST_POPULATION, LARGEST_POPULATION = 3, 100  # these four are the paper's
    FILLING_SHARE = 0.1  # of the budget
    MUTATION_SHARE = 0.1  # of the offspring
    BOUND_SHARE = 0.25  # of the time limit
    BEST_PARENT_SHARE = 0.5  # since on a large graph the others fall far behind the best

    EVEN_SHARE = 0.25  # of the time, so that an operator can show that it has become useful
    MEMORY = 1 / 25  # of the budget; an operator's gains fade over this much of its own work
    LEAST_MEMORY = 0.5  # however slow the operator, one unlucky try does not wipe out its record
    LONGEST_TRY, LONGEST_BUDGET = 1 / 20, 3600  # effort stops growing at this share of the seconds
    EFFORT_GROWTH, EFFORT_DECLINE = 2, 1.5
    # The most effort times nodes. A count of generations says nothing about time, so it gets less.
    MOST_WORK_TIMED, MOST_WORK_COUNTED = 2e7, 1e5

    ANNEALING_TEMPERATURE, ANNEALING_SWEEPS, ANNEALING_DEPTHS = (0.25, 1.4), (20, 1.5), (1, 4)
    RECOLOURING_TEMPERATURE, RECOLOURING_SWEEPS = (0.45, 1.3), (100, 1.5)
    FEW_COLOURS = (4, 6)  # fewer are too tight; more behave like unlimited labels
    TABLE_CELLS_AN_ARC = 2  # while connections to all clusters fit this, each keeps its label
    # The relaxation needs about ten rounds to give good advice, too many for a larger graph.
    GUIDED_UP_TO_EDGES, GUIDING_ROUNDS = 50_000, 10
    # Beyond this, a sequential cycle takes many seconds, gains little, and would overrun the limit.
    SEQUENTIAL_UP_TO_EDGES = 2_000_000

    SUBPOPULATION, PATIENCE = 5, 25  # members; offspring in a row that are no new best
    # At these temperatures, clusters of random weights form, keep their outline, and keep their
    # cores. Each stands with the length of its annealing, as a multiple of the usual one.
    FOUNDING, MIXING, FINISHING = (0.4, 2), (0.28, 1), (0.15, 0.2)
    KIN = 0.1  # members that differ in a smaller share of the nodes compete for one place
    # Annealing is lengthened until a subpopulation lives for this share of the time limit.
    LIFE, FIRST_SWEEPS, MOST_SWEEPS_A_NODE = 1 / 8, 100, 4


def preset_named(name: str) -> Preset:
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"preset must be one of {', '.join(PRESETS)}, not {name!r}")
    return PRESETS[name]


class Regions:
    """The constants of `evolve` on a graph that has regions."""

    # A region has this many edges, doubled while more than GOOD_LEAK of its arcs leave it. A
    # photograph keeps the first size, and a volume with long edges needs up to the last.
    EDGES, MOST_EDGES, GOOD_LEAK = 150_000, 2_400_000, 0.1
    # With more at every size, a graph has no regions, and a population gains more on it. One that
    # holds regions of the last size is too large for that, and is allowed the second share.
    MOST_LEAK, MOST_LEAK_OF_LARGEST = 0.15, 0.25
    MOST_SHARE = 1 / 3  # of the graph's edges
    PROBES = 4  # the regions that are measured

    # A rival begins with what these quick solves agree on. Unlike ones err differently.
    QUICK_SOLVES, QUICK_CYCLES = 3, (*FRESH_CYCLES, Pass("parallel_cycle", reaches=(2, 0)))
    COARSE_SHARE = 1 / 14  # of a region's edges, to which those coarsen it
    FIRMNESS = 10  # of the cores that are contracted next
    # The ranges of the temperature and the depth of each annealing.
    ANNEALINGS = ((0.2, 0.6), (1, 4)), ((0.2, 0.4), (3, 6))

    EXCHANGE_SECONDS = 0.25  # between exchanges of patches; about the time of a small region
    # With a count of generations, an island breeds this many between exchanges, whatever its
    # threads. Several even out the time that islands wait for each other.
    ROUND = 8
    # Of rank 0's time, for connecting the clusters and noting their cut. With a count of
    # generations, that follows each round if the graph has fewer regions than the second number.
    RECORDING_SHARE, RECORDED_REGIONS = 1 / 30, 100
