"""From the counts of the warps to an estimate of a card's time. Nothing here is measured."""

from typing import NamedTuple

SECTOR = 32  # bytes
LAUNCH_SECONDS = 3e-6


class Card(NamedTuple):
    """The rates are below the data sheets' peaks, at about what a long run reaches."""

    multiprocessors: int
    hertz: float
    l1_bytes: int  # a cycle and multiprocessor
    l2_bytes: float  # a second
    dram_bytes: float  # a second

    def estimate_seconds(self, counts):
        """Return what the slowest part of the card needs for one launch."""
        cycles = self.multiprocessors * self.hertz
        return max(
            counts.instructions / 2 / cycles,  # a multiprocessor has 64 lanes for integers
            (counts.sectors + counts.local_sectors) * SECTOR / self.l1_bytes / cycles,
            counts.l2_sectors * SECTOR / self.l2_bytes,
            counts.dram_sectors * SECTOR / self.dram_bytes,
            counts.hottest / self.hertz,  # one atomic a cycle at one address
            counts.longest / self.hertz,
        )


CARDS = {"t4": Card(40, 1.3e9, 64, 1.0e12, 240e9), "a100": Card(108, 1.41e9, 128, 4.0e12, 1.35e12)}


def summarize(launches, operations, unit, size):
    """Sum the counts of some launches, with the bytes for each of `size` edges or voxels."""

    def total(field):
        return sum(getattr(counts, field) for counts in launches)

    found = {"operations": operations}
    for level in ("l2", "dram", "local"):
        found[f"{level}_bytes_per_{unit}"] = round(total(f"{level}_sectors") * SECTOR / size, 1)
    issued = total("instructions")
    found["busy_lanes"] = round(total("lanes") / 32 / issued, 3) if issued else 1.0
    found["most_atomics_at_one_address"] = max(counts.hottest for counts in launches)
    for name, card in CARDS.items():
        seconds = sum(map(card.estimate_seconds, launches)) + operations * LAUNCH_SECONDS
        found[f"estimated_{name}_milliseconds"] = round(1e3 * seconds, 2)
    return found
