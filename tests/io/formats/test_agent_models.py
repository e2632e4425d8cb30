"""NetLogo's BehaviorSpace and Mesa's batch_run."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read

TITLES = [["BehaviorSpace results (NetLogo 6.4.0)"], ["a.nlogo"], ["trial"], ["01/02/2024"], ["min-pxcor"], [-9]]


def written(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, delimiter=delimiter).writerows(TITLES + rows)
    return text.getvalue().replace('""', "")


def table(data):
    """Runs on several threads write their rows in turn."""
    header = ["[run number]", "food", "model-version", "random-seed", "[step]", "ticks", "count birds", "ages"]
    steps = [(run, step) for step in range(data.shape[1]) for run in range(4)]
    return [header, *([r + 1, 10 + 20 * (r // 2), "a, b", r % 2, t, t, data[r, t], f"[1 {t}]"] for r, t in steps)]


def spreadsheet(runs, has_steps=True, title="[all run data]"):
    def across(label, cells):
        return [label, *(cell for run in range(4) for cell in cells(run)[not has_steps :])]

    settings = ["food", *(cell for run in range(4) for cell in [10 + 20 * (run // 2), *[""] * (1 + has_steps)])]
    names = ["[step]", "count birds", "season"]
    return [
        *(across("[run number]", lambda r: [r + 1] * 3), settings, across("[reporter]", lambda r: names)),
        *(across("[max]", lambda r: [59, 1e6, ""]), [], across(title, lambda r: names)),
        *(across("", lambda r, t=t: [t, runs[r][t], "dry"] if t < len(runs[r]) else [""] * 3) for t in range(60)),
    ]


@pytest.mark.parametrize("form", [table, spreadsheet, lambda data: spreadsheet(data, has_steps=False)])
@pytest.mark.parametrize("is_resaved", [False, True])
def test_netlogo(form, is_resaved, data, save):
    text = written(form(data), ";").replace(".", ",").replace('"', "") if is_resaved else written(form(data))
    first, second = read(save(text)).measures
    assert (first.name, first.scenario, second.scenario) == ("count birds", "food=10", "food=30")
    assert_array_equal([*first.values, *second.values], data)
    assert_array_equal(first.times, np.arange(60))


def test_netlogo_runs_of_different_lengths(data, save):
    (measure,) = read(save(written(spreadsheet([data[0, :50], *data[1:]]))), where="food=10").measures
    assert_array_equal(measure.values, data[:2, :50])


def test_netlogo_table_as_a_frame(data, save):
    found = read(pd.read_csv(save(written(table(data))), skiprows=6), scenario="none")
    assert_array_equal(found.measures[0].values, data)


def test_netlogo_settings_that_differ_only_between_files(data, save, tmp_path):
    header, *rows = table(data)
    for run in range(1, 5):
        save(written([header, *(row for row in rows if row[0] == run)]), f"table{run}.csv")
    assert [measure.scenario for measure in read(tmp_path).measures] == ["food=10", "food=30"]


def test_netlogo_final_values_are_refused(data, save):
    for rows in (table(data[:, :1]), spreadsheet(data, title="[final value]")):
        with pytest.raises(InputError, match="only the final values"):
            read(save(written(rows)))


def batch(data, sizes=(10, 60)):
    runs = [(iteration, size) for iteration in range(len(data) // len(sizes)) for size in sizes]
    return [
        {"RunId": run, "iteration": iteration, "Step": step, "size": size, "rule": "a", "seed": 7 * run}
        | {"Endowment": float(data[run, 0]), "Load": float(value)}
        for run, (iteration, size) in enumerate(runs)
        for step, value in enumerate(data[run])
    ]


@pytest.mark.parametrize("form", ["records", "frame", "file", "shuffled"])
def test_mesa_parameters_are_scenarios(form, data, save):
    frame = pd.DataFrame(batch(data))
    forms = {"records": batch(data), "frame": frame, "shuffled": frame.sample(frac=1, random_state=1)}
    small, large = read(save(frame, index=True) if form == "file" else forms[form]).measures
    assert (small.name, small.scenario, large.scenario) == ("Load", "size=10", "size=60")
    assert_array_equal([small.values, large.values], [data[::2], data[1::2]])


@pytest.mark.parametrize("sizes", [(10, 10), (10, 60)])
def test_mesa_batches_that_were_joined(sizes, data):
    found = read(batch(data[:2], sizes[:1]) + batch(data[2:], sizes[1:]))
    assert len(found.measures) == len(set(sizes))
    assert_array_equal(np.concatenate([measure.values for measure in found.measures]), data)


def test_mesa_batches_of_different_sizes(data):
    found = read(batch(np.vstack([data, data + 1]), (10,)) + batch(data[:2] + 2, (60,)))
    assert [len(measure.values) for measure in found.measures] == [8, 2]


def test_mesa_last_step_alone_is_refused(data):
    with pytest.raises(InputError, match="data_collection_period=1"):
        read(batch(data[:, :1]))


@pytest.mark.ci
def test_mesa_itself():
    mesa = pytest.importorskip("mesa")

    class Model(mesa.Model):
        def __init__(self, size, seed=None):
            super().__init__(seed=seed)
            for _ in range(size):
                mesa.Agent(self)
            self.datacollector = mesa.DataCollector({"Load": "load"}, {"Coins": "coins"})
            self.draw()

        def draw(self):
            self.load = self.random.random()
            for agent in self.agents:
                agent.coins = self.random.randrange(9)
            self.datacollector.collect(self)

        def step(self):
            self.draw()

    parameters = {"size": [3, 5], "seed": [1, 2, 3]}
    rows = mesa.batch_run(Model, parameters, max_steps=40, data_collection_period=1, display_progress=False)
    means = pd.DataFrame(rows).groupby(["size", "RunId", "Step"])[["Load", "Coins"]].mean()
    measures = read(rows).measures
    assert len(measures) == 4
    for measure in measures:
        assert_allclose(measure.values, means.loc[int(measure.scenario[5:]), measure.name].unstack())


def test_mesa_agents_give_their_mean(data):
    rows = [row | {"AgentID": at, "Coins": row["Load"] + at} for row in batch(data, (10,)) for at in range(1, 4)]
    load, coins = read(rows).measures
    assert_allclose([load.values, coins.values], [data, data + 2])
