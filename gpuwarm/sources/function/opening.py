"""Opens the user's function, with a source for each of its measures."""

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.experiments import Experiments, seeds
from gpuwarm.sources.function.pilot import PILOTS, Pilot
from gpuwarm.sources.function.plans import RowsPlan
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.function.source import FunctionSource
from gpuwarm.sources.inputs import Inputs, Measure


def open_function(
    function: Function, run: RunOptions, files: FileOptions, replications: int, threads: int, study: bool
) -> Inputs:
    files.refuse("files", "each call of a simulator is one replication", "replication", "scenario", "format")
    runner, seed = Runner(function, threads), run.seed or 0
    try:
        plan, finished = Pilot(runner, run, files, seeds(seed, 0, 8).tolist()).plan()
        experiments = Experiments(plan)
        for row, rows in enumerate(finished):
            experiments.add(experiments.get(seed, 0, len(finished)), row, plan.first, rows)
    except BaseException:
        runner.close()
        raise
    if not isinstance(plan, RowsPlan):
        return Inputs(function.code.description, (Measure(FunctionSource(experiments, 0, replications, seed)),))
    reader, measures = plan.reader, []
    for index, measure in enumerate(reader.measures):
        name = None if measure.name == "value" and len(reader.measures) == 1 else measure.name
        decides = not measure.running_mean or all(other.running_mean for other in reader.measures)
        source = FunctionSource(experiments, index, replications, seed, study)
        measures.append(Measure(source, name, measure.warnings, decides))
    seed_name, *length = function.signature.names
    call = function.code.describe_call(seed_name, *([f"{length[0]}={plan.first}"] if run.until else length))
    warnings = tuple(Message("in_pilot_runs", message=warning, runs=PILOTS) for warning in reader.warnings)
    return Inputs(call, tuple(measures), warnings=warnings, reading=reader.description)
