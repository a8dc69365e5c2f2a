"""Which columns hold the source, the target and the weight. Files and data frames share this."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_kernels.level import Array

# All patterns match names in lower case, without spaces and punctuation.
ROLES = (
    "source(node|id)?|src|from(node)?(id)?|u|i|node_?[1a]|id1|start|head|von|quelle|origin",
    "target(node|id)?|dst|dest(ination)?|to(node)?(id)?|v|j|node_?[2b]|id2|end|tail|nach|ziel",
    "(edge)?weights?|w|sign|value|costs?|rating|score|gewicht|poids|peso",
)
SPLINK_ROLES = ("uniqueidl", "uniqueidr", "matchweight")  # among its many other columns
LIKE_A_WEIGHT = r".*(weight|score|cost|similarity|affinity|corr|logit|odds).*"
PAIRED_ENDINGS = (("l", "r"), ("left", "right"), ("1", "2"), ("a", "b"))
UNUSED = (
    r"|id|index|unnamed\d*|indexlevel\d|edge(id)?|key|type|label|time(stamp)?|date(time)?|year"
    r"|notes?|comments?"
)
NUMBERS_GRAPHS = r"(sub)?(graph|batch)(id|idx|index|no|num|number|name)?"
MAY_NUMBER_GRAPHS = (
    r"(frame|sample|instance|problem|image|scene|video|sequence|event|network|(source)?dataset)"
    r"(id|idx|index|no|num|number|name|l)?"
)
AGAINST, VOTE = r"[-−](1([.,]0*)?)?", r"[-−+]|[-−+]?[01]([.,]0*)?"
ASK = "say which hold source, target and weight, by name or from 1, as in --columns 1,2,4"
NO_WEIGHT = "a weight column is missing: each row needs source, target and a signed weight"


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _find(pattern: str, names: Sequence[str]) -> list[int]:
    return [at for at, name in enumerate(names) if re.fullmatch(pattern, _key(name))]


def recognised(names: Sequence[str]) -> list[list[int]]:
    """Return, for each role, the columns whose name says so."""
    usual, splink = ([_find(role, names) for role in roles] for roles in (ROLES, SPLINK_ROLES))
    if usual[0] and usual[1]:
        return usual
    return [*splink[:2], usual[2] or splink[2]] if splink[0] and splink[1] else usual


def names_edges(names: Sequence[str]) -> bool:
    """Return whether this is the header of a table of edges, and so not that of a matrix."""
    return sum(map(bool, recognised(names))) >= 2


def choose_columns(
    names: Sequence[str],
    numeric: Sequence[bool],
    wanted: Sequence[str | int] | None,
    weight: str | None,
) -> list[int]:
    """Choose by the user's choice of all three or of the weight, and else by their names."""
    if wanted is not None:
        return _find_wanted(wanted, names, len(numeric))
    if weight is not None and weight.lower() not in map(str.lower, names):
        raise InputError(f"no column is called {weight!r} (found: {', '.join(names)})")
    chosen = _choose_by_name(names, numeric, weight)
    for at in _find(f"{NUMBERS_GRAPHS}|{MAY_NUMBER_GRAPHS}", names):
        if at not in chosen:
            warn(
                f"the column {names[at]!r} is ignored, and all rows make one graph; if it tells "
                "several graphs apart, solve each alone or give their nodes different ids"
            )
    return chosen


def is_only_by_position(names: Sequence[str], chosen: Sequence[int]) -> bool:
    """Return whether no name says that these are the ends and this is the weight."""
    return not (
        any(recognised([names[at] for at in chosen]))
        or re.fullmatch(LIKE_A_WEIGHT, _key(names[chosen[2]]))
        or _find_pair(names, chosen)
    )


def refuse_votes(ends: Array, weights: Array, names: Array | None = None) -> None:
    """Refuse columns of votes that only their position made edges. `ends` may index `names`."""
    first, second = (_list_votes(column, names) for column in ends.T)
    if len(ends) < 2 or not second or not _list_votes(weights):
        return
    is_signed = any(re.fullmatch(AGAINST, cell) for cell in first | second)
    if first:  # as edges, the rows would be loops or repeats
        has_loops, pairs = (ends[:, 0] == ends[:, 1]).any(), math.perm(len(first | second), 2)
        are_votes = (has_loops or len(ends) > pairs) if is_signed else (has_loops and len(ends) > 4)
    else:  # the first column may name the voters
        are_votes = is_signed and names is not None and len(second) > 1
    if are_votes:
        raise InputError(
            "it looks like a table of votes or signs that is not square, since the nodes would be "
            f"-1, 0 or 1; pass a square matrix of agreements instead, or if it is edges, {ASK}"
        )


def _list_votes(column: Array, names: Array | None = None) -> set[str]:
    """Return the different cells of a column if all are votes, and else none."""
    for part in (column[:100], column):  # the first rows clear most graphs
        values = np.unique(part.astype(str) if part.dtype == object else part)
        cells = set(map(str, values if names is None else names[values]))
        if not all(re.fullmatch(VOTE, cell) for cell in cells):
            return set()
    return cells


def _choose_by_name(names: Sequence[str], numeric: Sequence[bool], chosen: str | None) -> list[int]:
    source, target, weight = recognised(names)
    if chosen is not None:
        weight = [at for at, name in enumerate(names) if name.lower() == chosen.lower()]
    ends = source + target
    rest = [at for at in range(len(names)) if at not in ends + weight + _find(UNUSED, names)]
    spare = len(ends + weight + rest) - 3
    if spare < 0:
        raise InputError(f"{NO_WEIGHT} (found: {', '.join(names)}); or {ASK}")
    rest = [at for at in rest if at not in _find(NUMBERS_GRAPHS, names)[:spare]]
    if not ends and not weight and len(rest) == 3:
        rest = _put_weight_last(names, numeric, rest)
    if len(ends) < 2:
        ends, rest = sorted(ends + rest[: 2 - len(ends)]), rest[2 - len(ends) :]
        if weight and any(numeric[at] for at in rest):
            ends = []
    weight = weight or [at for at in rest if numeric[at]] or rest
    if len(ends) != 2 or len(weight) != 1:
        raise InputError(f"the columns ({', '.join(names)}) can be read in several ways; {ASK}")
    return ends + weight


def _put_weight_last(names: Sequence[str], numeric: Sequence[bool], three: list[int]) -> list[int]:
    """Go by two names that make a pair, as id_l and id_r do, or by one like that of a weight."""
    pair = _find_pair(names, three)
    hinted = [at for at in three if at not in pair] if pair else _find(LIKE_A_WEIGHT, names)
    hinted = [at for at in hinted if at in three and numeric[at]]
    return sorted(three, key=hinted.__contains__) if len(hinted) == 1 else three


def _find_pair(names: Sequence[str], among: Sequence[int]) -> list[int]:
    endings: dict[str, dict[str, int]] = defaultdict(dict)
    for at in among:
        if split := re.fullmatch(r"((?=left$|right$)|.+?)(left|right|[a-z]|\d+)", _key(names[at])):
            endings[split[1]][split[2]] = at
    for found in endings.values():
        if tuple(sorted(found)) in PAIRED_ENDINGS:
            return list(found.values())
    return []


def _find_wanted(wanted: Sequence[str | int], names: Sequence[str], width: int) -> list[int]:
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
