"""Saving now and then, so that a sudden end loses little."""

import time
from collections.abc import Callable

from scml_gpu.errors import InputError, warn
from scml_gpu.multilevel.cycle import Clustering

INTERVAL = 3.0  # seconds between saves, stretched if saving would take over a tenth of the time

# Gets the individuals, the best first, and the generation.
Save = Callable[[list[Clustering], int], None]


class Keeper:
    """A save that fails, as on a full quota, is no reason to end the search."""

    def __init__(self, save: Save, name: str) -> None:
        self._save, self.name = save, name
        self.due, self.has_warned = 0.0, False

    def is_due(self) -> bool:
        return time.perf_counter() >= self.due

    def save(self, individuals: list[Clustering], generation: int) -> None:
        started = time.perf_counter()
        try:
            self._save(individuals, generation)
        except (OSError, InputError) as error:
            if not self.has_warned:
                self.has_warned = True
                warn(f"going on without saving {self.name}: {error}", RuntimeWarning)
        self.due = started + max(INTERVAL, 10 * (time.perf_counter() - started))
