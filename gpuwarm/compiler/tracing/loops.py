"""`while_loop`, on traced arrays and on plain ones."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import CURRENT, Layout, current, traced
from gpuwarm.compiler.tracing.state import State, Widened, mapped
from gpuwarm.compiler.tracing.ufuncs import cast
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError

MAX_ITERATIONS = 100_000
"""By default. It is far more events than one observation usually spans, and a CPU reaches it within a second."""
_TYPICAL_ITERATIONS = 20
"""A guess, for the cost of a step."""


def while_loop(
    condition: Callable[[Any], Any], body: Callable[[Any], Any], state: Any, max_iterations: int = MAX_ITERATIONS
) -> Any:
    limit = checks.integer("max_iterations", max_iterations, minimum=1, maximum=2**31 - 1)
    message = f"a while_loop did not end within {limit:,} iterations; check its condition, or raise max_iterations"
    if CURRENT.get(None) is None:
        return _run(condition, body, state, limit, message)
    # Replications leave the loop at different times, so a number that they share at first becomes an array.
    count = current().replications
    state = mapped(lambda leaf: leaf if traced(leaf).ndim else np.broadcast_to(traced(leaf), count), state)
    while True:
        try:
            return _trace(condition, body, State(state), limit, message)
        except Widened as widened:
            state = widened.state


def _trace(condition: Callable[[Any], Any], body: Callable[[Any], Any], state: State, limit: int, message: str) -> Any:
    def holds(*cells: Node) -> Node:
        truth = cast(condition(state.filled(cells)), bool)
        if len(nodes := Layout.of(truth.codes).cells(truth.codes)) != 1:
            raise TraceError("a loop's condition must give one value for each replication; use .any(axis=1)")
        return nodes[0]

    def advance(*cells: Node) -> list[Node]:
        return state.cells(body(state.filled(cells)))

    graph = current().graph
    return state.filled(graph.loop(holds, advance, state.cells(state.tree), _TYPICAL_ITERATIONS, limit, message))


def _run(condition: Callable[[Any], Any], body: Callable[[Any], Any], state: Any, limit: int, message: str) -> Any:
    """All replications take each iteration, and those that have left the loop discard its result."""

    def kept(old: Any, new: Any) -> Any:
        return np.where(active.reshape(-1, *[1] * (max(np.ndim(old), np.ndim(new)) - 1)), new, old)

    state, iterations = mapped(copy.copy, state), 0
    while (active := np.not_equal(condition(state), 0)).any():
        if iterations == limit:
            raise InputError(f"in replication {int(active.argmax()) + 1:,}, {message}")
        state, iterations = mapped(kept, state, body(mapped(copy.copy, state))), iterations + 1
    return mapped(lambda leaf: leaf if np.ndim(leaf) else kept(leaf, leaf), state)
