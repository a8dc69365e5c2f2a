"""The traits of a graph, which choose its row in a preset's table."""

from scml_gpu import presets
from scml_gpu.presets import Preset, Trait
from scml_kernels.backend import Backend
from scml_kernels.level import Level
from scml_kernels.stencil import AnyLevel, Stencil


def find_traits(backend: Backend, level: AnyLevel, preset: Preset, is_grid: bool = False) -> Trait:
    """Judge the whole graph and nothing else, so that all back ends take the same path."""
    traits = Trait.DENSE if _is_dense(level) else Trait.NONE
    work = level.n_edges
    if level.is_lifted:
        traits, work = traits | Trait.LIFTED, max(work, level.n_nodes * presets.EDGES_A_LIFTED_NODE)
    if work > preset.small_edges:
        if isinstance(level, Stencil):
            return traits | Trait.GRID | Trait.STENCIL
        if is_grid:
            return traits | Trait.GRID
        return traits | Trait.HUBS if _has_hubs(backend, level) else traits
    most_nodes = presets.TINY_DENSE_NODES if Trait.DENSE in traits else presets.TINY_NODES
    is_tiny = level.n_nodes <= most_nodes and not (level.is_lifted or len(level.pinned))
    return traits | Trait.SMALL | Trait.TINY if is_tiny else traits | Trait.SMALL


def _is_dense(level: AnyLevel) -> bool:
    least_degree = min(presets.DENSE_DEGREE, presets.DENSE_SHARE * level.n_nodes)
    return 2 * level.n_edges >= least_degree * level.n_nodes > 0


def _has_hubs(backend: Backend, level: Level) -> bool:
    """A marker's node has the edges of all that it stands for, and is no hub."""
    degrees = level.offsets[1:] - level.offsets[:-1]
    highest = backend.find_range(degrees * ~level.pinned if len(level.pinned) else degrees)[1]
    return highest > presets.HUB_DEGREE * len(level.targets) / level.n_nodes
