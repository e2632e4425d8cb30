"""The scalar operations of one replication's step, as a graph that simplifies itself while it is built."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuwarm.compiler.program import ARITHMETIC, MAX_DEPTH, MAX_FAULTS, Draw
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message

Operand: TypeAlias = "Node | float"
Bounds: TypeAlias = tuple[float, float] | None

MAX_NODES = 200_000
_DRAW_DID_NOT_END = Message("draw_did_not_end")


class TraceError(InputError):
    """Something in a model cannot be traced. The tracer catches it, and adds the model's file and line."""


def _binary(operation: str, swapped: bool = False) -> Callable[["Node", Operand], "Node"]:
    if swapped:
        return lambda self, other: self.graph.apply(operation, other, self)
    return lambda self, other: self.graph.apply(operation, self, other)


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """A scalar value in the graph. Comparisons give 0 or 1, and `&`, `|` and `~` apply only to such values."""

    graph: "Graph"
    number: int
    operation: str
    operands: tuple["Node", ...]
    """A variable's operands are its next value and, in a loop, its initial value."""
    scope: "Scope"
    bounds: Bounds = None
    """The range of a value that is known to be finite."""
    value: float | None = None
    """The value of a constant."""

    __add__ = __radd__ = _binary("add")
    __mul__ = __rmul__ = __and__ = _binary("multiply")
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", swapped=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", swapped=True)
    __lt__, __gt__ = _binary("less"), _binary("less", swapped=True)
    __le__, __ge__ = _binary("less_equal"), _binary("less_equal", swapped=True)
    __or__ = maximum = _binary("maximum")
    minimum, equal = _binary("minimum"), _binary("equal")

    def __neg__(self) -> "Node":
        return self * -1

    def __invert__(self) -> "Node":
        return 1 - self

    def __abs__(self) -> "Node":
        return self.apply("absolute")

    def apply(self, operation: str) -> "Node":
        return self.graph.apply(operation, self)

    def select(self, if_true: Operand, if_false: Operand) -> "Node":
        return self.graph.apply("select", self, if_true, if_false)


class Statement(NamedTuple):
    """An `Instruction` with nodes in place of registers."""

    operation: str
    results: tuple[Node, ...]
    operands: tuple[Node, ...]
    data: tuple[int, ...] = ()


@dataclass(eq=False)
class Scope:
    """The step itself, or the body of a loop in it."""

    parent: "Scope | None" = None
    depth: int = 0
    statements: list["Statement | Scope"] = field(default_factory=list)
    variables: list[Node] = field(default_factory=list)
    """The values carried from one iteration to the next. In a loop, the first is 1 until the replication leaves it."""
    limit: int = 0
    fault: int = 0
    iterations: float = 1
    """The estimated number of iterations, for the program's cost."""
    uniforms: list[Node] = field(default_factory=list)
    """The unused results of the latest `uniforms` statement, which draws 4."""
    is_open: bool = True


class Graph:
    def __init__(self, dtype: Any, locate: Callable[[], str] | None) -> None:
        """`locate` gives the user's current line. Without it the model is trusted, and gets no run-time checks."""
        self.dtype, self.locate = np.dtype(dtype), locate
        self.is_single = self.dtype.itemsize == 4
        self.largest = float(np.finfo(dtype).max)
        self.largest_integer = 2 ** (np.finfo(dtype).nmant + 1) - 1
        self.root = self.scope = Scope()
        self.nodes: list[Node] = []
        self.draws: dict[Node, Draw] = {}
        self.tables: list[float] = []
        self.faults: dict[tuple[str, Message], int] = {}
        self.substream = self.sites = self.columns = 0
        self._cache: dict[Any, Any] = {}

    def _node(self, operation: str, operands: tuple[Node, ...], scope: Scope, bounds: Bounds = None) -> Node:
        if len(self.nodes) == MAX_NODES:
            raise TraceError.of("traced_step_too_long", limit=MAX_NODES)
        if bounds and max(-bounds[0], bounds[1]) <= self.largest:
            # Rounding is monotonic, so rounded bounds hold for the rounded value.
            bounds = float(self.dtype.type(bounds[0])), float(self.dtype.type(bounds[1]))
        else:
            bounds = None
        self.nodes.append(Node(self, len(self.nodes), operation, operands, scope, bounds))
        return self.nodes[-1]

    def _computed(self, operation: str, operands: tuple[Node, ...], bounds: Bounds, *data: int) -> Node:
        """The result of a pure operation. Repeats share one node, and loop invariants move out of their loops."""
        key = operation, operands, data
        if key not in self._cache:
            scope = max((node.scope for node in operands), key=lambda scope: scope.depth, default=self.root)
            node = self._cache[key] = self._node(operation, operands, scope, bounds)
            scope.statements.append(Statement(operation, (node,), operands, data))
        return self._cache[key]

    def operand(self, value: Operand) -> Node:
        if not isinstance(value, Node):
            value = float(value)
            if (key := value.hex()) not in self._cache:
                self._cache[key] = self._node("constant", (), self.root, (value, value))
                self._cache[key].value = value
            return self._cache[key]
        if not value.scope.is_open:
            raise TraceError.of("while_loop_value_escaped")
        return value

    def apply(self, operation: str, *operands: Operand) -> Node:
        nodes = tuple(map(self.operand, operands))
        if all(node.value is not None for node in nodes):
            with np.errstate(all="ignore"):
                return self.operand(ARITHMETIC[operation](*(np.array([node.value]) for node in nodes))[0])
        if (simpler := _simplified(operation, *nodes)) is not None:
            return simpler
        bounds = _bounds(operation, *(node.bounds for node in nodes))
        if operation in _WITHOUT_NAN and (self.locate is None or any(map(_is_never_nan, nodes))):
            operation, nodes = _WITHOUT_NAN[operation], tuple(sorted(nodes, key=_is_never_nan, reverse=True))
        if bounds and bounds[0] == bounds[1] and operation in _COMPARISONS:
            return self.operand(bounds[0])
        return self._computed(operation, nodes, bounds)

    def table(self, values: np.ndarray) -> Callable[..., Node]:
        """Store a table. The result looks up `values[offset + index]`, given a node and an optional offset."""
        values = np.asarray(values, np.float64).ravel()
        first = self._cache.setdefault(values.tobytes(), len(self.tables))
        if first == len(self.tables):
            self.tables += values.tolist()
        bounds = float(values.min()), float(values.max())

        def look_up(index: Node, offset: int = 0) -> Node:
            if index.value is not None:
                return self.operand(values[offset + int(index.value if 0 <= index.value < values.size - offset else 0)])
            return self._computed("lookup", (self.operand(index),), bounds, first + offset, values.size - offset)

        return look_up

    def scheduled(self, columns: int) -> list[Node]:
        """This step's row of the kernel's schedule."""
        self.columns = columns
        return [self._computed("scheduled", (), None, column) for column in range(columns)]

    def variable(self, bounds: Bounds = None) -> Node:
        node = self._node("variable", (), self.scope, bounds)
        self.scope.variables.append(node)
        return node

    def draw(self, kind: str, terms: int = 1) -> Node:
        """A variate from the next substream. In a loop the kind must be "uniform"."""
        step = float(np.finfo(self.dtype).epsneg)
        bounds = {"uniform": (2.0**-53, 1 - step), "exponential": (0, 40 * terms), "normal": (-9, 9)}[kind]
        if self.scope is self.root:
            node = self._node("draw", (), self.root, bounds)
            self.draws[node] = Draw(kind, self.substream, terms)
            self.substream += 1
            return node
        if not self.scope.uniforms:
            self.scope.uniforms = [self._node("uniforms", (), self.scope, bounds) for _ in range(4)]
            self.scope.statements.append(Statement("uniforms", tuple(self.scope.uniforms), (), (self.sites,)))
            self.sites += 1
        return self.scope.uniforms.pop(0)

    @property
    def active(self) -> Node:
        """Whether the replication takes part in the current iteration."""
        return self.operand(1) if self.scope is self.root else self.scope.variables[0]

    def fault(self, message: Message) -> int:
        """The number of the run-time error that has this message at the model's current line."""
        if self.locate is None:
            return 0
        fault = self.locate(), message
        if fault not in self.faults and len(self.faults) >= MAX_FAULTS - 1:
            fault = "the model", Message("traced_value_invalid")
        return self.faults.setdefault(fault, len(self.faults) + 1)

    def require_within(self, node: Node, limit: float, message: Message) -> None:
        """Make the run fail with the message unless abs(node) <= limit."""
        if node.bounds and max(-node.bounds[0], node.bounds[1]) <= limit:
            return
        if node.value is not None:
            if not abs(node.value) <= limit:
                raise TraceError.of(message)
        elif self.locate and (operands := (node, self.operand(limit), self.active)) not in self._cache:
            self._cache[operands] = True
            self.scope.statements.append(Statement("check", (), operands, (self.fault(message),)))

    def require(self, condition: Node, message: Message) -> None:
        self.require_within(~condition, 0, message)

    def require_exact(self, node: Node, what: str, limit: int | None = None) -> Node:
        """Make the run fail if a count exceeds `limit`, by default the largest integer that floats hold exactly."""
        key = "integer_too_large_for_float32" if self.is_single else "integer_too_large_for_float64"
        self.require_within(node, limit or self.largest_integer, Message(key, what=what))
        return node

    def loop(
        self,
        condition: Callable[..., Node],
        body: Callable[..., Sequence[Operand]],
        initial: Sequence[Operand],
        iterations: float,
        limit: int = 10_000,
        message: Message = _DRAW_DID_NOT_END,
    ) -> list[Node]:
        """The values after `while condition(*values): values = body(*values)`. `iterations` is an estimate."""
        outer, first = self.scope, [self.operand(value) for value in initial]
        if outer.depth == MAX_DEPTH:
            raise TraceError.of("while_loops_nested_too_deep", limit=MAX_DEPTH)
        entered = self.active & condition(*first)
        if entered.value == 0:
            return first
        inner = self.scope = Scope(outer, outer.depth + 1, iterations=iterations, limit=limit)
        try:
            active, variables = self.variable((0, 1)), [self.variable() for _ in first]
            following = [active.select(new, old) for new, old in zip(body(*variables), variables, strict=True)]
            following.insert(0, active & condition(*following))
        finally:
            self.scope, inner.is_open = outer, False
        inner.fault = self.fault(message)
        for variable, new, old in zip(inner.variables, following, [entered, *first], strict=True):
            variable.operands = new, old
        results = [self._node("copy", (variable,), outer) for variable in variables]
        outer.statements += [inner, *(Statement("copy", (node,), node.operands) for node in results)]
        return results


_COMPARISONS = ("less", "less_equal", "equal")
_IDENTITIES = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "minimum": math.inf, "maximum": -math.inf}
_WITHOUT_NAN = {"minimum": "lesser", "maximum": "greater"}


def _is_never_nan(node: Node) -> bool:
    """Whether the node is known not to be NaN."""
    return bool(node.bounds) or node.value in (math.inf, -math.inf)


def _simplified(operation: str, *nodes: Node) -> Node | None:
    """A node with the same value that takes less work, if there is one."""
    first, last = nodes[0], nodes[-1]
    if operation == "select":
        return _simplified_select(*nodes)
    if operation in _WITHOUT_NAN and (extreme := _extreme_from_bounds(operation, first, last)):
        return extreme
    if operation in _IDENTITIES and last.value == _IDENTITIES[operation]:
        return first
    if operation in ("add", "multiply") and first.value == _IDENTITIES[operation]:
        return last
    if operation == "multiply" and first.bounds and last.bounds and 0 in (first.value, last.value):
        return first.graph.operand(0)
    if operation == "absolute" and first.bounds and first.bounds[0] > 0:
        return first
    if operation == "subtract" and first.value == 1:
        return _negated(last)
    return None


def _extreme_from_bounds(operation: str, a: Node, b: Node) -> Node | None:
    for low, high in ((a, b), (b, a)):
        if low.bounds and high.bounds and low.bounds[1] <= high.bounds[0]:
            return low if operation == "minimum" else high
    return None


def _simplified_select(condition: Node, if_true: Node, if_false: Node) -> Node | None:
    if condition.value is not None or if_true is if_false:
        return if_false if condition.value == 0 else if_true
    opposite = _negated(condition)
    return None if opposite is None else opposite.select(if_false, if_true)


def _negated(node: Node) -> Node | None:
    """The comparison x, if the node is ~x."""
    is_negation = node.operation == "subtract" and node.operands[0].value == 1
    return node.operands[1] if is_negation and node.operands[1].operation in _COMPARISONS else None


def _bounds(operation: str, *operands: Any) -> Bounds:
    if operation in _COMPARISONS:
        return _comparison_bounds(operation, *operands) if all(operands) else (0, 1)
    if operation == "select":
        operands = operands[1:]
    if not all(operands):
        return None
    (a, b), (c, d) = operands[0], operands[-1]
    rules: dict[str, Callable[[], Sequence[float]]] = {
        "add": lambda: (a + c, b + d),
        "subtract": lambda: (a - d, b - c),
        "multiply": lambda: (a * c, a * d, b * c, b * d),
        "divide": lambda: (a / c, a / d, b / c, b / d) if c * d > 0 else (),
        "minimum": lambda: (min(a, c), min(b, d)),
        "maximum": lambda: (max(a, c), max(b, d)),
        "select": lambda: (a, b, c, d),
        "absolute": lambda: (max(a, -b, 0), max(-a, b)),
        "floor": lambda: (math.floor(a), math.floor(b)),
        "root": lambda: (math.sqrt(a), math.sqrt(b)) if a >= 0 else (),
        "minus_log": lambda: (0, 42) if a >= 2.0**-60 and b <= 1 else (),
    }
    corners = rules.get(operation, tuple)()
    return (min(corners), max(corners)) if corners else None


def _comparison_bounds(operation: str, left: tuple[float, float], right: tuple[float, float]) -> Bounds:
    if operation == "equal":
        return 0, left[0] <= right[1] and right[0] <= left[1]
    if operation == "less":
        return left[1] < right[0], left[0] < right[1]
    return left[1] <= right[0], left[0] <= right[1]
