"""How the user's function is called: where its seed goes, and which argument is the run length, if any is."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpuwarm.core.errors import InputError

_COUNT = re.compile(r"n|(n_?|num_)?obs.*", re.IGNORECASE)
_TIME = re.compile(
    r"((run|sim|simulation|max|end|stop|total|n|num|t)_?)*(t|time|duration|horizon|end|max|days|hours|minutes)"
    r"|(run|sim|simulation)_?len(gth)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Signature:
    """The default is `function(seed, observations)`."""

    seed: str = "seed"
    length: str | None = "observations"
    """The argument that takes the run length. It is None for `function(seed)`."""
    positional: int = 2
    """How many of those two are passed by position. The rest go by name."""
    trial_length: float | None = None
    """A value to try for `length`, if only a trial run can tell whether that is the run length or a parameter."""
    is_timed: bool = False
    """Whether the run length is a model time. Otherwise it counts observations."""

    @property
    def may_be_timed(self) -> bool:
        """Whether the run length is not called `until`, but has a name such as `max_time` or `run_length`."""
        return not self.is_timed and bool(_TIME.fullmatch(self.length or ""))

    @property
    def names(self) -> tuple[str, ...]:
        return (self.seed,) if self.length is None else (self.seed, self.length)

    def arguments(self, seed: int, length: float | None) -> tuple[tuple[Any, ...], dict[str, Any]]:
        values = (seed, length)[: len(self.names)]
        return values[: self.positional], dict(list(zip(self.names, values, strict=True))[self.positional :])

    def describe(self, seed: int, length: float | None) -> str:
        """A call's arguments, for a message."""
        if self.length is None:
            return f"seed {seed}"
        return f"seed {seed} and " + (f"{self.length}={length}" if self.is_timed else f"{length} observations")


def signature_of(function: Callable[..., Any], title: str, given: set[str]) -> Signature:
    """`given` names the parameters that the user has set."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return Signature()
    named = [each for each in parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if len(named) < 2 and any(each.kind == each.VAR_POSITIONAL for each in parameters.values()):
        return Signature()
    if not named:
        raise InputError.of("simulator_takes_no_seed", title=title)
    seed = _seed_name([each.name for each in named])
    others = [each for each in named if each.name != seed]
    is_first = seed == named[0].name and named[0].kind != named[0].KEYWORD_ONLY
    length, trial_length = _length(others, given)
    if length is None:
        return Signature(seed, None, int(is_first))
    positional = 1 + (length is others[0] and length.kind != length.KEYWORD_ONLY) if is_first else 0
    is_known = length.name == "until" or _COUNT.fullmatch(length.name) or _TIME.fullmatch(length.name)
    if not (is_first or is_known) and length.default is length.empty:
        raise InputError.of("simulator_seed_not_first", title=title, name=length.name)
    return Signature(seed, length.name, positional, trial_length, length.name == "until")


def _seed_name(names: list[str]) -> str:
    """The first argument takes the seed, unless a later one is clearly meant to."""
    if names[1:2] == ["seed"]:
        return "seed"
    if re.search("seed|^(rep|run(?!_?(len|time|until|dur)))", names[0]):
        return names[0]
    return next((name for name in names if name == "seed" or name.endswith("_seed")), names[0])


def _length(others: list[inspect.Parameter], given: set[str]) -> tuple[inspect.Parameter | None, float | None]:
    """The parameter that takes the run length, and a value to try for it if that is in doubt."""
    until = next((each for each in others if each.name == "until"), None)
    if not others or others[0] is until or others[0].name == "observations":
        return next(iter(others), None), None
    second = others[0]
    if second.name in given or second.kind == second.KEYWORD_ONLY:
        return until, None
    if _COUNT.fullmatch(second.name):
        return second, None
    if until and until.name not in given and (second.default is not second.empty or until.default is until.empty):
        return until, None
    if second.default is second.empty:
        return second, None
    if second.default is None:
        return second, 500
    if type(second.default) in (int, float) and 1 <= second.default < 10**9:
        return second, second.default
    return until, None
