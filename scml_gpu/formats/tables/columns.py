"""Which columns of a table hold the source, the target and the weight."""

import re
from collections.abc import Sequence

from scml_gpu.errors import InputError

ROLES = (
    "source(node|id)?|src|from(node)?(id)?|u|i|node_?[1a]|id1|start|head|von|quelle|origin",
    "target(node|id)?|dst|dest(ination)?|to(node)?(id)?|v|j|node_?[2b]|id2|end|tail|nach|ziel",
    "(edge)?weights?|w|sign|value|costs?|rating|score|gewicht|poids|peso",
)
UNUSED = (
    r"|id|index|unnamed\d*|indexlevel\d|edge(id)?|key|type|label|time(stamp)?|date(time)?|year"
    r"|notes?|comments?"
)
ASK = "say which hold source, target and weight, by name or from 1, as in --columns 1,2,4"
NO_WEIGHT = "a weight column is missing: each row needs source, target and a signed weight"


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def recognised(names: Sequence[str]) -> list[list[int]]:
    """For each role, the columns whose name says so."""
    return [
        [at for at, name in enumerate(names) if re.fullmatch(role, _key(name))] for role in ROLES
    ]


def choose_columns(
    names: Sequence[str],
    numeric: Sequence[bool],
    wanted: Sequence[str | int] | None,
    weight: str | None,
) -> list[int]:
    """By the user's choice of all three or of the weight, and else by their names."""
    if wanted is not None:
        return _chosen(wanted, names, len(numeric))
    if weight is not None and weight.lower() not in map(str.lower, names):
        raise InputError(f"no column is called {weight!r} (found: {', '.join(names)})")
    return _by_name(names, numeric, weight)


def _by_name(names: Sequence[str], numeric: Sequence[bool], chosen: str | None) -> list[int]:
    source, target, weight = recognised(names)
    if chosen is not None:
        weight = [at for at, name in enumerate(names) if name.lower() == chosen.lower()]
    taken = source + target + weight
    rest = [
        at
        for at, name in enumerate(names)
        if at not in taken and not re.fullmatch(UNUSED, _key(name))
    ]
    if len(source + target) + len(weight) + len(rest) < 3:
        raise InputError(f"{NO_WEIGHT} (found: {', '.join(names)}); or {ASK}")
    ends = source + target
    if len(ends) < 2:
        ends, rest = sorted(ends + rest[: 2 - len(ends)]), rest[2 - len(ends) :]
        if weight and any(numeric[at] for at in rest):
            ends = []
    weight = weight or [at for at in rest if numeric[at]] or rest
    if len(ends) != 2 or len(weight) != 1:
        raise InputError(f"the columns ({', '.join(names)}) can be read in several ways; {ASK}")
    return ends + weight


def _chosen(wanted: Sequence[str | int], names: Sequence[str], width: int) -> list[int]:
    found = []
    for choice in (str(each).strip() for each in wanted):
        if choice.isdecimal() and 1 <= int(choice) <= width:
            found.append(int(choice) - 1)
        else:
            found += [at for at, name in enumerate(names) if name.lower() == choice.lower()][:1]
    if len(wanted) != 3 or len(set(found)) != 3:
        present = ", ".join(names) or f"1 to {width}"
        raise InputError(
            f"--columns needs three different ones of {present}, not {','.join(map(str, wanted))}"
        )
    return found
