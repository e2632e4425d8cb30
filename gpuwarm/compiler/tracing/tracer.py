"""Runs a model's `init` and `step` once on placeholder arrays, and returns a program for each of its measures."""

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
from types import FrameType
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import Graph, Node, TraceError
from gpuwarm.compiler.lowering import dependencies, lower
from gpuwarm.compiler.program import ARITHMETIC, Program
from gpuwarm.compiler.tracing import functions  # noqa: F401  It registers the handlers of NumPy's functions.
from gpuwarm.compiler.tracing.arrays import CURRENT, Trace, cells_of, traced
from gpuwarm.compiler.tracing.generator import Generator
from gpuwarm.compiler.tracing.reach import Reach
from gpuwarm.compiler.tracing.state import State, Widened
from gpuwarm.compiler.tracing.ufuncs import exact_integer
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.references import deep_copy
from gpuwarm.core.wording import reason

Programs = dict[str | None, Program]
"""A program for each measure, by name. If `step` returns a plain array, the only name is None."""

_REPLICATIONS = (211, 223)
"""The numbers of replications in the two traces. They are primes, which a model's other axes are unlikely to match."""
_PROPAGATES_NAN = ARITHMETIC.keys() - {"copy", "power_of_two", "minus_log", "less", "less_equal", "equal", "select"}
"""The operations that are relied on to give NaN if an operand is NaN."""
_STATE_BOUND = 2.0**100
"""The tracer tries to prove by induction that the state stays within 2^100. A variate added to 2^100 is rounded away,
so the proof works for queues and random walks. A bounded value needs no checks, and uses the faster min and max."""
_LOCK = threading.RLock()
"""Two traces must not replace the same globals at once."""


def trace(model: Any, dtype: Any, is_trusted: bool = False) -> Programs:
    """A trusted (built-in) model is not checked, either while it is traced or when it runs."""
    with _LOCK:
        tracer = _Tracer(model, dtype, _REPLICATIONS[0], is_trusted)
        programs = tracer.programs()
        if not is_trusted:
            again = _Tracer(model, dtype, _REPLICATIONS[1], is_trusted).programs()
            if [x.digest() for x in programs.values()] != [x.digest() for x in again.values()]:
                raise InputError.of("trace_not_repeatable").within("at_traced_line", line=tracer.line_of("step"))
    return programs


class _Tracer:
    def __init__(self, model: Any, dtype: Any, replications: int, is_trusted: bool) -> None:
        self.model, self.dtype, self.is_trusted = model if is_trusted else _copied(model), dtype, is_trusted
        self.reach, self.method = Reach(self.model), "init"
        self.trace = Trace(replications, self._graph())
        self.error_line: str | None = None
        """The line to blame for an error whose traceback does not show it."""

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
        except Exception as error:
            line = self.error_line or self._line(reversed(list(traceback.walk_tb(error.__traceback__))))
            raise InputError.of("at_traced_line", line=line, message=_explanation(error)) from None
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
        """Trace a step assuming that all cells are bounded. If that fails, drop the unbounded ones, and then all."""
        bounded = [_is_bounded(node) and not self.is_trusted for node in first]
        for attempt in count():
            self.trace.graph, self.method = self._graph(), "step"
            outputs = self._step(state, first, bounded)
            holds = [_is_bounded(variable.operands[0]) for variable in self.trace.graph.root.variables]
            if all(compress(holds, bounded)):
                break
            bounded = [was and still and not attempt for was, still in zip(bounded, holds, strict=True)]
        return outputs

    def _initial_cells(self, state: State) -> list[Node]:
        cells = state.cells(state.tree)
        for cell, kind in zip(cells, state.kinds(), strict=True):
            if kind in "iu" and cell.value is not None:
                exact_integer(cell, np.dtype(int))
        return cells

    def _step(self, state: State, first: list[Node], bounded: list[bool]) -> dict[str | None, tuple[Node, int]]:
        """Trace a step into the current graph. Returns each measure's value and fault number."""
        graph = self.trace.graph
        variables = [
            graph.variable((0, 1) if kind == "b" else (-_STATE_BOUND, _STATE_BOUND) if is_bounded else None)
            for kind, is_bounded in zip(state.kinds(), bounded, strict=True)
        ]
        before = [] if self.is_trusted else self.reach.contents()
        returned = self.model.step(state.filled(variables), Generator())
        if not self.is_trusted:
            self._refuse_changes(before)
        if not (isinstance(returned, tuple) and len(returned) == 2):
            raise TraceError.of("model_step_not_pair", title=type(self.model).__name__)
        for variable, following in zip(variables, state.cells(returned[0]), strict=True):
            variable.operands = (following,)
        values = returned[1]
        if isinstance(values, dict) and not values:
            raise TraceError.of("traced_step_has_no_measure")
        named = {str(name): x for name, x in values.items()} if isinstance(values, dict) else {None: values}
        outputs = {name: self._output(name, value) for name, value in named.items()}
        _check_state(graph, [node for node, _ in outputs.values()], first, state.kinds())
        return outputs

    def _refuse_changes(self, before: list[tuple[str, Any]]) -> None:
        after = self.reach.contents()
        if changes := [new or old for old, new in zip_longest(before, after) if old != new]:
            name = next((name for name, _ in after if name not in dict(before)), changes[0][0])
            self.error_line = self.reach.line_of(name) or self.line_of("step")
            raise TraceError.of("traced_step_has_side_effect", name=name)

    def _output(self, name: str | None, value: Any) -> tuple[Node, int]:
        array, what = traced(value), "the value that step returned" if name is None else f"the measure {name}"
        if self.trace.replications != array.size or array.size not in array.shape:
            raise TraceError.of("traced_measure_shape", measure=what)
        held = " that float32 can hold" if self.trace.graph.is_single else ""
        return cells_of(array)[0], self.trace.graph.fault(Message("traced_measure_not_finite", measure=what, held=held))


def _is_bounded(node: Node) -> bool:
    return node.bounds is not None and max(-node.bounds[0], node.bounds[1]) <= _STATE_BOUND


def _only_grows(variable: Node) -> bool:
    """Whether a variable's next value is its current value plus something that is never negative."""
    following = variable.operands[0]
    if following.operation != "add" or variable not in following.operands:
        return False
    return any(node.bounds and node.bounds[0] >= 0 for node in following.operands)


def _explanation(error: BaseException) -> Message:
    cause: BaseException | None = error
    while cause is not None:  # NumPy and other libraries wrap what an operand raises.
        if isinstance(cause, InputError):
            return cause.message
        cause = cause.__cause__ or cause.__context__
    return Message("tracing_failed", reason=reason(error))


def _fill_caches(model: Any) -> None:
    """Otherwise the first use of a cached property would look like a change that `step` makes."""
    for name, _ in inspect.getmembers_static(type(model), lambda member: isinstance(member, cached_property)):
        with suppress(Exception):
            getattr(model, name)


def _copied(model: Any) -> Any:
    """A copy to trace, so that the traced arrays that `init` may store in attributes do not stay on the original."""
    try:
        return deep_copy(model)[0]
    except Exception:  # It holds a file, a lock or the like.
        return copy.copy(model)


def _check_state(graph: Graph, outputs: list[Node], first: list[Node], kinds: list[str]) -> None:
    """Check each float in the state, unless its NaN would reach every measure. A model may use infinity for "never"."""
    exposed = set.intersection(*(dependencies([output], _PROPAGATES_NAN) for output in outputs))
    constants = [node.value for node in (*first, *graph.nodes) if node.value is not None]
    limit = math.inf if math.inf in (*constants, *graph.tables) or -math.inf in constants else graph.largest
    for variable, kind in zip(graph.root.variables, kinds, strict=True):
        if kind == "f" and exposed.isdisjoint((variable, *variable.operands)):
            graph.require_within(variable.operands[0], limit, Message("traced_state_not_finite"))


def _lowered(graph: Graph, outputs: dict[str | None, tuple[Node, int]], start: Graph, first: list[Node]) -> Programs:
    state, start_program = tuple(node.value or 0.0 for node in first), None
    if any(node.value is None for node in first):
        for node in first:
            start.variable().operands = (node,)
        start_program = lower(start, start.operand(0), 0, state)
    return {name: lower(graph, node, fault, state, start_program) for name, (node, fault) in outputs.items()}
