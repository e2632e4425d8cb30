"""`method`: the traits of the user's own truncation rule."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, overload

from gpuwarm.core import checks
from gpuwarm.core.options import MAX_REPLICATIONS
from gpuwarm.detectors.own.functions import TRAITS, Traits

_Rule = TypeVar("_Rule", bound=Callable[..., Any])


@overload
def method(
    rule: _Rule, /, *, batched: bool = ..., extend: bool = ..., replications: int | None = ..., version: int = ...
) -> _Rule: ...
@overload
def method(
    *, batched: bool = ..., extend: bool = ..., replications: int | None = ..., version: int = ...
) -> Callable[[_Rule], _Rule]: ...
def method(
    rule: Any = None,
    /,
    *,
    batched: bool = False,
    extend: bool = False,
    replications: int | None = None,
    version: int = 1,
) -> Any:
    """Say how your own truncation rule is to be run. A rule with none of these traits needs no decorator.

    A rule gets one experiment as a read-only array (replications, observations), and any `options` as keywords. It
    returns how many observations to delete, None for too short, or "no_steady_state".

    Args:
        rule: The function, unless this is used as a decorator with arguments.
        batched: It gets (experiments, replications, observations) on the back end's device, and returns an integer
            for each experiment: -1 for too short, and -2 for no steady state.
        extend: The run doubles from 256 observations until there is a cut, up to `max_observations`.
        replications: How many it gets unless the caller says. By default, 100.
        version: Raise it when the answers change for a reason that its code does not show, such as a new library.

    Returns:
        The rule, which any function takes as its `method`.

    Raises:
        InputError: A trait is out of range, or the rule is not a function.

    Example:
        >>> import gpuwarm as gw
        >>> @gw.method(replications=5)
        ... def first_crossing(runs):
        ...     mean = runs.mean(axis=0)
        ...     return (mean <= mean[len(mean) // 2 :].mean()).argmax()
        >>> 90 < gw.detect("linear-mean", method=first_crossing, seed=1).truncation_point < 110
        True
    """
    traits = Traits(
        checks.flag("batched", batched),
        checks.flag("extend", extend),
        None
        if replications is None
        else checks.integer("replications", replications, minimum=1, maximum=MAX_REPLICATIONS),
        checks.integer("version", version, minimum=1, maximum=2**31 - 1),
    )
    return partial(_with_traits, traits) if rule is None else _with_traits(traits, rule)


def _with_traits(traits: Traits, rule: Any) -> Any:
    """A new function, so that the same rule can also be given other traits."""
    if not callable(rule):
        raise checks.bad_value("the rule", "a function", repr(rule), "give the traits by name, as in batched=True")

    @wraps(rule)
    def call(*arguments: Any, **options: Any) -> Any:
        return rule(*arguments, **options)

    inner = rule.func if isinstance(rule, partial) else rule
    call.__name__, call.__module__ = getattr(inner, "__name__", type(inner).__name__), getattr(inner, "__module__", "")
    setattr(call, TRAITS, traits)
    return call
