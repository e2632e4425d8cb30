"""Runs a model's `init` and `step` once on stand-in arrays, and gives a program for each of its measures."""

import copy
import inspect
import math
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress, count, zip_longest
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import Graph, Node, TraceError
from gpuwarm.compiler.lowering import lower
from gpuwarm.compiler.program import Program
from gpuwarm.compiler.tracing import functions  # noqa: F401  It registers what stands in for NumPy.
from gpuwarm.compiler.tracing.arrays import CURRENT, Layout, Trace, traced
from gpuwarm.compiler.tracing.generator import Generator
from gpuwarm.compiler.tracing.reach import Reach
from gpuwarm.compiler.tracing.state import State, Widened
from gpuwarm.compiler.tracing.ufuncs import exact_integer
from gpuwarm.core.errors import InputError

Programs = dict[str | None, Program]
"""By measure. The one measure of a step that returns a plain array is None."""

_REPLICATIONS = (211, 223)
"""The numbers of replications that a model is told. They are primes, which its other axes are unlikely to match."""
_PROPAGATING = {
    "add",
    "subtract",
    "multiply",
    "divide",
    "minimum",
    "maximum",
    "lesser",
    "greater",
    "absolute",
    "floor",
    "root",
}
"""The operations that give NaN if an operand is NaN."""
_MODERATE = 2.0**100
"""A bound on the state that is tried by induction. Adding a variate to it changes nothing after rounding, so it holds
for queues and random walks. What is known to be finite needs no checks, and takes the faster minimum and maximum."""
_LOCK = threading.RLock()
"""Two traces must not replace the same globals at once."""


def trace(model: Any, dtype: Any, is_trusted: bool = False) -> Programs:
    """A trusted model gets no checks, either now or when it runs."""
    with _LOCK:
        tracer = _Tracer(model, dtype, _REPLICATIONS[0], is_trusted)
        programs = tracer.programs()
        if not is_trusted:
            again = _Tracer(model, dtype, _REPLICATIONS[1], is_trusted).programs()
            if [x.digest() for x in programs.values()] != [x.digest() for x in again.values()]:
                raise InputError(
                    f"{tracer.line_of('step')}: the model computes with the number of replications, or with random "
                    "numbers that are not from rng; use that number only for shapes, and draw from rng alone"
                )
    return programs


class _Tracer:
    def __init__(self, model: Any, dtype: Any, replications: int, is_trusted: bool) -> None:
        self.model, self.dtype, self.is_trusted = model if is_trusted else _copied(model), dtype, is_trusted
        self.reach, self.method = Reach(self.model), "init"
        self.trace = Trace(replications, self._graph())

    def _graph(self) -> Graph:
        return Graph(self.dtype, None if self.is_trusted else lambda: self._line(traceback.walk_stack(sys._getframe())))

    def line_of(self, method: str) -> str:
        code = getattr(getattr(self.model, method), "__code__", None)
        return f"{code.co_filename}:{code.co_firstlineno}" if code else f"{type(self.model).__name__}.{method}"

    def _line(self, frames: Iterable[tuple[FrameType, int]]) -> str:
        """The innermost line of the model's own code."""
        for frame, line in frames:
            if frame.f_code is _Tracer.programs.__code__:
                break
            if self.reach.is_own(frame.f_code.co_filename):
                return f"{frame.f_code.co_filename}:{line}"
        return self.line_of(self.method)

    @contextmanager
    def _tracing(self) -> Iterator[None]:
        token = CURRENT.set(self.trace)
        try:
            with self.reach.replaced():
                yield
        except _Located as error:
            raise InputError(*error.args) from None
        except Exception as error:
            line = self._line(reversed(list(traceback.walk_tb(error.__traceback__))))
            raise InputError(f"{line}: {_explanation(error)}") from None
        finally:
            CURRENT.reset(token)

    def programs(self) -> Programs:
        with self._tracing():
            start, tree = self.trace.graph, self.model.init(self.trace.replications, Generator())
            _fill_caches(self.model)
            while True:
                self.trace.graph, self.method = start, "init"
                state = State(tree)
                first = self._initial_cells(state)
                try:
                    outputs = self._bounded_step(state, first)
                    break
                except Widened as widened:
                    tree = widened.state
        cells = zip(self.trace.graph.root.variables, state.kinds(), strict=True)
        has_clock = any(kind == "f" and _only_grows(variable) for variable, kind in cells)
        programs = _lowered(self.trace.graph, outputs, start, first)
        return {name: replace(program, has_clock=has_clock) for name, program in programs.items()}

    def _bounded_step(self, state: State, first: list[Node]) -> dict[str | None, tuple[Node, int]]:
        """Trace a step with all cells taken to be moderate, then without those that were not, and at last with none."""
        moderate = [_is_moderate(node) and not self.is_trusted for node in first]
        for attempt in count():
            self.trace.graph, self.method = self._graph(), "step"
            outputs = self._step(state, first, moderate)
            holds = [_is_moderate(variable.operands[0]) for variable in self.trace.graph.root.variables]
            if all(compress(holds, moderate)):
                break
            moderate = [was and still and not attempt for was, still in zip(moderate, holds, strict=True)]
        return outputs

    def _initial_cells(self, state: State) -> list[Node]:
        cells = state.cells(state.tree)
        for cell, kind in zip(cells, state.kinds(), strict=True):
            if kind in "iu" and cell.value is not None:
                exact_integer(cell, np.dtype(int))
        return cells

    def _step(self, state: State, first: list[Node], moderate: list[bool]) -> dict[str | None, tuple[Node, int]]:
        """Trace a step into the current graph. Gives each measure's value and fault."""
        graph = self.trace.graph
        variables = [
            graph.variable((0, 1) if kind == "b" else (-_MODERATE, _MODERATE) if is_moderate else None)
            for kind, is_moderate in zip(state.kinds(), moderate, strict=True)
        ]
        before = [] if self.is_trusted else self.reach.contents()
        returned = self.model.step(state.filled(variables), Generator())
        if not self.is_trusted:
            self._refuse_changes(before)
        if not (isinstance(returned, tuple) and len(returned) == 2):
            raise TraceError("step must return a pair; end it with `return state, values`")
        for variable, following in zip(variables, state.cells(returned[0]), strict=True):
            variable.operands = (following,)
        values = returned[1]
        if isinstance(values, dict) and not values:
            raise TraceError("step returned an empty dict; return at least one measure")
        named = {str(name): x for name, x in values.items()} if isinstance(values, dict) else {None: values}
        outputs = {name: self._output(name, value) for name, value in named.items()}
        _check_state(graph, [node for node, _ in outputs.values()], first, state.kinds())
        return outputs

    def _refuse_changes(self, before: list[tuple[str, Any]]) -> None:
        after = self.reach.contents()
        if changes := [new or old for old, new in zip_longest(before, after) if old != new]:
            name = next((name for name, _ in after if name not in dict(before)), changes[0][0])
            raise _Located(
                f"{self.reach.line_of(name) or self.line_of('step')}: step changes {name}, but it is traced only once; "
                "keep whatever changes in the state that step returns, and not on self or in a global"
            )

    def _output(self, name: str | None, value: Any) -> tuple[Node, int]:
        array, label = traced(value), "the value that step returned" if name is None else f"the measure {name}"
        if self.trace.replications != array.size or array.size not in array.shape:
            raise TraceError(f"{label} must be one number for each replication; return a dict for several measures")
        remedy = "every value must be a finite number" + " that float32 can hold" * self.trace.graph.is_single
        return Layout.of(array.codes).cells(array.codes)[0], self.trace.graph.fault(
            f"{label} is NaN or infinite; {remedy}"
        )


def _is_moderate(node: Node) -> bool:
    return node.bounds is not None and max(-node.bounds[0], node.bounds[1]) <= _MODERATE


def _only_grows(variable: Node) -> bool:
    """Whether its next value is itself plus something that is never negative."""
    following = variable.operands[0]
    if following.operation != "add" or variable not in following.operands:
        return False
    return any(node.bounds and node.bounds[0] >= 0 for node in following.operands)


class _Located(Exception):
    """An error whose message already has its line."""


def _explanation(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:  # NumPy and other libraries wrap what an operand raises.
        if isinstance(cause, InputError):
            return str(cause)
        cause = cause.__cause__ or cause.__context__
    reason = " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(":.")
    return f"{reason}; if the model runs without @jit, keep to the operations in docs/jit.md"


def _fill_caches(model: Any) -> None:
    """Otherwise the first use of a cached property would look like a change that `step` makes."""
    for name, _ in inspect.getmembers_static(type(model), lambda member: isinstance(member, cached_property)):
        with suppress(Exception):
            getattr(model, name)


def _copied(model: Any) -> Any:
    """`init` may set attributes, which are of no use afterwards."""
    modules = {id(module): module for module in list(sys.modules.values()) if isinstance(module, ModuleType)}
    try:
        return copy.deepcopy(model, modules)
    except Exception:  # It holds a file, a lock or the like.
        return copy.copy(model)


def _check_state(graph: Graph, outputs: list[Node], first: list[Node], kinds: list[str]) -> None:
    """Check the floats of the state whose NaN would not show in every measure. Infinity may be meant, as "never"."""
    exposed = set.intersection(*map(_propagating_into, outputs))
    constants = [node.value for node in (*first, *graph.nodes) if node.value is not None]
    limit = math.inf if math.inf in (*constants, *graph.tables) or -math.inf in constants else graph.largest
    for variable, kind in zip(graph.root.variables, kinds, strict=True):
        if kind == "f" and exposed.isdisjoint((variable, *variable.operands)):
            graph.limit(variable.operands[0], limit, "the state is NaN or has overflowed; keep it finite")


def _propagating_into(output: Node) -> set[Node]:
    found, waiting = set(), [output]
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.operands if node.operation in _PROPAGATING else ()
    return found


def _lowered(graph: Graph, outputs: dict[str | None, tuple[Node, int]], start: Graph, first: list[Node]) -> Programs:
    state, starter = tuple(node.value or 0.0 for node in first), None
    if any(node.value is None for node in first):
        for node in first:
            start.variable().operands = (node,)
        starter = lower(start, start.operand(0), 0, state)
    return {name: lower(graph, node, fault, state, starter) for name, (node, fault) in outputs.items()}
