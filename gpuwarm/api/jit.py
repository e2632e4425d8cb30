"""`jit` and `while_loop`: the user's own model at the speed of the built-in ones."""

from collections.abc import Callable
from typing import Any, TypeVar

from gpuwarm.compiler.tracing import loops
from gpuwarm.models import compiled

_Model = TypeVar("_Model")
_State = TypeVar("_State")


def jit(model: _Model) -> _Model:
    """Compile a model that is written in NumPy, so that it runs on every back end with the same results.

    The model is traced when it is used as a source. docs/jit.md lists the operations that it may use.

    Args:
        model: A class with `init(replications, rng)` and `step(state, rng)`, or an instance of one.

    Returns:
        A subclass, or an instance of that, which is a source wherever a built-in model is.

    Raises:
        InputError: It lacks one of the two methods.

    Example:
        >>> import numpy as np, gpuwarm as gw
        >>> @gw.jit
        ... class Decay:
        ...     def init(self, replications, rng):
        ...         return np.full(replications, 50.0)
        ...
        ...     def step(self, x, rng):
        ...         x = 0.9 * x + rng.standard_normal(len(x))
        ...         return x, x
        >>> gw.simulate(Decay, replications=3, observations=8, seed=1).shape
        (3, 8)
    """
    return compiled.jit(model)


def while_loop(
    condition: Callable[[_State], Any],
    body: Callable[[_State], _State],
    state: _State,
    max_iterations: int = loops.MAX_ITERATIONS,
) -> _State:
    """Repeat `state = body(state)` in each replication while `condition(state)` holds in it.

    It is for a model's step that holds a varying number of events, and works with and without `jit`.

    Args:
        condition: Gives a boolean for each replication.
        body: Gives the next state, in the same structure. It may draw from the step's `rng`.
        state: Arrays with a row for each replication, in tuples, lists and dicts.
        max_iterations: The most iterations of one loop in one step.

    Returns:
        Each replication's state when its condition first fails.

    Raises:
        InputError: A replication is still in the loop after `max_iterations`.

    Example:
        >>> import numpy as np, gpuwarm as gw
        >>> gw.while_loop(lambda x: x < 10, lambda x: 2 * x, np.array([1, 3, 20]))
        array([16, 12, 20])
    """
    return loops.while_loop(condition, body, state, max_iterations)
