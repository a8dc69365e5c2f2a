"""Where an image lies, in the units of the world."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# By the name in OME-Zarr: the symbol in OME-TIFF, the size in micrometres, and other spellings.
LENGTHS = {
    "picometer": ("pm", 1e-6, ()),
    "angstrom": ("Å", 1e-4, ("a", "å", "\\u00c5")),
    "nanometer": ("nm", 1e-3, ()),
    "micrometer": ("µm", 1.0, ("um", "μm", "micron", "\\u00b5m")),
    "millimeter": ("mm", 1e3, ()),
    "centimeter": ("cm", 1e4, ()),
    "inch": ("in", 25400.0, ("inche",)),
    "meter": ("m", 1e6, ()),
}
TIMES = {
    "millisecond": ("ms", "msec"),
    "second": ("s", "sec"),
    "minute": ("min",),
    "hour": ("h", "hr"),
}


class Geometry(NamedTuple):
    """Sizes and origin are those of the last axes of space, in the array's order."""

    sizes: Sequence[float] = ()
    origin: Sequence[float] = ()  # of the first voxel
    unit: str | None = None  # a key of LENGTHS, or else as the file has it
    interval: float | None = None  # between time points
    time_unit: str | None = None  # a key of TIMES

    def along(self, all_axes: str, kept: str) -> "Geometry":
        """For some of the axes of space, or with no sizes if one of theirs is not known."""
        sizes, origin = (dict(zip(all_axes[::-1], each[::-1], strict=False)) for each in self[:2])
        if not set(kept) <= set(sizes):
            sizes = {}
        places = [origin.get(axis, 0.0) for axis in kept]
        return self._replace(
            sizes=[sizes[axis] for axis in kept if sizes], origin=places if any(places) else []
        )

    @property
    def micrometres(self) -> float | None:
        return LENGTHS[self.unit][1] if self.unit in LENGTHS else None


def geometry_of(
    sizes: Any, origin: Any = None, units: Any = None, time: Sequence[Any] = (None, None)
) -> Geometry:
    """From whatever a file holds; what makes no sense is left out. Units may differ by axis."""
    lengths, places, interval = _numbers(sizes), _numbers(origin), _numbers(time[0])
    if not (lengths > 0).all():
        lengths = lengths[:0]
    names = [_unit(each) for each in (units if isinstance(units, list | tuple) else [units])] or [
        None
    ]
    if len(set(names)) > 1 and all(name in LENGTHS for name in names):
        factors = np.array([LENGTHS[name or ""][1] / LENGTHS[names[-1] or ""][1] for name in names])
        lengths, places = (
            each * factors if len(each) == len(names) else each for each in (lengths, places)
        )
    clock = next((name for name, others in TIMES.items() if time[1] in (name, *others)), None)
    step = float(interval[0]) if len(interval) == 1 and interval[0] > 0 else None
    return Geometry(lengths.tolist(), places.tolist(), names[-1], step, clock)


def _numbers(given: Any) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        return np.zeros(0)
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        return np.zeros(0)
    return np.array(
        [
            float(f"{each:.7g}") if np.float32(each) == each and each % 1 else each
            for each in numbers
        ]
    )


def _unit(text: Any) -> str | None:
    if not isinstance(text, str) or text.lower() in (
        "",
        "pixel",
        "pixels",
        "px",
        "unknown",
        "reference frame",
    ):
        return None
    word = text.strip().lower().replace("metre", "meter")
    for name, (symbol, _, others) in LENGTHS.items():
        if {word, word.removesuffix("s")} & {name, symbol.lower(), *others} and word != "ms":
            return name
    return text
