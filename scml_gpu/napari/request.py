"""One segmentation as the user set it up, and the library's answer. Nothing here needs Qt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import collected_warnings
from scml_gpu.imaging.axes import SPACE, companion
from scml_gpu.imaging.frames import APPLICABLE, Settings, is_inverted, segment_frames
from scml_gpu.imaging.guess import Choices, Guess, interpret
from scml_gpu.imaging.matching import numbered_like
from scml_gpu.imaging.output import check_out
from scml_gpu.imaging.running import Running
from scml_gpu.imaging.segmentation import checked_solving
from scml_gpu.napari.layers import Held
from scml_gpu.runtime.stores import View
from scml_kernels.level import Array, Index

Tell = Callable[[str, float], None]


class Answer(NamedTuple):
    labels: Array
    segments: int
    is_inverted: bool
    warnings: list[str]


class Request(NamedTuple):
    image: Held
    guess: Guess
    settings: Settings
    companions: dict[str, Held]

    def views(self) -> dict[str, View]:
        return {
            name: companion(each.array, each.hints.axes, name, self.guess.sizes)
            for name, each in self.companions.items()
        }

    def is_inverted(self, tell: Tell) -> bool:
        with collected_warnings(), Running(checked_solving().options) as running:
            return is_inverted(self.guess, self.views(), self.settings, running)

    def answer(self, earlier: Array, tell: Tell) -> Answer:
        """Segments keep the numbers of their counterparts in `earlier`, if that fits."""
        shape, solving, polarity = tuple(self.guess.sizes.values()), checked_solving(), [False]
        check_out(None, shape)
        labels = np.empty(shape, Index)
        with collected_warnings() as warnings:
            running = Running(solving.options, labels, progress=tell)
            found = segment_frames(
                self.guess, self.views(), self.settings, solving, running, polarity.append
            )
        if earlier is not None and earlier.size == labels.size:
            labels = numbered_like(labels, earlier)
        return Answer(labels, found.segments, polarity[-1], warnings)


def request_of(
    image: Held, choices: Choices, settings: Settings, companions: dict[str, Held]
) -> Request:
    guess = interpret(image.array, image.hints, choices)
    if "mask" not in APPLICABLE[guess.kind]:
        companions = {name: each for name, each in companions.items() if name != "mask"}
    pairs = zip(guess.axes, image.scale, strict=True)
    lengths = [length for axis, length in pairs if axis in SPACE and axis in guess.sizes]
    return Request(image, guess, settings._replace(voxel_size=lengths), companions)
