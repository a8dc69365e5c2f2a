"""Moving a stencil's pixels. The twin of array/pixels.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import launch
from scml_kernels.level import Labels, Mask
from scml_kernels.stencil import Stencil

STRETCH = 8  # the pixels of one colour that a lane looks at; as in the kernel


def move_pixels(
    xp: Any, stencil: Stencil, labels: Labels, active: Mask, salt: int, heat: int, wake: bool
) -> None:
    (depth, height, width), n_colours = stencil.shape, stencil.colouring.n_colours
    n_arcs, weights = len(stencil.arcs), stencil.weights
    tasks = depth * height * -(-width // (n_colours * STRETCH))
    level = tasks, stencil.n_nodes, n_arcs, stencil.arcs, weights, height, width, *stencil.colouring
    for colour in range(n_colours):
        given = *level, colour, labels, active, salt, heat, wake
        launch(xp, "pixel_moves.move_colour", tasks, *given, weights=weights, n_arcs=n_arcs)
