"""Compares scenarios: one warm-up for them all, and then intervals for their differences that hold jointly."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any

from gpuwarm.analysis.detect import combined, detect_measure
from gpuwarm.analysis.estimation import differences
from gpuwarm.analysis.estimation.cut import Cut, Timeline
from gpuwarm.analysis.estimation.differences import Pair, Side
from gpuwarm.analysis.estimation.intervals import Totals, intervals
from gpuwarm.analysis.estimation.options import CompareOptions, EstimateOptions
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.estimation.results import Comparison, Estimation
from gpuwarm.analysis.estimation.scenarios import ScenarioOrigin
from gpuwarm.analysis.estimation.sequential import Start, StoppingRule, kept_range, longer, open_totals, outcome
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.engine.job import Job
from gpuwarm.sources.inputs import Measure

_WORK = 10**6
"""Each scenario keeps at least the work of a million M/M/1 customers, which takes milliseconds."""
_MAX_DIFFERENCES = 20_000


@dataclass
class _Run:
    """One measure of one scenario, from the common cut on."""

    measure: Measure
    job: Job
    start: Start

    def open(self, procedure: Procedure, estimator: str) -> bool:
        """False if too little can follow the cut."""
        self.running = open_totals(self.job, [self.start], procedure.statistics, estimator)
        self.kept, self.most = kept_range(self.running, 0, self.start) or (0, 0)
        return self.kept > 0

    def totals(self, procedure: Procedure) -> Totals | None:
        totals = self.running.advance({0: self.kept})[0]
        if totals and totals.has_identical_replications:
            return self.totals(procedure) if self.open(procedure, "spectral") else None
        return totals

    def grow(self, factor: float) -> None:
        self.kept = min(self.running.usable(0, math.ceil(factor * self.kept), up=True), self.most)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.measure.labels[: self.job.source.replications]


def compare(
    executor: Executor, asked: EstimateOptions, options: CompareOptions, progress: Progress | None
) -> Comparison:
    began, procedure = time.perf_counter(), Procedure(executor, asked, None)
    measures = executor.inputs.measures
    compared = [index for index, measure in enumerate(measures) if measure.decides]
    count = len(_matches([measures[index] for index in compared])) * len(procedure.statistics.names)
    _check_count(count)
    try:
        results = list(_detect(procedure, progress))
        runs = _runs(procedure, [measures[index] for index in compared], [results[index] for index in compared])
        found: dict[str, Any] = {}
        if runs:
            confidence = differences.each_confidence(asked.confidence, count)
            (totals, pairs), _ = executor.attempt(lambda job: _extend(procedure, runs, job, confidence), runs[0].job)
            own_rule = StoppingRule(asked.confidence)
            for index, run, each in zip(compared, runs, totals, strict=True):
                own = each and intervals(each, procedure.statistics, asked.confidence)
                ended = outcome(run.job, run.start.cut, run.kept, each, own, own_rule) if each and own else None
                results[index] = procedure.with_estimates(results[index], run.job, run.start.cut, ended)
            found = _findings(procedure.rule, options.best, pairs, confidence, runs[0].job) if pairs else {}
    finally:
        executor.close()
    overall = combined(executor, results)
    warnings = (*overall._messages, *found.pop("warnings", ()), *_omissions(measures, results, bool(found)))
    shared = {each.name: getattr(overall, each.name) for each in fields(Estimation)}
    shared |= as_warnings(warnings) | {
        "estimates": (),
        "by_phase": (),
        "rows": None,
        "seconds": time.perf_counter() - began,
    }
    shared |= {"warmup_enough": procedure.is_enough_for_all([results[index] for index in compared])}
    scenarios = tuple(dict.fromkeys(str(measure.scenario) for measure in measures))
    names = tuple(measure.name for measure in measures)
    return Comparison(**shared | found, scenarios=scenarios, best=options.best, _vary=options.vary, _names=names)


def _check_count(count: int) -> None:
    if not count:
        raise InputError.of("no_shared_measure")
    if count > _MAX_DIFFERENCES:
        raise InputError.of("too_many_differences", count=count, most=_MAX_DIFFERENCES)


def _matches(measures: Sequence[Measure]) -> list[tuple[int, int]]:
    """The positions of every two measures that have the same name."""
    by_name: dict[str | None, list[int]] = {}
    for index, measure in enumerate(measures):
        by_name.setdefault(measure.name, []).append(index)
    return [pair for indices in by_name.values() for pair in combinations(indices, 2)]


def _detect(procedure: Procedure, progress: Progress | None) -> Iterator[Estimation]:
    executor = procedure.executor
    origin, measures = ScenarioOrigin(executor), executor.inputs.measures
    for index, measure in enumerate(measures):
        yield procedure.without_estimates(detect_measure(executor, origin, measure), measure.source)
        _release(measures, index)
        if progress:
            progress((index + 1) / (len(measures) + 1))


def _release(measures: Sequence[Measure], index: int) -> None:
    """Close a source after its scenario's last measure, so that one scenario has worker processes at a time."""
    if index + 1 == len(measures) or measures[index + 1].scenario != measures[index].scenario:
        measures[index].source.close()


def _runs(procedure: Procedure, measures: Sequence[Measure], results: Sequence[Estimation]) -> list[_Run]:
    """Every measure gets the latest cut and the longest first run: in model time, if all have times."""
    jobs = [procedure.job(m.source, result.backend) for m, result in zip(measures, results, strict=True)]
    own = [procedure.cut_after(r, m.source, job) for m, r, job in zip(measures, results, jobs, strict=True)]
    cuts = [cut for cut in own if cut]
    if len(cuts) < len(own):
        return []
    lines = [Timeline(m.source, result.observations) for m, result in zip(measures, results, strict=True)]
    in_time, settled = all(line.has_times for line in lines), all(result.status == "found" for result in results)
    latest = max(cuts, key=lambda cut: (not cut.keeps_all, cut.position if in_time else cut.deleted))
    cuts = [_common_cut(cut, latest, line, in_time) for cut, line in zip(cuts, lines, strict=True)]
    starts = [
        procedure.start(job, cut, result.observations, settled, int(_WORK / job.source.cost))
        for job, cut, result in zip(jobs, cuts, results, strict=True)
    ]
    if in_time:
        end = max(line.position(start.observations) for line, start in zip(lines, starts, strict=True))
        lengths = [line.index(end) for line in lines]
    else:
        lengths = [max(start.observations for start in starts)] * len(starts)
    return [
        _Run(measure, job, replace(start, observations=length))
        for measure, job, start, length in zip(measures, jobs, starts, lengths, strict=True)
    ]


def _common_cut(cut: Cut, latest: Cut, line: Timeline, in_time: bool) -> Cut:
    if latest.keeps_all:
        return cut
    if in_time:
        return line.cut(latest.position, cut.cycle)
    return Cut(latest.deleted, line.position(latest.deleted) if line.has_times else None, cut.cycle)


def _extend(
    procedure: Procedure, runs: Sequence[_Run], job: Job, confidence: float
) -> tuple[list[Totals | None], list[Pair]]:
    """Lengthen all runs together until the differences are as narrow as was asked. `job` has the back end to use."""
    measures = [run.measure for run in runs]
    for run in runs:
        run.job = replace(run.job, backend=job.backend, memory=job.memory)
    usable = [run.open(procedure, procedure.estimator(run.job.source)) for run in runs]
    while True:
        totals = []
        for index, run in enumerate(runs):
            totals.append(run.totals(procedure) if usable[index] else None)
            _release(measures, index)
        complete = [each for each in totals if each]
        if len(complete) < len(totals):
            return totals, []
        sides = [
            [
                Side(str(run.measure.scenario), each, one, run.labels)
                for one in intervals(each, procedure.statistics, confidence)
            ]
            for run, each in zip(runs, complete, strict=True)
        ]
        pairs = [
            Pair(measures[i].name, sides[i][k], sides[j][k])
            for i, j in _matches(measures)
            for k in range(len(procedure.statistics.names))
        ]
        estimates = (pair.estimate for pair in pairs)
        growth = procedure.rule.growth(estimates, min(run.most / run.kept for run in runs), complete[0].estimator)
        if not growth:
            return totals, pairs
        for run in runs:
            run.grow(growth)


def _findings(
    rule: StoppingRule, best: str | None, pairs: Sequence[Pair], confidence: float, job: Job
) -> dict[str, Any]:
    """The fields of a comparison that come from its differences."""
    topics: dict[tuple[str | None, str], list[Pair]] = {}
    for pair in pairs:
        topics.setdefault((pair.difference.measure, pair.difference.statistic), []).append(pair)
    paired = {pair.is_paired for pair in pairs}
    unresolved = [item for topic in topics.values() for item in differences.unresolved(topic, best, confidence)]
    unmet = sum(rule.unmet(pair.estimate) for pair in pairs)
    return {
        "differences": tuple(pair.difference for topic in topics.values() for pair in topic),
        "paired": paired.pop() if len(paired) == 1 else None,
        "contenders": tuple(differences.contenders(topic, best) for topic in topics.values() if best),
        "unresolved": tuple(unresolved),
        "replications_needed": max((item.replications for item in unresolved if item.replications), default=None),
        "error_met": not unmet if rule.has_error else None,
        "warnings": list(_difference_warnings(pairs, unmet, job)),
    }


def _difference_warnings(pairs: Sequence[Pair], unmet: int, job: Job) -> Iterator[Message]:
    if unmet:
        yield Message("differences_error_not_met", unmet=unmet, count=len(pairs), longer=longer(job))
    differing = {(pair.first.scenario, pair.second.scenario) for pair in pairs if not pair.is_identical}
    if same := [pair for pair in pairs if (pair.first.scenario, pair.second.scenario) not in differing]:
        yield Message("scenarios_identical", first=same[0].first.scenario, second=same[0].second.scenario)


def _omissions(measures: Sequence[Measure], results: Sequence[Estimation], has_differences: bool) -> Iterator[Message]:
    """Warnings about what was not compared."""
    failed = [str(r.measure) for m, r in zip(measures, results, strict=True) if m.decides and r.status != "found"]
    if failed and not has_differences:
        yield Message("nothing_compared", measures=failed)
    scenarios = dict.fromkeys(str(measure.scenario) for measure in measures)
    for name in dict.fromkeys(measure.name for measure in measures):
        present = {measure.scenario for measure in measures if measure.name == name and measure.decides}
        if missing := [scenario for scenario in scenarios if scenario not in present]:
            yield Message("measure_not_compared", name=name, scenarios=missing)
