"""Each PTX instruction as C statements, after NVIDIA's "Parallel Thread Execution ISA".

An operation or a modifier that is not listed here is an error, never skipped. Approximate operations (`.approx`,
`.full`) are computed exactly, so their results need not be a GPU's.
"""

import re

_TYPE = re.compile(r"[usbf](8|16|32|64)|pred")
_SPECIAL = {
    f"%{name}.{axis}": f"running.{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"
}
_SPECIAL |= {
    "WARP_SZ": "32",
    "%laneid": "running.laneid",
    "%lanemask_lt": "((1u << running.laneid) - 1)",
    "%lanemask_le": "((2u << running.laneid) - 1)",
    "%lanemask_gt": "(~1u << running.laneid)",
    "%lanemask_ge": "(~0u << running.laneid)",
}

_HANDLERS = {}


class UnknownInstruction(NotImplementedError):
    pass


def c_name(name):
    return "_" + name.replace("%", "r_").replace("$", "s_")


def split_operands(text):
    """Splits at the commas that are outside braces and parentheses."""
    return [part.strip() for part in re.findall(r"(?:[{(][^})]*[})]|[^,])+", text) if part.strip()]


def width(kind):
    return 8 if kind == "pred" else int(kind[1:])


def bits_of(operand):
    """The C expression for the bits of a register, a constant or a variable's address."""
    if operand.startswith("!"):
        return f"!{bits_of(operand[1:])}"
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if re.fullmatch(r"0[fd][0-9a-f]{8,}", operand, re.IGNORECASE):
        return f"0x{operand[2:]}ull"
    if re.match(r"-?\d", operand):
        return f"({operand.removesuffix('U')}ull)"
    return f"(u64){c_name(operand.removeprefix('generic(').removesuffix(')'))}"


def translate(statement):
    """The C for one statement, which may have a guard."""
    guard, opcode, operands = re.fullmatch(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*)", statement, re.DOTALL).groups()
    instruction = Instruction(opcode, split_operands(operands))
    for handler, kinds, modifiers in _HANDLERS.get(instruction.operation, ()):
        if instruction.kind[0] in kinds and instruction.modifiers <= modifiers:
            return f"{f'if ({bits_of(guard)}) ' if guard else ''}{{ {handler(instruction)}; }}"
    raise UnknownInstruction(f"the PTX instruction {opcode} is not emulated; add it to {__file__}")


class Instruction:
    def __init__(self, opcode, operands):
        self.operation, *words = opcode.split(".")
        self.kinds = [word for word in words if _TYPE.fullmatch(word)]
        self.kind = self.kinds[-1] if self.kinds else "-"
        """The type of its source operands."""
        self.modifiers = {word for word in words if word not in self.kinds}
        self.operands = operands

    @property
    def width(self):
        return width(self.kind)

    def choice(self, options):
        """The one of these modifiers that it has, or None."""
        return next((option for option in options if option in self.modifiers), None)

    def read(self, operand, kind=None):
        """The value of an operand, given as text or by its position."""
        kind = kind or self.kind
        bits = bits_of(self.operands[operand] if isinstance(operand, int) else operand)
        if kind == "pred":
            return f"({bits} != 0)"
        if kind[0] == "f":
            return f"as_{kind}({self._flushed(bits, kind)})"
        return f"(({kind.replace('b', 'u')}){bits})"

    def sources(self):
        return [self.read(operand) for operand in self.operands[1:]]

    def write(self, value, kind=None, to=None):
        """An assignment, to the first operand unless another is given."""
        kind, to = kind or self.kind, to or self.operands[0]
        if to == "_":
            return ""
        if kind == "pred":
            return f"{c_name(to)} = ({value}) != 0"
        if kind[0] != "f":
            return f"{c_name(to)} = ({kind.replace('b', 'u')})({value})"
        if "sat" in self.modifiers:
            value = f"min_{kind}(max_{kind}({value}, 0), 1)"
        return f"{c_name(to)} = {self._flushed(f'bits_{kind}({value})', kind)}"

    def write_both(self, first, second, kind):
        """Assignments to a destination `d|p`, whose predicate is optional."""
        destination, _, predicate = (part.strip() for part in self.operands[0].partition("|"))
        return f"{self.write(first, kind, destination)}; {self.write(second, 'pred', predicate or '_')}"

    def pointer(self, operand, kind, count=1):
        """A declaration of `cell`, which points to the `count` values at an address such as `[%rd1+8]`."""
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{bits_of(base.strip())} + ({offset or 0}ll)"
        check = {
            "nc": "in_read_only",
            "global": "in_global",
            "shared": "in_shared",
            "shared::cta": "in_shared",
            "param": None,
        }
        if function := check.get(self.choice(check), "aligned"):
            address = f"{function}({address}, {count * width(kind) // 8})"
        return f"{kind}* cell = ({kind}*)({address})"

    def _flushed(self, bits, kind):
        return f"flushed({bits})" if kind == "f32" and "ftz" in self.modifiers else bits


def _handles(operations, kinds="usbfp-", modifiers=""):
    """Registers a handler for these operations, when their type starts with one of `kinds`."""

    def register(handler):
        for operation in operations.split():
            _HANDLERS.setdefault(operation, []).append((handler, kinds, set(modifiers.split())))
        return handler

    return register


def _elements(operand):
    return split_operands(operand.strip("{}()"))


# Control flow


@_handles("bra", modifiers="uni")
def _branch(i):
    return f"goto {c_name(i.operands[0])}"


@_handles("ret exit", modifiers="uni")
def _return(i):
    return "return"


@_handles("trap")
def _trap(i):
    return 'fault("a trap", 0)'


@_handles("call", modifiers="uni")
def _call(i):
    [function] = (operand for operand in i.operands if not operand.startswith("("))
    parameters = [name for operand in i.operands if operand != function for name in _elements(operand)]
    return f"{c_name(function)}((u8*[]){{{''.join(f'(u8*){c_name(name)}, ' for name in parameters)}0}})"


@_handles("membar fence nanosleep griddepcontrol", modifiers="cta gl gpu sys sc acq_rel wait launch_dependents")
def _ordering(i):
    """Only one thread runs at a time, so memory is always in order."""
    return ""


# Threads that work together


@_handles("bar barrier", modifiers="sync aligned cta warp red popc and or")
def _barrier(i):
    if "warp" in i.modifiers:
        return f"collective(WARP_BARRIER, {bits_of(i.operands[0])}, 0, 0, 0)"
    if len(i.operands) != (3 if "red" in i.modifiers else 1):
        raise UnknownInstruction("a barrier for part of a block is not emulated")
    if "red" not in i.modifiers:
        return "collective(BLOCK_BARRIER, 0, 0, 0, 0)"
    negation = "!" if "and" in i.modifiers else ""
    votes = f"{negation}collective(BLOCK_BARRIER, 0, {negation}{i.read(2, 'pred')}, 0, 0)"
    return i.write(votes)


@_handles("shfl", modifiers="sync up down bfly idx")
def _shuffle(i):
    value, lane, clamp, members = i.sources()
    call = f"collective(SHUFFLE_{i.choice(('up', 'down', 'bfly', 'idx')).upper()}, {members}, {value}, {lane}, {clamp})"
    return f"u64 result = {call}; {i.write_both('result', 'result >> 32', 'u32')}"


@_handles("vote", modifiers="sync all any ballot")
def _vote(i):
    negation = "!" if "all" in i.modifiers else ""
    return i.write(f"{negation}collective(BALLOT, {i.read(2, 'u32')}, {negation}{i.read(1, 'pred')}, 0, 0)")


@_handles("match", modifiers="sync any")
def _match(i):
    return i.write(f"collective(MATCH, {i.read(2, 'u32')}, {i.read(1)}, 0, 0)", "u32")


@_handles("redux", "usb", "sync add min max and or xor")
def _reduce(i):
    [reduction] = i.modifiers - {"sync"}
    return i.write(f"collective(REDUCE, {i.read(2, 'u32')}, {i.read(1)}, REDUCE_{reduction.upper()}, 0)")


# Memory

_SPACES = "global shared shared::cta local const param"
_ORDERS = "volatile relaxed acquire release acq_rel cta gpu sys"
_ACCESS = f"{_SPACES} {_ORDERS} v2 v4 nc ca cg cs lu cv wb wt"
_ATOMICS = {
    "add": "old + {0}",
    "min": "old < {0} ? old : {0}",
    "max": "old > {0} ? old : {0}",
    "and": "old & {0}",
    "or": "old | {0}",
    "xor": "old ^ {0}",
    "inc": "old >= {0} ? 0 : old + 1",
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
}


def _as_stored(kind):
    """Loads extend the sign of signed values, and move all others as bits."""
    return kind if kind[0] == "s" else f"u{kind[1:]}"


@_handles("ld ldu", modifiers=_ACCESS)
def _load(i):
    registers, kind = _elements(i.operands[0]), _as_stored(i.kind)
    loads = (i.write(f"cell[{index}]", kind, register) for index, register in enumerate(registers))
    return "; ".join([i.pointer(i.operands[1], kind, len(registers)), *loads])


@_handles("st", modifiers=_ACCESS)
def _store(i):
    values, kind = _elements(i.operands[1]), _as_stored(i.kind)
    stores = (f"cell[{index}] = {bits_of(value)}" for index, value in enumerate(values))
    return "; ".join([i.pointer(i.operands[0], kind, len(values)), *stores])


@_handles("atom red", modifiers=f"{_SPACES} {_ORDERS} {' '.join(_ATOMICS)}")
def _atomic(i):
    destination, address, *values = i.operands if i.operation == "atom" else ["_", *i.operands]
    kind, update = i.kind.replace("b", "u"), _ATOMICS[i.choice(_ATOMICS)].format(*map(i.read, values))
    return f"{i.pointer(address, kind)}, old = *cell; *cell = {update}; {i.write('old', to=destination)}"


@_handles("cvta", modifiers=f"to {_SPACES}")
def _convert_address(i):
    """An address in shared memory is an offset. In every other space it is the host's own."""
    if "shared" not in i.modifiers:
        return i.write(i.read(1))
    return i.write(f"{i.read(1)} {'-' if 'to' in i.modifiers else '+'} (u64)running.shared")


# Moves, comparisons and conversions


@_handles("mov")
def _move(i):
    if i.kind == "pred":
        return i.write(i.read(1))
    destinations, parts = map(_elements, i.operands)
    taken, given = i.width // len(parts), i.width // len(destinations)
    whole = " | ".join(f"(u64){i.read(part, f'u{taken}')} << {index * taken}" for index, part in enumerate(parts))
    writes = (i.write(f"whole >> {index * given}", f"u{given}", to) for index, to in enumerate(destinations))
    return "; ".join([f"u64 whole = {whole}", *writes])


@_handles("selp")
def _select(i):
    kind = _as_stored(i.kind)
    return i.write(f"{i.read(3, 'pred')} ? {i.read(1, kind)} : {i.read(2, kind)}", kind)


_ORDERED = {"eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b", "ge": "a >= b"}
_COMPARISONS = {
    **_ORDERED,
    **{f"{name}u": f"a != a || b != b || {test}" for name, test in _ORDERED.items()},
    **{"lo": "a < b", "ls": "a <= b", "hi": "a > b", "hs": "a >= b"},
    **{"num": "a == a && b == b", "nan": "a != a || b != b"},
}
_LOGIC = {"and": "&", "or": "|", "xor": "^"}


@_handles("setp set", modifiers=f"ftz {' '.join([*_COMPARISONS, *_LOGIC])}")
def _compare(i):
    operands = f"{i.kind.replace('b', 'u')} a = {i.read(1)}, b = {i.read(2)}"
    rest = f" {_LOGIC[logic]} {i.read(3, 'pred')}" if (logic := i.choice(_LOGIC)) else ""
    if i.operation == "setp":
        writes = i.write_both(f"holds{rest}", f"!holds{rest}", "pred")
    else:
        writes = i.write(f"(holds{rest}) ? {1 if i.kinds[0][0] == 'f' else -1} : 0", i.kinds[0])
    return f"{operands}; int holds = {_COMPARISONS[i.choice(_COMPARISONS)]}; {writes}"


_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_DIRECTED = {
    "rz": ("__builtin_fabsl(near) > __builtin_fabsl(exact)", "0"),
    "rm": ("near > exact", "-__builtin_inf()"),
    "rp": ("near < exact", "__builtin_inf()"),
}


@_handles("cvt", modifiers=f"ftz sat rn {' '.join([*_TO_WHOLE, *_DIRECTED])}")
def _convert(i):
    to, value = i.kinds[0], i.read(1)
    if rounding := i.choice(_TO_WHOLE):
        value = f"__builtin_{_TO_WHOLE[rounding]}({value})"
    if to[0] != "f" and (i.kind[0] == "f" or "sat" in i.modifiers):
        magnitude = width(to) - (to[0] == "s")
        low, high = f"-0x1p{magnitude}l" if to[0] == "s" else "0", f"(0x1p{magnitude}l - 1)"
        clamped = f"x != x ? 0 : x < {low} ? {low} : x > {high} ? {high} : x"
        return f"long double x = {value}; {i.write(clamped, to)}"
    if rounding := i.choice(_DIRECTED):
        overshoots, direction = _DIRECTED[rounding]
        step = f"__builtin_nextafter{'f' * (to == 'f32')}(near, {direction})"
        return f"long double exact = {value}; {to} near = exact; {i.write(f'{overshoots} ? {step} : near', to)}"
    return i.write(f"({to}){value}", to)


# Arithmetic

_FLOATING = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "rcp": "1 / {0}",
    "min": "min_{kind}({0}, {1})",
    "max": "max_{kind}({0}, {1})",
    "abs": "__builtin_fabs{f}({0})",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "mad": "__builtin_fma{f}({0}, {1}, {2})",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
    "sin": "__builtin_sin{f}({0})",
    "cos": "__builtin_cos{f}({0})",
    "tanh": "__builtin_tanh{f}({0})",
}


@_handles(" ".join(_FLOATING), "f", "rn ftz sat approx full")
def _floating(i):
    if i.operation in ("min", "max") and i.kind == "f32" and i.modifiers == {"ftz"}:
        return i.write(f"{i.operation}_ftz({i.read(1, 'u32')}, {i.read(2, 'u32')})", "u32")
    return i.write(_FLOATING[i.operation].format(*i.sources(), kind=i.kind, f="f" * (i.width < 64)))


@_handles("add sub mul div fma", "f", "rz rm rp ftz")
def _floating_with_directed_rounding(i):
    """The volatile variables keep the operation between the two changes of the rounding mode."""
    sources = i.sources()
    names, mode = "abc"[: len(sources)], {"rm": 0x2000, "rp": 0x4000, "rz": 0x6000}[i.choice(_DIRECTED)]
    return (
        f"volatile {i.kind} result, {', '.join(map('{} = {}'.format, names, sources))};"
        f"u32 modes = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(modes | {mode});"
        f"result = {_FLOATING[i.operation].format(*names, f='f' * (i.width < 64))};"
        f"__builtin_ia32_ldmxcsr(modes); {i.write('result')}"
    )


_INTEGER = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : {0}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "popc": "__builtin_popcountll({0})",
    "clz": "{0} ? __builtin_clzll({0}) - (64 - {width}) : {width}",
    "brev": "reversed_bits({0}, {width})",
    "prmt": "permuted_bytes({0}, {1}, {2})",
    "lop3": "truth_table({0}, {1}, {2}, {3})",
}


@_handles("not", "p")
def _negate(i):
    return i.write(f"!{i.read(1)}")


@_handles(" ".join(_INTEGER), "usbp")
def _integer(i):
    return i.write(_INTEGER[i.operation].format(*i.sources(), width=i.width))


@_handles("add sub addc subc", "us", "cc")
def _with_carry(i):
    sign, kind = "+" if i.operation.startswith("add") else "-", f"u{i.width}"
    return _carried(i, f"(u128){i.read(1, kind)} {sign} {i.read(2, kind)}", sign)


@_handles("mul mad madc", "us", "lo hi wide cc")
def _multiply(i):
    double = f"{i.kind[0]}{2 * i.width}"
    product = f"({double}){i.read(1)} * {i.read(2)}"
    kind = double if "wide" in i.modifiers else f"u{i.width}"
    part = f"({kind})({product}{f' >> {i.width}' if 'hi' in i.modifiers else ''})"
    if i.operation == "madc" or "cc" in i.modifiers:
        return _carried(i, f"(u128){part} + {i.read(3, kind)}", "+")
    return i.write(part if i.operation == "mul" else f"{part} + {i.read(3, kind)}", kind)


def _carried(i, total, sign):
    carry_in = f" {sign} carry" if i.operation.endswith("c") else ""
    carry_out = f"carry = total >> {i.width} & 1" if "cc" in i.modifiers else ""
    return f"u128 total = {total}{carry_in}; {i.write('total')}; {carry_out}"


@_handles("shl shr", "usb")
def _shift(i):
    value, count = i.read(1), i.read(2, "u32")
    if i.operation == "shl":
        return i.write(f"{count} < {i.width} ? (u64){value} << {count} : 0")
    return i.write(f"{count} < {i.width} ? {value} >> {count} : {value} >> {i.width - 1} >> 1")


@_handles("shf", "b", "l r wrap clamp")
def _funnel_shift(i):
    low, high, count = i.sources()
    count = f"({count} % 32)" if "wrap" in i.modifiers else f"({count} < 32 ? {count} : 32)"
    both = f"((u64){high} << 32 | {low})"
    return i.write(f"{both} << {count} >> 32" if "l" in i.modifiers else f"{both} >> {count}")


@_handles("bfe", "us")
def _extract_bits(i):
    start, length = i.read(2, "u8"), i.read(3, "u8")
    field = (
        f"u64 mask = low_bits({length}), field = ({i.kind[0]}128){i.read(1)} >> ({start} < 64 ? {start} : 64) & mask"
    )
    return f"{field}; {i.write('field & ~(mask >> 1) ? field | ~mask : field' if i.kind[0] == 's' else 'field')}"


@_handles("bfi", "b")
def _insert_bits(i):
    start, length = i.read(3, "u8"), i.read(4, "u8")
    inserted = f"({i.read(2)} & ~mask) | ((u64){i.read(1)} << {start} % 64 & mask)"
    return f"u64 mask = {start} < 64 ? low_bits({length}) << {start} : 0; {i.write(inserted)}"


@_handles("bfind", "u", "shiftamt")
def _find_bit(i):
    place = f"(63 - __builtin_clzll({i.read(1)}))"
    return i.write(f"{i.read(1)} ? {f'{i.width - 1} - {place}' if i.modifiers else place} : -1", "u32")
