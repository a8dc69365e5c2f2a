"""What every reader is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Request:
    """The user's choices, and notes on what was done to the input."""

    columns: Sequence[str | int] | None = None
    weight: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
