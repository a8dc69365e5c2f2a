"""From a caller's input to a graph: adapters → edges → signed, behind the public `Graph`."""

# Pickles name both by this path.
from scml_gpu.graph.public import Graph
from scml_gpu.graph.signed import RealWeights

__all__ = ["Graph", "RealWeights"]
