"""The meter of warps: PTX as C++ for lockstep.h, which runs a warp's lanes in step and counts.

Each kernel is cut into *stretches* without a branch, and a thread pauses after each. They are
numbered so that running a warp's lowest first lets its lanes meet again.
"""

import ctypes
import itertools
import re

import networkx as nx

from emulator import instructions, ptx
from emulator.machine import Counts

# The machine instructions for one of PTX. All others take one, or two for 64 bits.
COSTS = {"cvta": 0, "mov": 0, "cvt": 0, "div": 20, "rem": 20, "shfl": 2}
COSTS |= dict.fromkeys(("ld", "st", "atom", "red", "bra", "ret"), 1)
L2_LINES = 32768  # as in lockstep.h
MOST_STRETCHES = 100  # of a basic block

_counts, _l2 = (ctypes.c_uint64 * len(Counts._fields))(), (ctypes.c_uint64 * L2_LINES)()


def attach(path):
    """Load compiled kernels. All share one L2, which keeps its lines between launches."""
    library = ctypes.CDLL(path)
    library.attach(_counts, _l2)
    return library


def take_counts():
    """Return what was counted since the last call."""
    counts = Counts(*_counts)
    ctypes.memset(_counts, 0, ctypes.sizeof(_counts))
    return counts


class Instruction(instructions.Instruction):
    """Its C++ has marks in angle brackets, which `_write_block` fills in."""

    def translate(self):
        cost = COSTS.get(self.opcode, 1 + (self.type in ("s64", "u64", "b64")))
        if self.opcode == "cvta":
            self.kernel.array_starts.add(self.operands[0])
        return f"<cost {0 if self.has('param') else cost}>{super().translate()}"

    def access(self, at, code, count=1):
        operand = self.operands[at].strip("[] ")
        if self.has("local"):
            size, kind = count * instructions.size_of(self.type), self._name_kind(operand)
            code = f"note_local(<slot>, LOCAL_{kind}, t, (u64)cell - (u64)&r, {size}); {code}"
        elif not self.has("shared", "param", "const"):
            code = f"note(<slot>, {self._name_kind(operand)}, (u64)cell); {code}"
        return super().access(at, code, count)

    def _name_kind(self, operand):
        if self.opcode == "st":
            return "STORE"
        if self.opcode == "ld":
            return "VOLATILE" if self.has("volatile") else "LOAD"
        if self.has("add") and operand.partition("+")[0] in self.kernel.array_starts:
            return "UNIT_COUNTER" if self.operands[2].isdigit() else "COUNTER"
        return "ATOMIC"


class Kernel(ptx.Kernel):
    HEADERS, INSTRUCTION = ("warps.h", "lockstep.h"), Instruction

    def __init__(self, name, symbols):
        super().__init__(name, symbols)
        self.array_starts = set()  # the registers that hold an array's first address

    def pause(self, state):
        return f"<pause {state}>"

    def assemble(self, lines):
        blocks = _cut_into_blocks(lines)
        jumps = nx.DiGraph({name: re.findall(r"goto (\w+);", blocks[name]) for name in blocks})
        reached = jumps.subgraph(nx.descendants(jumps, "start") | {"start"})
        places = {step: MOST_STRETCHES * at for at, step in enumerate(_order(reached, reached))}
        code = "\n".join(
            f"resume{place}: goto resume{places[name, False]};"
            if is_again
            else _write_block(blocks[name], place, places)
            for (name, is_again), place in places.items()
        )
        return re.findall(r"resume(\d+):", code), code, "run_in_step"


def _cut_into_blocks(lines):
    """Return the code of each basic block by its name. All end in a jump or a return."""
    blocks, name = {"start": ""}, "start"
    for number, line in enumerate(lines):
        following = line[:-2] if line.endswith(":;") else None
        if not following:
            blocks[name] += line + "\n"
            following = f"B{number}" if "goto " in line or "return DONE" in line else None
        if following:
            falls_through = not re.search(r"(?m)^\{ <cost \d+>.*(goto |return DONE)", blocks[name])
            blocks[name] += f"goto {following};" * falls_through
            blocks[name := following] = ""
    blocks[name] += "return DONE;"
    return blocks


def _order(graph, whole):
    """Yield (block, is_again), with each loop in one piece that ends where its next turn starts."""
    parts = nx.condensation(graph)
    for part in nx.topological_sort(parts):
        members = parts.nodes[part]["members"]
        head = min(each for each in members if each == "start" or set(whole.pred[each]) - members)
        yield head, False
        if len(members) > 1:
            yield from _order(graph.subgraph(members - {head}), whole)
        if len(members) > 1 or graph.has_edge(head, head):
            yield head, True


def _write_block(code, place, places):
    """Give each stretch of a block its cost and its label, and turn the jumps into pauses."""

    def jump(found):
        is_again = places[found[1], False] <= place
        return f"{{ t.resume_at = {places[found[1], is_again]}; return RUNNING; }}"

    parts, written = re.split(r"<pause (\w+)>", code), ""
    for at, stretch in enumerate(parts[::2]):
        cost, slots = sum(map(int, re.findall(r"<cost (\d+)>", stretch))), itertools.count()
        stretch = re.sub("<slot>", lambda _, slots=slots: str(next(slots)), stretch)
        stretch = re.sub(r"goto (\w+);", jump, re.sub(r"<cost \d+>", "", stretch))
        if at:
            written += f"t.resume_at = {place + at}; return {parts[2 * at - 1]}; "
        written += f"resume{place + at}: cost = {cost}; {stretch}"
    return written
