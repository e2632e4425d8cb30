"""Opens the scenarios of a comparison as the measures of one source."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gpuwarm.analysis.estimation.options import CompareOptions
from gpuwarm.analysis.executor import Executor, prepare
from gpuwarm.analysis.origin import Origin
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Option
from gpuwarm.core.options import RunOptions
from gpuwarm.core.wording import counted
from gpuwarm.sources.inputs import Inputs, Measure


class ScenarioOrigin(Origin):
    """Scenarios that `vary` made cannot be opened again from the options that they share."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        is_file = self.is_recorded and self._executor is not None and self._executor.inputs.digest is None
        return state if is_file or self._executor is None else state | {"_recipe": None}


def prepare_scenarios(source: Any, asked: CompareOptions, keywords: Mapping[str, Any]) -> Executor:
    """An executor whose measures are those of every scenario. Simulated scenarios all have the same seed."""
    if asked.vary is None:
        return _of_data(prepare(source, "estimate", keywords))
    shared, seed, executors = RunOptions.among(keywords).parameters, keywords.get("seed"), {}
    for name, parameters in asked.scenarios.items():
        executors[name] = _prepare_one(source, {**keywords, "set": {**shared, **parameters}, "seed": seed})
        seed = executors[name].seed
    first, others = next(iter(executors.values())), len(executors) - 1
    inputs = Inputs(
        f"{first.inputs.subject} and {counted(others, 'other scenario')}",
        tuple(measure for name, each in executors.items() for measure in _measures(name, each)),
        reading=first.inputs.reading,
        paths=first.inputs.paths,
        digest="".join(each.inputs.digest or "" for each in executors.values()) or None,
    )
    warnings = tuple(warning for each in executors.values() for warning in each.warnings)
    given = {key: value for key, value in first.given.items() if key != "set"}
    return replace(first, inputs=inputs, warnings=warnings, given=given | {"set": shared} if shared else given)


def _of_data(executor: Executor) -> Executor:
    inputs = executor.inputs
    if len({measure.scenario for measure in inputs.measures}) > 1:
        return executor
    inputs.close()
    if inputs.model is None and inputs.digest is None:
        raise InputError.of("data_has_one_scenario")
    raise InputError.of("nothing_varied")


def _prepare_one(source: Any, keywords: Mapping[str, Any]) -> Executor:
    try:
        executor = prepare(source, "estimate", keywords)
    except InputError as error:
        if error.code == "option_not_for_source" and error.message.mentions(Option("set")):
            raise InputError.of("vary_needs_model") from None
        raise
    executor.inputs.close()  # So that only one scenario has worker processes at a time.
    return executor


def _measures(scenario: str, executor: Executor) -> Iterator[Measure]:
    """Replications of the same number have the same seed, so their numbers are their labels."""
    for measure in executor.inputs.measures:
        title = f"{measure.name} [{scenario}]" if measure.name else scenario
        yield replace(
            measure, scenario=scenario, title=title, labels=tuple(map(str, range(measure.source.replications)))
        )
