"""Writes the call of `simulate` that gives the data on which the user's rule failed."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import FunctionType
from typing import Any

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.inputs import Inputs, Measure


def with_simulate_calls(inputs: Inputs, source: Any, command: str, given: Mapping[str, Any]) -> Inputs:
    """The inputs, with each measure able to say which call gives one of its experiments."""
    run, first = RunOptions.among(given), inputs.measures[0].source
    name, parameters = _written(source), run.parameters
    if (model := inputs.model) and inputs.digest is None:
        defaults = type(model)().parameters
        name, parameters = repr(model.name), {key: x for key, x in model.parameters.items() if x != defaults[key]}
    keywords: dict[str, Any] = {"set": parameters} if parameters else {}
    keywords |= {key: given[key] for key in ("seed", "precision", "until", *FileOptions.names()) if key in given}
    if first.is_function and not (first.has_fixed_length or run.observations):
        keywords |= {"extend": True} | ({"max_observations": run.max_observations} if run.max_observations else {})
    arguments = ", ".join([name, *(f"{key}={value!r}" for key, value in keywords.items())])

    def call(measure: Measure, experiment: int, length: int) -> str:
        size = f"replications={measure.source.replications}, observations={length}"
        # With `experiment`, runs that cannot be extended are cut to the length that a study uses.
        number = f", experiment={experiment}" if experiment or command == "study" else ""
        return f"gpuwarm.simulate({arguments}, {size}{number})" + (f"[{measure.name!r}]" if measure.name else "")

    return replace(inputs, measures=tuple(replace(x, simulate_call=partial(call, x)) for x in inputs.measures))


def _written(source: Any) -> str:
    """An instance or a partial is just `source`, since the name of its class or function would give other data."""
    if isinstance(source, list | tuple):
        return _written(source[0])
    if isinstance(source, str | os.PathLike):
        return repr(os.fspath(source))
    return source.__name__ if isinstance(source, FunctionType | type) and source.__name__.isidentifier() else "source"
