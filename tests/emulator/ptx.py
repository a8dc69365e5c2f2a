"""Translating the PTX that NVRTC emits into C++ for warps.h. What is not known raises."""

import re
from collections import ChainMap

from emulator.compiling import HERE
from emulator.instructions import Instruction, size_of, split_operands

DECLARATION = (
    r"(?:\.align \d+\s+)?\.(?P<type>\w+)\s+(?:\.ptr\s+)?(?:\.global\s+)?(?:\.align \d+\s+)?"
    r"(?P<name>[\w$%]+)(?:\[(?P<count>\d*)\])?"
)
GLOBAL = rf"(?m)^(?:\.\w+ )?\.(?:global|const) {DECLARATION}(?: = (?P<values>[^;]*))?;"
ENTRY = (
    r"(?sm)\.entry ([\w$]+)\((.*?)\)[^{]*\{(.*?)^\}\s*"
    r"(?=^\s*\.(?:visible|entry|func|weak|file|section|extern|global)|\Z)"
)
STATEMENT = r"\s*([{}]|[\w$]+:(?!:)|[^;]+;)"
DYNAMIC_SHARED_START = 49152
SPECIAL_REGISTERS = {
    "WARP_SZ": "32",
    "%laneid": "(t.number & 31)",
    "%warpid": "(t.number >> 5)",
    "%lanemask_lt": "((1u << (t.number & 31)) - 1)",
    "%lanemask_le": "((2u << (t.number & 31)) - 1)",
    "%lanemask_ge": "(~0u << (t.number & 31))",
    "%lanemask_gt": "(~1u << (t.number & 31))",
} | {
    f"%{register}.{axis}": f"t.{member}[{at}]"
    for at, axis in enumerate("xyz")
    for register, member in {
        "tid": "index",
        "ctaid": "block_index",
        "ntid": "launch->block",
        "nctaid": "launch->grid",
    }.items()
}


def _bytes_of(declaration):
    return size_of(declaration["type"]) * int(declaration["count"] or 1)


def translate(ptx, kernel_type):
    """Return C++ with a function `run_NAME(Launch*)` for each kernel."""
    ptx = re.sub(r"(?m)//.*|^\s*\.loc\s.*", "", ptx)
    parts = [(HERE / header).read_text() for header in kernel_type.HEADERS]
    symbols = dict(SPECIAL_REGISTERS)
    for number, found in enumerate(re.finditer(GLOBAL, ptx)):
        values = (found["values"] or "0").strip("{}")
        values = values if re.fullmatch(r"[-\d,\s]*", values) else "0"  # or addresses, never read
        kind = f"u{8 * size_of(found['type'])}"
        parts.append(f"alignas(16) static {kind} g{number}[{found['count'] or 1}] = {{{values}}};")
        symbols[found["name"]] = f"(u64)g{number}"
    start = 0
    for found in re.finditer(rf"(?P<extern>\.extern )?\.shared {DECLARATION}", ptx):
        symbols[found["name"]] = str(DYNAMIC_SHARED_START if found["extern"] else start)
        start += 0 if found["extern"] else -(-_bytes_of(found) // 16) * 16
    for name, parameters, body in re.findall(ENTRY, ptx):
        declared = enumerate(re.finditer(rf"\.param\s+{DECLARATION}", parameters))
        arguments = {each["name"]: f"(u64)t.launch->arguments[{at}]" for at, each in declared}
        parts.append(kernel_type(name, symbols | arguments).translate(body))
    return "\n".join(parts)


class Kernel:
    """One kernel's registers, and the places at which its threads pause."""

    HEADERS, INSTRUCTION = ("warps.h",), Instruction

    def __init__(self, name, symbols):
        self.name = name
        self.registers = {}  # the numbered ones, which are declared when first used
        self.symbols = ChainMap(self.registers, symbols)
        self.families = {"_"}  # of numbered registers, as %r is for %r1 and %r2
        self.members = []
        self.jump_tables = {}
        self.pauses = 0

    def translate(self, body):
        lines, label = [], None
        for statement in re.findall(STATEMENT, body):
            statement = " ".join(statement.rstrip(";").split())
            if statement in ("{", "}"):
                self.symbols = (
                    self.symbols.new_child() if statement == "{" else self.symbols.parents
                )
            elif statement.endswith(":"):
                label = statement[:-1]
                lines.append(f"{self.label(label)}:;")
            elif statement.startswith(".branchtargets"):
                self.jump_tables[label] = split_operands(statement.partition(" ")[2])
            elif statement.startswith("."):
                self._declare(statement)
            elif statement:
                lines.append(self._translate_instruction(statement))
        name, (resumes, code, runner) = self.name, self.assemble(lines)
        cases = "".join(f"case {at}: goto resume{at};" for at in resumes)
        return f"""
struct Registers_{name} {{ {" ".join(self.members)} }};
static inline State body_{name}(Registers_{name}& __restrict r, Thread& __restrict t) {{
switch (t.resume_at) {{ {cases} }}
{code}
return DONE;
}}
extern "C" void run_{name}(Launch* launch) {{
{runner}<Registers_{name}, {int(self.pauses > 0)}, body_{name}>(launch);
}}"""

    def assemble(self, lines):
        """Return the places at which a thread may resume, its code, and the function to run it."""
        return range(1, self.pauses + 1), "\n".join(lines), "run"

    def _declare(self, statement):
        if statement.startswith(".reg"):
            for name in split_operands(re.sub(r"^\.reg\s*\.\w+\s*", "", statement)):
                if "<" in name:
                    self.families.add(name.partition("<")[0])
                else:
                    self.symbols[name] = self._add_member("u64 {};")
        elif statement.startswith((".local", ".param")):
            found = re.search(DECLARATION, statement)
            member = self._add_member(f"alignas(16) u8 {{}}[{_bytes_of(found)}];")
            self.symbols[found["name"]] = f"(u64){member}"

    def _add_member(self, declaration):
        name = f"m{len(self.members)}"
        self.members.append(declaration.format(name))
        return f"r.{name}"

    def _translate_instruction(self, statement):
        guard, text = re.fullmatch(r"(?:@(\S+) )?(.*)", statement).groups()
        try:
            code = self.INSTRUCTION(self, text).translate()
        except (KeyError, ValueError) as error:
            raise NotImplementedError(f"{self.name}: {statement}: {error!r}") from error
        return f"if ({self.bits(guard)}) {{ {code} }}" if guard else f"{{ {code} }}"

    @staticmethod
    def label(name):
        return "L" + name.replace("$", "_")

    def bits(self, operand):
        """Return the C++ for an operand's 64 bits."""
        if operand.startswith("!"):
            return f"(u64)!{self.bits(operand[1:])}"
        if operand in self.symbols:
            return self.symbols[operand]
        if re.fullmatch(r"(?i)0[fd][0-9a-f]{8,}", operand):
            return f"0x{operand[2:]}ull"
        if re.fullmatch(r"-?(0x[0-9a-fA-F]+|\d+)U?", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ull"
        if operand.rstrip("0123456789") in self.families:
            self.registers[operand] = self._add_member("u64 {};")
            return self.registers[operand]
        if "+" in operand:
            return f"({' + '.join(self.bits(part.strip()) for part in operand.split('+'))})"
        raise KeyError(operand)

    def pause(self, state):
        """Return the C++ by which a thread gives way, to go on from there later."""
        self.pauses += 1
        return f"t.resume_at = {self.pauses}; return {state}; resume{self.pauses}:;"
