"""Stan's draws and JMH's results."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


def chain(values, method="sample (Default)", saved="true"):
    rows = [f"{-value},{0.1 + at / 99},{at % 2},{value},{2 * value},{value + 1}\n" for at, value in enumerate(values)]
    rows.insert(20, "# Adaptation terminated\n# Step size = 0.8\n# 1, 1, 1\n")
    head = f"# method = {method}\n#     num_warmup = 40\n#     save_warmup = {saved}\n#     thin = 2\n"
    return f"{head}lp__,stepsize__,divergent__,y.1,y.2,seed\n{''.join(rows)}# \n#  Elapsed Time: 0.1 seconds\n\n"


@pytest.mark.parametrize("is_joined", [False, True])
def test_stan_chains_are_replications_even_if_they_have_not_met(is_joined, data, save, tmp_path):
    data = data + 1000 * np.arange(4)[:, None]
    for name, text in {"all": "".join(map(chain, data))}.items() if is_joined else enumerate(map(chain, data)):
        save(text, f"output_{name}.csv")
    found = read(tmp_path)
    assert [measure.title for measure in found.measures] == ["lp__", "y.1", "y.2", "seed"]
    assert_array_equal([measure.values for measure in found.measures], [-data, data, 2 * data, data + 1])
    assert "the first 20 draws are Stan's warm-up" in str(found.warnings[0])


def test_stan_without_its_warm_up(data, save):
    found = read(save(chain(data[0], saved="0 (Default)")), value="divergent__")
    assert found.measures[0].values.mean() == 0.5
    assert "in addition" in str(found.warnings[0])


def test_stan_without_a_chain_is_refused(data, save):
    with pytest.raises(InputError, match="variational, which is not a Markov chain"):
        read(save(chain(data[0], method="variational")))


@pytest.mark.parametrize("names", [("chain__", "iter__", "draw__"), (".chain", ".iteration", ".draw")])
def test_tables_of_draws(names, data):
    keys = np.repeat(range(1, 5), 60), np.tile(range(1, 61), 4), range(1, 241)
    frame = pd.DataFrame(dict(zip(names, keys, strict=True)) | {"b[1]": data.ravel(), "b[2]": -data.ravel()})
    assert_array_equal([each.values for each in read(frame.sample(frac=1, random_state=1)).measures], [data, -data])


def result(name, forks, **more):
    metric = {"score": 1, "scoreError": "NaN", "scoreUnit": "ns/op", "rawData": forks.tolist()}
    secondary = {"\N{MIDDLE DOT}gc.alloc.rate": metric | {"rawData": (forks + 1).tolist()}}
    head = {"jmhVersion": "1.37", "benchmark": name, "mode": "avgt", "threads": 1, "warmupIterations": 0}
    return head | {"primaryMetric": metric, "secondaryMetrics": secondary} | more


def test_jmh_benchmarks_and_parameters(data, save):
    results = [result("org.A.sum", size * data, params={"size": str(size)}) for size in (1, 2)]
    results += [result("org.B.sum", 3 * data, warmupIterations=5), result("org.B.sort", 4 * data)]
    found = read(path := save(json.dumps(results, indent=4), "jmh.json"))
    assert [each.title for each in found.measures] == ["A.sum [size 1]", "A.sum [size 2]", "B.sum", "sort"]
    assert [each.scenario for each in found.measures] == ["size=1", "size=2", None, None]
    assert_array_equal([each.values for each in found.measures], [data, 2 * data, 3 * data, 4 * data])
    assert "5 warm-up iterations" in str(found.warnings[0])
    assert_array_equal(read(path, value="sort gc.alloc.rate").measures[0].values, 4 * data + 1)


def test_jmh_histograms_and_missing_data(data, save):
    pairs = [[[[value - 1, 3], [value + 3, 1]] for value in fork] for fork in data]
    sampled = result("A.sum", data, mode="sample", primaryMetric={"rawDataHistogram": pairs})
    assert_allclose(read(save(json.dumps([sampled]))).measures[0].values, data)
    with pytest.raises(InputError, match="no raw data for sum"):
        read(save(json.dumps([result("A.sum", data[:0])])))


def test_jmh_summaries_are_refused(save):
    with pytest.raises(InputError, match="-rf json"):
        read(save("Benchmark,Mode,Threads,Samples,Score\n" + "A.sum,avgt,1,5,2.5\n" * 30))
