"""The logs of JaamSim's EntityLogger and ExpressionLogger."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read

REPORT = "Simulation\tSoftwareName\tJaamSim\t-\nSimulation\tRunDuration\t800.0\tmin\nSimulation\tRunNumber\t1\t-\n"


def entities(values, unit=""):
    """Each line begins with its line end, so the file has none at its end."""
    header = "\nthis.SimTime/1[min]\tthis.obj\t[Simulation].ReplicationNumber\t[Sink].NumberAdded\tthis.obj.TotalTime"
    times = np.cumsum(values[::-1])
    return header + "".join(f"\n{times[at]}\tPart_{at}\t1.0\t{at}.0\t{x:.6f}{unit}" for at, x in enumerate(values))


@pytest.mark.parametrize("title", ["SCENARIO {} - REPLICATION {}", "SCENARIO 1-{} - REPLICATION {}", "RUN {}-{}"])
@pytest.mark.parametrize("unit", ["", "[min]"])
def test_titles_give_scenarios_and_replications(title, unit, data, save):
    runs = (
        f"\n\n##### {title.format(at // 2 + 1, at % 2 + 1)} #####\n{entities(x, unit)}" for at, x in enumerate(data)
    )
    first, second = read(save(REPORT + "".join(runs), "model-Logger.log")).measures
    assert (first.name, first.records.kind) == ("this.obj.TotalTime", "tally")
    assert_array_equal([*first.values, *second.values], data)


def test_numbered_runs_are_replications(data, save):
    runs = (f"\n\n##### RUN {at + 1} #####\n{entities(run)}" for at, run in enumerate(data))
    (measure,) = read(save(REPORT + "".join(runs), "model-Logger.log")).measures
    assert_array_equal(measure.values, data)


@pytest.mark.parametrize("replications", [1, 2, 4])
def test_a_file_for_each_run(replications, data, save, tmp_path):
    for at, run in enumerate(data):
        save(REPORT + entities(run), f"model-Logger1-s{at // replications + 1}r{at % replications + 1}.log")
    save(REPORT, "model.rep")
    measures = read(tmp_path).measures
    assert_array_equal([measure.values for measure in measures], data.reshape(-1, replications, 60))
    assert measures[-1].scenario == {1: "scenario=4", 2: "scenario=2", 4: None}[replications]


def test_changes_of_a_level_are_weighted_by_time(save):
    rows = "".join(f"\n{4 * at}.0\t0.0\n{4 * at + 3}.0\t1.0" for at in range(50))
    found = read(save(f"{REPORT}\nthis.SimTime/1[h]\t[Queue1].QueueLength{rows}", "a.log"), interval=8)
    assert_array_equal(found.measures[0].values, 0.25)


def test_an_expression_of_the_clock_is_a_measure(data, save):
    text = REPORT + entities(data[0]).replace("this.obj.TotalTime", "this.SimTime/1[h]-this.obj.start/1[h]")
    assert_array_equal(read(save(text, "a.log")).measures[0].values, data[:1])


def test_the_report_is_refused(save):
    with pytest.raises(InputError, match="has no series"):
        read(save(REPORT, "model.rep"))
