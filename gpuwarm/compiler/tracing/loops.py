"""`while_loop`, on traced arrays and on plain ones."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import CURRENT, cells_of, current, traced
from gpuwarm.compiler.tracing.state import State, Widened, tree_map
from gpuwarm.compiler.tracing.ufuncs import cast
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message

_Function = Callable[[Any], Any]

MAX_ITERATIONS = 100_000
"""The default limit. It is far more events than one observation usually spans, and a CPU reaches it within a second."""
_TYPICAL_ITERATIONS = 20
"""An estimate, used only for the cost of a step."""


def while_loop(condition: _Function, body: _Function, state: Any, max_iterations: int = MAX_ITERATIONS) -> Any:
    limit = checks.integer("max_iterations", max_iterations, minimum=1, maximum=2**31 - 1)
    message = Message("while_loop_did_not_end", limit=limit)
    if CURRENT.get(None) is None:
        return _run(condition, body, state, limit, message)
    # Replications leave the loop at different times, so a number that they share at first becomes an array.
    count = current().replications
    state = tree_map(lambda leaf: leaf if traced(leaf).ndim else np.broadcast_to(traced(leaf), count), state)
    while True:
        try:
            return _trace(condition, body, State(state), limit, message)
        except Widened as widened:
            state = widened.state


def _trace(condition: _Function, body: _Function, state: State, limit: int, message: Message) -> Any:
    def holds(*cells: Node) -> Node:
        if len(nodes := cells_of(cast(condition(state.filled(cells)), bool))) != 1:
            raise TraceError.of("while_loop_condition_shape")
        return nodes[0]

    def advance(*cells: Node) -> list[Node]:
        return state.cells(body(state.filled(cells)))

    graph = current().graph
    return state.filled(graph.loop(holds, advance, state.cells(state.tree), _TYPICAL_ITERATIONS, limit, message))


def _run(condition: _Function, body: _Function, state: Any, limit: int, message: Message) -> Any:
    """The loop on plain arrays. Every replication runs each iteration, and those that are done discard its result."""

    def kept(old: Any, new: Any) -> Any:
        return np.where(active.reshape(-1, *[1] * (max(np.ndim(old), np.ndim(new)) - 1)), new, old)

    state, iterations = tree_map(copy.copy, state), 0
    while (active := np.not_equal(condition(state), 0)).any():
        if iterations == limit:
            raise InputError.of("in_loop_of_replication", replication=active.argmax() + 1, message=message)
        state, iterations = tree_map(kept, state, body(tree_map(copy.copy, state))), iterations + 1
    return tree_map(lambda leaf: leaf if np.ndim(leaf) else kept(leaf, leaf), state)
