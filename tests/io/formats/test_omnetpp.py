"""OMNeT++ vectors in their older files, and in each form of export."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.io import read

TIMES = np.cumsum(np.arange(60) % 7 + 1) / 4
RUNS = [(f"Busy-{at}-20240102-10:00:00-{70 + at}", at // 2, at % 2) for at in range(4)]


def cells(*values):
    return ",".join(map(str, values)) + "\n"


def pairs(run):
    return "".join(f"0\t{time}\t{value}\n" for time, value in zip(TIMES, run, strict=True))


def vertical(data):
    titles = [f'"delay:vector Net.sink[0] ($load={load}, $seed={at}, #{at} - {run})",' for run, load, at in RUNS]
    return cells(*titles) + "".join(cells(*(x for run in data for x in (t, run[at]))) for at, t in enumerate(TIMES))


def joined(data):
    titles = [f'"delay:vector Net.sink($load={load}, #{at} - {run})"' for run, load, at in RUNS]
    return cells("t", *titles) + "".join(cells(time, *data[:, at]) for at, time in enumerate(TIMES))


def horizontal(data):
    return "run,load,repetition,module,name,rowtype,data...\n" + "".join(
        cells(*run, "Net.sink", "delay:vector", *row)
        for run, values in zip(RUNS, data, strict=True)
        for row in (("TIME", *TIMES), ("VALUE", *values))
    )


def document(data):
    vector = {"module": "Net.sink", "name": "delay:vector", "time": TIMES.tolist()}
    return json.dumps(
        {
            run: {
                "attributes": {"configname": "Busy", "iterationvars": f"$load={load}"},
                "vectors": [vector | {"value": values.tolist()}],
            }
            for (run, load, _), values in zip(RUNS, data, strict=True)
        }
    )


@pytest.mark.parametrize("form", [vertical, joined, horizontal, document])
def test_exports(form, data, save):
    first, second = read(save(form(data))).measures
    assert (first.name, first.scenario, second.scenario) == ("delay", "Busy $load=0", "Busy $load=1")
    assert_array_equal([*first.values, *second.values], data)
    assert_array_equal(first.times, TIMES)


@pytest.mark.parametrize("head", ["", "# comment\n", "run {}\nattr configname Busy\n\n", "version 2\nrun {}\n"])
def test_older_files(head, data, save, tmp_path):
    for (run, *_), values in zip(RUNS, data, strict=True):
        save(f'{head.format(run)}vector 0  "Net.sink"  "end-to-end delay"  1\n{pairs(values)}', f"{run[:6]}.vec")
    (measure,) = read(tmp_path).measures
    assert_array_equal(measure.values, data)


def test_runs_are_pooled_by_their_attributes_and_not_their_files(data, save, tmp_path):
    for (run, load, at), values, name in zip(RUNS, data, ["a1", "b", "a2", "c0.5"], strict=True):
        head = f'version 3\nrun {run}\nattr configname Busy\nattr iterationvars "$load={load}, $seed={at}"\n'
        save(f"{head}vector 0 Net.sink delay:vector TV\n{pairs(values)}", f"{name}.vec")
    measures = sorted(read(tmp_path).measures, key=lambda measure: measure.scenario)
    assert_array_equal([measure.values for measure in measures], [data[:2], data[2:]])


@pytest.mark.parametrize(("mode", "mean"), [("sample-hold", 3.5), ("backward-sample-hold", 6.5)])
def test_interpolation_modes(mode, mean, save):
    rows = "".join(f"0 {4 * at} 2\n0 {4 * at + 3} 8\n" for at in range(50))
    path = save(f"version 3\nrun a\nvector 0 m size:vector TV\nattr interpolationmode {mode}\n{rows}", "a.vec")
    assert_array_equal(read(path, interval=8).measures[0].values, mean)


def test_counts_and_states_are_judged_only_by_name(data, save):
    text = f"version 3\nrun a\nvector 0 m delay:vector TV\n{pairs(data[0])}vector 1 m sent:vector(count) TV\n"
    text += 'vector 2 m state:vector TV\nattr enum "IDLE=0,BUSY=1"\n'
    text += "".join(f"1 {at} {at}\n2 {at} {at % 2}\n" for at in range(60))
    assert [measure.name for measure in read(save(text, "a.vec")).measures] == ["delay"]
    assert read(save(text, "a.vec"), value="state").measures[0].values.mean() == 0.5
