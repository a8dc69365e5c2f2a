"""The memetic search on one island."""

import json
import math
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from factories import ROOT, assert_valid, brute_force, cut_of, level_cut, level_of, random_graph
from scml_gpu import InputError, evolve, solve
from scml_gpu.graph.constraints import Constraints
from scml_gpu.graph.public import as_signed
from scml_gpu.memetic import checkpoint, operators, subpopulation
from scml_gpu.memetic.budget import validate_budget
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.gossip import Rumour
from scml_gpu.memetic.island import Outside
from scml_gpu.memetic.population import Population
from scml_gpu.memetic.population_island import PopulationIsland
from scml_gpu.memetic.schedule import Schedule
from scml_gpu.multilevel.cycle import make_connected, partition_crossover
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import validate_options
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.presets import DEFAULT, PAPER, PRESETS, Memetic, Pass, Trait
from scml_gpu.runtime.signals import Interruption
from scml_kernels.backend import SERIAL
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Index

GRAPH = random_graph(2, n=150, m=900)
each_preset = pytest.mark.parametrize("preset", ["default", "paper"])


def clustering(level, labels):
    return make_connected(SERIAL, level, np.array(labels, Index))


def test_small_graphs_reach_the_optimum():
    for seed in range(15):
        edges, weights = random_graph(seed, n=9, m=30)
        assert evolve(edges, weights, generations=20).cut == pytest.approx(
            brute_force(edges, weights)
        )


@each_preset
def test_generations_repeat_exactly_and_beat_solve(preset):
    first, second = (evolve(*GRAPH, generations=60, preset=preset, seed=3) for _ in range(2))
    assert_valid(first, *GRAPH)
    assert (first.labels == second.labels).all()
    assert first.cut < solve(*GRAPH, preset=preset).cut


def test_every_device_gives_the_same_labels(cupy, large_path):
    results = [evolve(*GRAPH, generations=10, device=device) for device in ("cpu", "numpy", "gpu")]
    assert len({result.labels.tobytes() for result in results}) == 1 and results[2].device == "gpu"


@pytest.mark.parametrize(
    "steering",
    [{}, {"markers": np.pad([1, 2, 1, 3], (0, 146))}, {"lifted": random_graph(5, n=150, m=200)}],
    ids=["free", "markers", "lifted"],
)
def test_restarts_of_a_huge_graph_lose_nothing_on_any_device(
    cupy, large_path, monkeypatch, steering
):
    monkeypatch.setattr(Memetic, "SEQUENTIAL_UP_TO_EDGES", 0)
    hasty = ((Trait.NONE, (Pass("parallel_cycle", reaches=(8,)),)),)  # which leaves gains
    monkeypatch.setitem(PRESETS, "default", replace(PRESETS["default"], table=hasty))
    monkeypatch.setattr("scml_gpu.presets.Preset.strengthened", lambda own: own)
    monkeypatch.setattr(operators.Breeder, "useful_operators", lambda _: ["restart"])
    fused, fusion_move = [], operators.fusion_move

    def watched(tools, level, best, fresh, seed):
        found = fusion_move(tools, level, best, fresh, seed)
        fused.append(found.cut - best.cut)
        return found

    monkeypatch.setattr(operators, "fusion_move", watched)
    graph = GRAPH if steering else random_graph(2, n=600, m=3000)
    cpu, gpu = (evolve(*graph, generations=8, device=d, **steering) for d in ("cpu", "gpu"))
    assert (cpu.labels == gpu.labels).all()
    assert max(fused) <= 0
    assert steering or min(fused) < 0


def test_no_time_still_gives_a_clustering_no_worse_than_initial():
    good = evolve(*GRAPH, generations=60)
    assert_valid(evolve(*GRAPH, time_limit=0), *GRAPH)
    assert evolve(*GRAPH, time_limit=0, initial=good.labels).cut <= good.cut


def test_a_proven_optimum_ends_the_search():
    assert evolve([(0, 1), (1, 2)], [1, -1], time_limit=math.inf).optimal
    assert evolve([], [], time_limit=math.inf).n_clusters == 0


@pytest.mark.parametrize("preset", [DEFAULT, PAPER, replace(DEFAULT, small_edges=12)])
def test_offspring_are_never_worse_than_their_parents(preset):
    for seed in range(12):
        level, rng = canonicalize(level_of(*random_graph(seed))), np.random.default_rng(seed)
        population = Population(level)
        for other_seed in (1, 2):
            population.add(
                clustering(
                    level, solve(*random_graph(seed), preset="paper", seed=other_seed).labels
                )
            )
        breeder = operators.Breeder(SERIAL, level, Perturber(level, preset), population, rng)
        rough = clustering(level, rng.integers(5, size=60))
        best = population.best
        for child in (operators.recombine(breeder, 1), partition_crossover(level, rough, best)):
            assert child.cut == level_cut(level, child.labels) <= best.cut


def test_each_component_comes_from_the_better_parent():
    triangle = np.array([(0, 1), (1, 2), (0, 2)])
    level = canonicalize(
        level_of(np.vstack([triangle, triangle + 3, [(0, 3)]]), [2, -3, 1] * 2 + [9])
    )
    parents = clustering(level, [0, 0, 1, 0, 2, 0]), clustering(level, [0, 1, 0, 0, 0, 2])
    assert [parent.cut for parent in parents] == [-3, -3]
    assert partition_crossover(level, *parents).labels.tolist() == [0, 0, 1, 0, 0, 2]


def test_replacement_evicts_the_most_similar_of_those_no_better():
    level = canonicalize(level_of([(0, 1), (1, 2), (2, 3), (3, 4)], [1, 2, 4, 8]))
    population = Population(level)
    for labels in ([0, 0, 1, 1, 1], [0, 0, 0, 0, 1], [0, 1, 2, 3, 3]):
        population.add(clustering(level, labels))
    population.admit(clustering(level, [0, 1, 2, 3, 4]))
    assert [member.cut for member in population.members] == [2, 8, 7]
    population.admit(clustering(level, [0, 1, 2, 2, 2]))
    assert [member.cut for member in population.members] == [2, 8, 3]
    rng = np.random.default_rng(0)
    assert all(a is not b for a, b in (population.parents(rng) for _ in range(50)))


def test_time_follows_gain_and_no_operator_starves():
    schedule, spent = Schedule(["useful", "useless"], 100, 1), {"useful": 0, "useless": 0}
    for _ in range(500):
        name, _ = schedule.next()
        gain, cost = (1, 0.1) if name == "useful" else (0, 0.5)
        schedule.settle(name, gain, cost)
        spent[name] += cost
    assert 5 < spent["useful"] / spent["useless"] < 9


def test_an_early_gain_does_not_delay_the_others_first_tries():
    schedule, tried = Schedule("abcd", 100, 1), []
    for _ in range(4):
        tried.append(schedule.next()[0])
        schedule.settle(tried[-1], 1, 1)
    assert sorted(tried) == list("abcd")


def rounds_to_reach(size):
    rumours = [Rumour(rank, size, np.random.default_rng(rank)) for rank in range(size)]
    informed, rounds = {0}, 0
    while len(informed) < size:
        informed |= {rumours[rank].next_listener(-1, set()) for rank in informed}
        rounds += 1
    return rounds


def test_a_rumour_spreads_in_logarithmic_rounds():
    for size in (16, 128, 1024):
        assert math.log2(size) <= rounds_to_reach(size) <= 2.5 * math.log2(size)


def test_ctrl_c_saves_and_hands_over_the_best(monkeypatch, tmp_path):
    def interrupted(breeder, effort):
        signal.raise_signal(signal.SIGINT)
        return operators.restart(breeder, effort)

    with monkeypatch.context() as patch:
        patch.setitem(operators.OPERATORS, "restart", interrupted)
        with pytest.raises(KeyboardInterrupt) as stop:
            evolve(*GRAPH, generations=100, checkpoint=tmp_path)
    assert evolve(*GRAPH, time_limit=0, checkpoint=tmp_path).cut == stop.value.result.cut


def test_a_bad_checkpoint_is_refused_and_left_untouched(tmp_path):
    evolve(*GRAPH, generations=3, checkpoint=tmp_path)
    path = tmp_path / "checkpoint.npz"
    good = path.read_bytes()
    np.savez(path, version=2)
    middle = len(good) // 2
    for content, graph, cause in [
        (path.read_bytes(), GRAPH, "format 2"),
        (good, (GRAPH[0], GRAPH[1] + 1), "another graph"),
        (good[:middle], GRAPH, "damaged"),
        (good[:middle] + bytes([good[middle] ^ 1]) + good[middle + 1 :], GRAPH, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"checkpoint.npz.*{cause}"):
            evolve(*graph, generations=3, checkpoint=tmp_path)
        assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    stored = ROOT / "tests" / "stored" / "checkpoint-1.npz"
    (tmp_path / "checkpoint.npz").write_bytes(stored.read_bytes())
    edges = [(u, (u * u + d) % 97) for u in range(97) for d in range(1, 9)]
    weights = [(u * 7 + v * 13) % 9 / 4 - 1 for u, v in edges]
    result = evolve(edges, weights, time_limit=0, checkpoint=tmp_path)
    assert result.labels.tolist() == np.load(stored)["labels"][0].tolist()


def test_the_command_writes_labels_and_plot(cli, tmp_path):
    np.savetxt(tmp_path / "g.txt", np.column_stack(GRAPH), "%d")
    outputs = ["-o", tmp_path / "l.csv", "--plot", tmp_path / "p.png"]
    status, out, err = cli(
        "evolve", tmp_path / "g.txt", "--time-limit", 0.2, "--json", "--progress", *outputs
    )
    assert status == 0 and "cut" in err and (tmp_path / "p.png").read_bytes()[1:4] == b"PNG"
    evaluated = cli("evaluate", tmp_path / "g.txt", tmp_path / "l.csv", "--json")[1]
    assert json.loads(evaluated)["cut"] == json.loads(out)["cut"]
    assert (
        cli("evolve", tmp_path / "g.txt", "--time-limit", 1e9, "-o", tmp_path / "no" / "l.csv")[0]
        == 2
    )


@pytest.mark.parametrize(
    "limit", [{"time_limit": -1}, {"time_limit": math.nan}, {"generations": 1.5}]
)
def test_bad_limits(limit):
    with pytest.raises(InputError, match=next(iter(limit))):
        evolve(*GRAPH, **limit)


def complete_graph(seed, n, scale):
    edges = np.stack(np.triu_indices(n, 1), 1)
    return edges, np.random.default_rng(seed).integers(-9, 10, len(edges)) * scale


@pytest.mark.parametrize(("scale", "bits"), [(1, 16), (10**4, 32), (10**9, 64)])
def test_dense_annealing_keeps_its_table_true_and_ends_at_a_local_optimum(scale, bits):
    level = canonicalize(level_of(*complete_graph(0, 45, scale)))
    found = Perturber(level, DEFAULT).anneal_colouring(np.arange(45) % 6, 0.4, 6, 50, seed=1)
    assert found.connections.dtype.itemsize * 8 == bits
    weights, labels = found.matrix.weights[:, :45].astype(np.int64), found.labels
    ties = np.eye(6, dtype=np.int64)[labels].T @ weights
    assert (found.connections[:, :45] == ties).all()
    assert (ties[labels, np.arange(45)] == ties.max(axis=0)).all()
    assert weights.sum() - found.kept == 2 * level_cut(level, labels)


def test_subpopulations_repeat_exactly_keep_markers_apart_and_beat_solve():
    graph, markers = complete_graph(1, 120, 1), np.r_[1, 2, 3, 1, np.zeros(116, int)]
    first, second = (evolve(*graph, generations=3, markers=markers) for _ in range(2))
    assert (first.labels == second.labels).all()
    assert first.labels[0] == first.labels[3] and len(set(first.labels[:3])) == 3
    assert first.cut < solve(*graph, markers=markers).cut


@pytest.mark.parametrize("seed", range(3))
def test_it_is_never_behind_strong(large_path, seed):
    graph = random_graph(seed, n=300, m=1500)
    assert (
        evolve(*graph, generations=1, seed=seed).cut
        <= solve(*graph, preset="strong", seed=seed).cut
    )


def test_a_tournament_picks_the_better():
    level = canonicalize(level_of([(0, 1), (1, 2), (2, 3), (3, 4)], [1, 2, 4, 8]))
    population, rng = Population(level), np.random.default_rng(0)
    for labels in ([0, 0, 0, 0, 1], [0, 1, 1, 1, 1], [0, 0, 1, 1, 1]):
        population.add(clustering(level, labels))
    cuts = [population.parents(rng)[0].cut for _ in range(300)]
    assert 8 not in cuts and 170 < cuts.count(1) < 230  # it is in two of the three pairs


def make_island(rank=0, generations_before=0, graph=GRAPH):
    crew, incumbent = Crew(), Incumbent(as_signed(*graph), 0, 1, False)
    crew.rank, rows = rank, canonicalize(incumbent.graph.expand())
    outside = Outside(crew, Interruption(), [], generations_before)
    return PopulationIsland(validate_options(), incumbent, validate_budget(None, 5), outside, rows)


def test_each_island_and_each_resumed_run_has_seeds_of_its_own():
    islands = [make_island(0), make_island(1), make_island(2), make_island(0, 7)]
    assert len({island.first_seed for island in islands}) == 4
    assert len({island.breeder.seed() for island in islands}) == 4


def test_an_island_sends_its_best_and_takes_migrants_in():
    island, told = make_island(), []
    poor, good = (
        clustering(island.host_level, labels)
        for labels in (np.arange(150), evolve(*GRAPH, generations=30).labels)
    )
    island._settle(poor)
    island.gossip = SimpleNamespace(tell=told.append, news=lambda: [good])
    island._exchange()
    assert told == [poor] and island.population.best.cut == island.incumbent.best.cut <= good.cut


def test_the_best_takes_over_where_a_poorer_newcomer_is_better():
    triangle = np.array([(0, 1), (1, 2), (0, 2)])
    island = make_island(graph=(np.vstack([triangle, triangle + 3]), [2, -3, 1, 2, -4, 1]))
    island._settle(clustering(island.host_level, [0, 1, 2, 3, 3, 4]))
    island._welcome(clustering(island.host_level, [0, 0, 1, 2, 2, 2]))
    assert island.incumbent.cut == -5


def test_an_operator_is_credited_with_its_gain(monkeypatch):
    island, schedule = make_island(), Schedule(["good"], 100, 1)
    island._settle(clustering(island.host_level, np.arange(150)))
    before, good = island.incumbent.best.cut, clustering(island.host_level, solve(*GRAPH).labels)
    monkeypatch.setitem(operators.OPERATORS, "good", lambda *_: good)
    island._breed(schedule)
    assert schedule.accounts["good"].gain == before - island.incumbent.best.cut > 0


def test_an_operator_that_gains_nothing_gets_longer_tries():
    schedule = Schedule(["idle", "useful"], 100, 8)
    for _ in range(5):
        schedule.settle("idle", 0, 0.1), schedule.settle("useful", 1, 0.1)
    assert [account.effort for account in schedule.accounts.values()] == [8, 1]


@each_preset
def test_a_tenth_of_the_generations_are_founders_and_are_saved_best_first(tmp_path, preset):
    evolve(*GRAPH, generations=60, checkpoint=tmp_path, preset=preset)
    cuts = [cut_of(*GRAPH, labels) for labels in np.load(tmp_path / "checkpoint.npz")["labels"]]
    assert len(cuts) in (6, 7) and cuts == sorted(cuts)


def test_a_checkpoint_without_room_for_all_keeps_the_best(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "MOST_LABELS", 0)
    graph = as_signed(*GRAPH)
    poor, good = (clustering(graph.level, each) for each in (np.arange(150), solve(*GRAPH).labels))
    saver = checkpoint.Checkpoint(tmp_path, graph, Constraints())
    saver.save([poor, good], 0)
    assert saver.open().labels.tolist() == [good.labels.tolist()]


def test_recombination_contracts_no_edge_that_either_parent_cuts(monkeypatch):
    island, seen = make_island(), []
    for seed in (1, 2):
        island._settle(clustering(island.host_level, solve(*GRAPH, seed=seed).labels))
    contract = SERIAL.contract
    monkeypatch.setattr(
        SERIAL, "contract", lambda *given: seen.append(given[1]) or contract(*given)
    )
    operators.recombine(island.breeder, 1)
    for parent in island.population.members:
        assert len(set(zip(seen[0], parent.labels, strict=True))) == len(set(seen[0]))


def test_a_child_replaces_its_kin_or_the_worst_and_only_if_better():
    def member(kept, labels):
        return SimpleNamespace(kept=kept, labels=np.array(labels * 10, Index))

    members = [member(5, [0, 0, 1, 1]), member(1, [0, 1, 0, 1])]
    for child, expected in [
        (member(4, [1, 1, 0, 0]), [5, 1]),
        (member(6, [0, 0, 1, 1]), [6, 1]),
        (member(2, [0, 1, 1, 0]), [6, 2]),
    ]:
        subpopulation._admit(members, child, 2)
        assert [each.kept for each in members] == expected
