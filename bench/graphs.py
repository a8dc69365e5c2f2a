"""The benchmark's graphs: pixel graphs made here, and real ones if their folder is present."""

import csv
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import scml_gpu
from bench.generated import FAMILIES
from bench.paths import DATA, OUTPUT, WHERE_PUBLISHED
from bench.pixel_graph import IMAGES, pixel_graph
from bench.volumes import flyem
from scml_gpu.graph.public import as_signed

# Social graphs with this share of their negative edges kept, where greed beats the paper's solver.
FEW_NEGATIVE = 0.1
OTHER_SIZES = {"mosaic20m": "huge", "ihc256": "small"}  # which are not of the family pixel


@dataclass
class Case:
    name: str
    family: str
    source: str = ""
    best_known: float | None = None
    proven: bool = False

    def arrays(self):
        """The node count, edges and weights."""
        if self.family == "voxel":
            volume = flyem()
            graph = scml_gpu.imaging.affinity_graph(
                volume.values, volume.offsets, strides=(1, 2, 2)
            )
            edges, costs = as_signed(graph).edge_list()
            return graph.n_nodes, edges, np.rint(1000 * costs).astype(np.int32)  # as peers need
        if self.family in FAMILIES:
            return FAMILIES[self.family][self.name]()
        if self.name in IMAGES:
            saved = OUTPUT / f"{self.name}.npz"
            if not saved.exists():
                OUTPUT.mkdir(parents=True, exist_ok=True)
                n, edges, weights = pixel_graph(IMAGES[self.name]())
                np.savez(saved, n=n, edges=edges, weights=weights)
            with np.load(saved) as stored:
                return int(stored["n"]), stored["edges"], stored["weights"]
        graph = scml_gpu.read_graph(DATA / self.source)
        edges, weights = as_signed(graph).edge_list()
        if self.family == "few-negative":
            kept = (weights > 0) | (np.random.default_rng(0).random(len(weights)) < FEW_NEGATIVE)
            edges, weights = edges[kept], weights[kept]
        return graph.n_nodes, edges, weights

    def graph(self):
        n, edges, weights = self.arrays()
        return scml_gpu.Graph.from_edges(edges, weights, n_nodes=n)


def cases(wanted):
    """The graphs with these names or of these families."""
    known = [Case(name, OTHER_SIZES.get(name, "pixel")) for name in IMAGES]
    known += [Case(name, family) for family, names in FAMILIES.items() for name in names]
    with open(Path(__file__).with_name("references.csv")) as table:
        for row in csv.DictReader(table):
            best = float(row["best_known"]) if row["best_known"] else None
            if row["family"] != "pixel" and (DATA / row["source"]).exists():
                known.append(
                    Case(row["name"], row["family"], row["source"], best, row["proven"] == "1")
                )
    if (DATA / "images" / "flyem").exists():
        known.append(Case("flyem", "voxel"))
    social = [case for case in known if case.family == "social"]
    known += [Case(f"{case.name}-few", "few-negative", case.source) for case in social]
    found = {word: [case for case in known if word in (case.name, case.family)] for word in wanted}
    if absent := [word for word in found if not found[word]]:
        message = f"There is no graph or family {', '.join(absent)} here. {WHERE_PUBLISHED}"
        if len(absent) == len(found):
            raise SystemExit(message)
        print(message, file=sys.stderr)
    return [case for each in found.values() for case in each]
