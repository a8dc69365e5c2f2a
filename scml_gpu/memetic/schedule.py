"""Shares out time among the operators by what each has lately gained."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scml_gpu.presets import Memetic


@dataclass
class Account:
    gain: float = 0.0
    cost: float = 0.0
    credit: float = 0.0  # its share of all cost so far, less its own
    effort: float = 1.0


class Schedule:
    """Cost and budget are seconds, or counts of generations where a run must repeat exactly."""

    def __init__(self, names: Iterable[str], budget: float, most_effort: float) -> None:
        self.accounts = {name: Account() for name in names}
        self.budget, self.most_effort = budget, most_effort

    def next(self) -> tuple[str, float]:
        """Choose an operator and its effort. Each is tried once before earnings count."""
        name, account = max(
            self.accounts.items(), key=lambda item: (item[1].cost == 0, item[1].credit)
        )
        return name, account.effort

    def settle(self, name: str, gain: float, cost: float) -> None:
        account = self.accounts[name]
        fading = max(Memetic.LEAST_MEMORY, math.exp(-cost / (Memetic.MEMORY * self.budget)))
        account.gain, account.cost = fading * account.gain + gain, fading * account.cost + cost
        if cost > Memetic.LONGEST_TRY * self.budget:
            account.effort = max(1.0, account.effort / Memetic.EFFORT_DECLINE)
        elif gain == 0:
            account.effort = min(self.most_effort, account.effort * Memetic.EFFORT_GROWTH)

        rates = [each.gain / each.cost if each.gain else 0.0 for each in self.accounts.values()]
        for each, rate in zip(self.accounts.values(), rates, strict=True):
            earned = rate / sum(rates) if any(rates) else 1 / len(rates)
            each.credit += cost * (
                Memetic.EVEN_SHARE / len(rates) + (1 - Memetic.EVEN_SHARE) * earned
            )
        account.credit -= cost
