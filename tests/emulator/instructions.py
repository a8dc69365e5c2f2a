"""PTX instructions as C++. In it, `r` holds a thread's registers and `t` is its `Thread`."""

import re

TYPE = re.compile(r"[usb](8|16|32|64)|f(16|32|64)|pred")
UNSUPPORTED = {"cc", "sat", "rz", "rm", "rp"}  # carries, and other rounding than to the nearest

# Templates of expressions, in which {0}, {1} and {2} are the operands.
FOR_ALL_TYPES = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
}
FOR_INTEGERS = FOR_ALL_TYPES | {
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : -1",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "not": "~{0}",
    "shl": "shift_left({0}, {1})",
    "shr": "shift_right({0}, {1})",
    "bfe": "extract_bits({0}, {1}, {2})",
    "bfi": "insert_bits({0}, {1}, {2}, {3})",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "popc": "__builtin_popcountll({0})",
    "clz": "{0} ? __builtin_clzll({0}) - 64 + 8 * sizeof {0} : 8 * sizeof {0}",
}
FOR_FLOATS = FOR_ALL_TYPES | {
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rcp": "1 / {0}",
    "fma": "__builtin_fma({0}, {1}, {2})",
    "mad": "__builtin_fma({0}, {1}, {2})",
    "min": "__builtin_fmin({0}, {1})",
    "max": "__builtin_fmax({0}, {1})",
    "abs": "__builtin_fabs({0})",
    "sqrt": "__builtin_sqrt({0})",
    "ex2": "__builtin_exp2({0})",
    "lg2": "__builtin_log2({0})",
    "copysign": "__builtin_copysign({1}, {0})",
}
TEMPLATES = {"f": FOR_FLOATS, "p": FOR_ALL_TYPES | {"not": "!{0}"}}  # by the type's first letter
ATOMICS = FOR_INTEGERS | {"exch": "{1}", "cas": "{0} == {1} ? {2} : {0}"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
ROUNDINGS = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
VOTES = {"ballot": "t.votes", "any": "t.votes != 0", "all": "t.votes == t.mask"}
SHUFFLES = {mode: mode.upper() for mode in ("up", "down", "bfly", "idx")}
FLOAT_TESTS = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}


def size_of(kind):
    return 1 if kind == "pred" else int(kind[1:]) // 8


def split_operands(text):
    return [each.strip() for each in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text)]


class Instruction:
    """Each method `_on_NAME` translates the opcode of that name. The tables serve all others."""

    def __init__(self, kernel, text):
        head, _, operands = text.partition(" ")
        self.kernel = kernel
        self.opcode, *self.modifiers = head.split(".")
        self.types = list(filter(TYPE.fullmatch, self.modifiers))
        self.type = self.types[-1] if self.types else None
        self.operands = split_operands(operands)

    def translate(self):
        if unsupported := UNSUPPORTED.intersection(self.modifiers):
            raise ValueError(unsupported)
        return getattr(self, f"_on_{self.opcode}", self._compute)()

    def has(self, *modifiers):
        return any(each in self.modifiers for each in modifiers)

    def pick(self, table):
        """Return the entry that one of the modifiers names."""
        (entry,) = (table[each] for each in self.modifiers if each in table)
        return entry

    def bits(self, at):
        return self.kernel.bits(self.operands[at])

    def all_bits(self, at):
        """The same for an operand that is a vector in braces, or a pair with a bar."""
        names = split_operands(self.operands[at].strip("{}").replace("|", ","))
        return list(map(self.kernel.bits, names))

    def read(self, at, kind=None):
        kind = kind or self.type
        if kind == "pred":
            return f"({self.bits(at)} != 0)"
        return self._flush(f"value_of<{kind}>({self.bits(at)})", kind)

    def write(self, value, kind=None):
        kind = kind or self.type
        return f"{self.bits(0)} = bits_of(({kind})({self._flush(value, kind)}));"

    def _flush(self, value, kind):
        return f"flush_subnormal({value})" if kind == "f32" and self.has("ftz") else value

    # Arithmetic

    def _compute(self):
        template = TEMPLATES.get((self.type or "?")[0], FOR_INTEGERS)[self.opcode]
        return self.write(template.format(*map(self.read, range(1, len(self.operands)))))

    def _on_mul(self):
        if self.type[0] == "f":
            return self._compute()
        width = 8 * size_of(self.type)
        kind = f"{self.type[0]}{2 * width}" if self.has("wide") else self.type
        product = f"(u64){self.read(1)} * (u64){self.read(2)}"
        if self.has("hi"):
            product = f"(__int128){self.read(1)} * {self.read(2)} >> {width}"
        addend = self.read(3, kind) if self.opcode == "mad" else 0
        return self.write(f"({product}) + {addend}", kind)

    _on_mad = _on_mul

    def _on_shf(self):
        by = (
            f"({self.read(3)} & 31)"
            if self.has("wrap")
            else f"({self.read(3)} > 32 ? 32 : {self.read(3)})"
        )
        both = f"((u64){self.read(2)} << 32 | {self.read(1)})"
        return self.write(f"{both} << {by} >> 32" if self.has("l") else f"{both} >> {by}")

    def _on_selp(self):
        return self.write(f"{self.bits(3)} ? {self.read(1)} : {self.read(2)}")

    def _on_testp(self):
        return self.write(f"__builtin_{self.pick(FLOAT_TESTS)}({self.read(1)}) != 0", "pred")

    def _on_setp(self):
        name, first, second = self.modifiers[0], self.read(1), self.read(2)
        unordered = f"({first} != {first} || {second} != {second})"
        if name in ("nan", "num"):
            test = unordered if name == "nan" else f"!{unordered}"
        else:
            test = f"{first} {COMPARISONS[name[:2]]} {second}"
            if self.type[0] == "f":
                test = f"{unordered} ? {int(name.endswith('u'))} : {test}"
        combine = self.pick(FOR_ALL_TYPES) if len(self.operands) > 3 else "{0}"
        other = self.read(3, "pred") if len(self.operands) > 3 else None
        results = zip(self.all_bits(0), ("holds", "!holds"), strict=False)
        writes = (f"{target} = {combine.format(value, other)};" for target, value in results)
        return f"bool holds = {test};" + "".join(writes)

    def _on_cvt(self):
        target, source = self.types
        value = self.read(1, source)
        if self.has(*ROUNDINGS):
            value = f"__builtin_{self.pick(ROUNDINGS)}((double){value})"
        if source[0] == "f" != target[0]:
            value = f"saturate<{target}>({value})"
        return self.write(value, target)

    def _on_mov(self):
        targets, sources = self.all_bits(0), self.all_bits(1)
        width = 8 * size_of(self.type) // max(len(targets), len(sources))
        if len(targets) > 1:
            parts = (
                f"{each} = (u{width})(whole >> {width * at});" for at, each in enumerate(targets)
            )
            return f"u64 whole = {sources[0]};" + "".join(parts)
        if len(sources) > 1:
            parts = (f"(u64)(u{width}){each} << {width * at}" for at, each in enumerate(sources))
            return self.write(" | ".join(parts))
        return self.write(self.read(1))

    # Memory

    def _on_cvta(self):
        sign = "-" if self.has("to") else "+"
        return self.write(
            self.bits(1) + (f"{sign} (u64)shared_memory" if self.has("shared") else "")
        )

    def access(self, at, code, count=1):
        """Run code with `cell` at an operand's address. One that may race lets others go first."""
        address, size = self.kernel.bits(self.operands[at].strip("[] ")), count * size_of(self.type)
        if self.has("shared"):
            address = f"(u64)shared_memory + (u32){address}"
        is_atomic = self.opcode in ("atom", "red")
        may_race = is_atomic or (self.has("volatile") and not self.has("shared"))
        pause = self.kernel.pause("RUNNING") if may_race else ""
        cell = f"access<{self.type}>(t, {address}, {size})"
        return f"{pause} {{ auto cell = {cell}; {code} }}"

    def _on_ld(self):
        loads = [f"{each} = bits_of(cell[{at}]);" for at, each in enumerate(self.all_bits(0))]
        return self.access(1, "".join(loads), len(loads))

    def _on_st(self):
        values = enumerate(self.all_bits(1))
        stores = [f"cell[{at}] = value_of<{self.type}>({each});" for at, each in values]
        return self.access(0, "".join(stores), len(stores))

    def _on_atom(self):
        new = self.pick(ATOMICS).format("old", *map(self.read, range(2, len(self.operands))))
        return self.access(1, f"auto old = *cell; *cell = {new}; {self.write('old')}")

    def _on_red(self):
        self.operands.insert(0, "_")
        return self._on_atom()

    def _on_membar(self):
        return ""

    _on_fence = _on_membar

    # Control, and exchanges between threads

    def _on_bra(self):
        return f"goto {self.kernel.label(self.operands[0])};"

    def _on_brx(self):
        labels = enumerate(map(self.kernel.label, self.kernel.jump_tables[self.operands[1]]))
        cases = "".join(f"case {at}: goto {label};" for at, label in labels)
        return f"switch ((u32){self.bits(0)}) {{ {cases} }}"

    def _on_ret(self):
        return "return DONE;"

    def _on_trap(self):
        return "t.launch->fault = TRAP; return DONE;"

    _on_exit, _on_call = _on_ret, _on_trap  # all functions are inlined but that of a failed assert

    def _exchange(self, mask, offer=0):
        return f"t.mask = {mask}; t.offer = {offer}; {self.kernel.pause('AT_WARP')}"

    def _on_bar(self):
        if self.has("red"):
            raise ValueError("red")
        return self._exchange(self.bits(0)) if self.has("warp") else self.kernel.pause("AT_BARRIER")

    _on_barrier = _on_bar

    def _on_activemask(self):
        return self._exchange(0) + self.write("t.mask")

    def _on_vote(self):
        return self._exchange(self.bits(2), self.read(1, "pred")) + self.write(self.pick(VOTES))

    def _on_shfl(self):
        lane = f"source_lane({self.pick(SHUFFLES)}, t.number & 31, {self.bits(2)}, {self.bits(3)})"
        values = ("read_lane(t, lane < 0 ? t.number & 31 : lane)", "lane >= 0")
        writes = "".join(f"{a} = {b};" for a, b in zip(self.all_bits(0), values, strict=False))
        return f"{self._exchange(self.bits(4), self.bits(1))} {{ int lane = {lane}; {writes} }}"
