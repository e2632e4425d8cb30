"""The options of `estimate` and `compare`."""

import ast
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Option
from gpuwarm.core.options import Numbers, Options, count, one_of, option

_MAX_STATISTICS, _MAX_EXPERIMENTS, _MAX_SCENARIOS = 100, 10**6, 100
ESTIMATORS = ("replications", "spectral", "batch_means")

_share = partial(checks.probability, hint="write 5% as 0.05")
_amount = partial(checks.number, above=0, hint="it is in the output's own unit")
_level = partial(checks.number, minimum=0.5, below=1, hint="write 95% as 0.95")


def _quantiles(name: str, value: Any) -> tuple[float, ...]:
    levels = dict.fromkeys(checks.numbers("a quantile", value))
    checks.integer("the number of quantiles", len(levels), maximum=_MAX_STATISTICS)
    return tuple(checks.probability("a quantile", level, hint="write the 90th percentile as 0.9") for level in levels)


def _thresholds(name: str, value: Any) -> tuple[float, ...]:
    """The flag may be repeated, and each time list several."""
    parts = value if isinstance(value, list | tuple) else [value]
    thresholds = dict.fromkeys(x for part in parts for x in checks.numbers(name, part))
    checks.integer("the number of thresholds", len(thresholds), maximum=_MAX_STATISTICS)
    return tuple(thresholds)


@dataclass(frozen=True)
class ProcedureOptions(Options):
    """How estimates are made, whatever their statistics."""

    heading = "Estimates"

    warmup: float | None = option(
        None,
        "Use this cut, and say whether it is enough. In model time if the source has times, else in observations.",
        "T",
        partial(checks.number, minimum=0),
    )
    relative_error: float | None = option(
        None, "Run until each interval is within this share of its estimate. Default: 0.05.", "R", _share
    )
    absolute_error: float | None = option(
        None, "Run until each interval is within this much. With both, either is enough.", "A", _amount
    )
    confidence: float = option(0.95, "The level of each interval.", "C", _level)
    estimator: str | None = option(
        None,
        "replications; or for one long run, spectral or batch_means. Default: spectral only for one.",
        "NAME",
        one_of(*ESTIMATORS),
    )


@dataclass(frozen=True)
class EstimateOptions(ProcedureOptions):
    quantiles: tuple[float, ...] = option(
        (), "Quantiles to estimate as well as the mean, such as 0.5,0.9.", "Q,Q", _quantiles, takes=Numbers
    )
    above: tuple[float, ...] = option(
        (), "Also estimate the probability of a value above each.", "X,X", _thresholds, repeats=True, takes=Numbers
    )
    sd: bool = option(False, "Also estimate the standard deviation.", None, checks.flag)


def _statistic(name: str, value: Any) -> str:
    """As an estimate names it."""
    text = "".join(str(value).lower().split())
    if match := re.fullmatch(r"p\(>(.*)\)", text):
        return f"P(>{checks.number('a threshold', match[1], hint='write it like P(>10)'):.15g})"
    if re.fullmatch(r"q[^a-z].*", text):
        return f"q{checks.probability('a quantile', text[1:], hint='write the 90th percentile as q0.9')}"
    if text not in ("mean", "sd"):
        raise checks.bad_value(name, "mean, sd, a quantile or a probability", value, "write those like q0.9 and P(>10)")
    return text


@dataclass(frozen=True)
class ScoringOptions(ProcedureOptions):
    """What a study estimates after each cut."""

    statistic: str | None = option(
        None, "Estimate this in each experiment, as estimate does: mean, sd, q0.9 or P(>10).", "NAME", _statistic
    )
    truth: float | None = option(None, "The statistic's true value. Default: theory's.", "X", checks.number)

    @classmethod
    def checked(cls, keywords: Mapping[str, Any]) -> "ScoringOptions":
        """Without a statistic, none of the others may be given."""
        options, given = cls.among(keywords), [name for name in cls.names() if keywords.get(name) is not None]
        if given and options.statistic is None:
            raise InputError.of("option_needs_statistic", option=Option(given[0]))
        return options

    @property
    def estimation(self) -> dict[str, Any]:
        """Those that `estimate` also takes, where they differ from their defaults."""
        return {name: value for name, value in self.given().items() if name in ProcedureOptions.names()}

    @property
    def for_estimate(self) -> EstimateOptions:
        name = str(self.statistic)
        quantiles = (float(name[1:]),) if name.startswith("q") else ()
        above = (float(name[3:-1]),) if name.startswith("P") else ()
        return EstimateOptions(**self.estimation, quantiles=quantiles, above=above, sd=name == "sd")


@dataclass(frozen=True)
class CoverageOptions(Options):
    heading = EstimateOptions.heading

    experiments: int | None = option(
        None, "Repeat on a built-in model, and count the intervals that cover the truth.", "N", count(_MAX_EXPERIMENTS)
    )


def _vary(name: str, value: Any) -> dict[str, list[Any]] | list[dict[str, Any]]:
    """Each parameter's values, or a list of scenarios."""
    items = [value] if isinstance(value, str) else value
    if isinstance(items, list | tuple) and items and all(isinstance(item, str) for item in items):
        items = _parsed(items)
    if isinstance(items, Mapping) and items:
        return {str(key): _values(values) for key, values in items.items()}
    if isinstance(items, list | tuple) and items and all(isinstance(item, Mapping) and item for item in items):
        return [dict(item) for item in items]
    shown = value[0] if isinstance(value, list) and len(value) == 1 else value
    raise InputError.of("bad_vary", value=str(shown))


def _parsed(texts: Sequence[str]) -> Any:
    """From texts like `KEY=A,B,C`, or from one that spells a list of scenarios. None if they are neither."""
    if len(texts) == 1 and texts[0].startswith("[{"):
        with suppress(ValueError, SyntaxError, TypeError):
            return ast.literal_eval(texts[0])
    if not all("=" in text for text in texts):
        return None
    values = {key.strip(): rest for key, rest in (text.split("=", 1) for text in texts)}
    if len(values) < len(texts):
        raise InputError.of("vary_repeats_parameter")
    return values


def _values(values: Any) -> list[Any]:
    """In text, brackets protect commas, so that a value may be a list."""
    if not isinstance(values, str):
        return list(values) if isinstance(values, Iterable) else [values]
    parts, depth = [""], 0
    for piece in re.split("(,)", values):
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
            depth += sum(map(piece.count, "([{")) - sum(map(piece.count, ")]}"))
    return [part.strip() for part in parts if part.strip()]


def _shown(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return str(getattr(value, "__name__", value))


@dataclass(frozen=True)
class CompareOptions(Options):
    heading = "Scenarios"

    vary: dict[str, list[Any]] | list[dict[str, Any]] | None = option(
        None,
        "Parameters with their values, of which every combination is a scenario: {--vary:servers=3,4,5}. Or a list "
        "with the parameters of each scenario.",
        "KEY=A,B,C",
        _vary,
        repeats=True,
        takes=Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]],
    )
    best: Literal["min", "max"] | None = option(
        None, "Say which scenarios could have the smallest value, or the largest.", "min|max", one_of("min", "max")
    )

    @property
    def scenarios(self) -> dict[str, dict[str, Any]]:
        """The parameters of each scenario, by its name."""
        vary = self.vary or []
        total = math.prod(map(len, vary.values())) if isinstance(vary, dict) else len(vary)
        if not 2 <= total <= _MAX_SCENARIOS:
            remedy = "give at least two values" if total < 2 else "give fewer values"
            raise InputError.of("bad_scenario_count", most=_MAX_SCENARIOS, count=total, remedy=remedy)
        if isinstance(vary, dict):
            vary = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
        named = {", ".join(f"{key}={_shown(value)}" for key, value in each.items()): each for each in vary}
        if len(named) < total:
            raise InputError.of("scenario_names_clash")
        return named
