"""The individuals of one island."""

import numpy as np

from scml_gpu.multilevel.cycle import Clustering
from scml_kernels.host.crossover import flag_cut_edges
from scml_kernels.level import Array, Level


class Population:
    def __init__(self, level: Level) -> None:
        self.level = level
        self.members: list[Clustering] = []
        self._cut_sets: list[Array] = []

    @property
    def best(self) -> Clustering:
        return min(self.members, key=lambda member: member.cut)

    def add(self, newcomer: Clustering) -> None:
        self.members.append(newcomer)
        self._cut_sets.append(self._cut_set(newcomer))

    def admit(self, offspring: Clustering) -> None:
        """Evict the most similar member that is no better; drop the offspring if there is none."""
        rivals = [at for at, member in enumerate(self.members) if member.cut >= offspring.cut]
        if rivals:
            cut_set = self._cut_set(offspring)
            victim = min(
                rivals, key=lambda at: np.bitwise_count(self._cut_sets[at] ^ cut_set).sum()
            )
            self.members[victim], self._cut_sets[victim] = offspring, cut_set

    def parents(self, rng: np.random.Generator) -> tuple[Clustering, Clustering]:
        """Return the winners of two tournaments, or the second's loser if one member wins both."""
        first, _ = self._tournament(rng)
        winner, loser = self._tournament(rng)
        return self.members[first], self.members[loser if winner == first else winner]

    def _tournament(self, rng: np.random.Generator) -> list[int]:
        rivals = rng.choice(len(self.members), 2, replace=len(self.members) < 2)
        return sorted(rivals.tolist(), key=lambda at: self.members[at].cut)

    def _cut_set(self, member: Clustering) -> Array:
        bits = np.packbits(flag_cut_edges(self.level, member.labels))
        return np.pad(bits, (0, -len(bits) % 8)).view(np.uint64)
