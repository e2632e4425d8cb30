"""The user's own rules, plain and batched."""

import json
import os
import pickle
import re
import time
import tracemalloc
from functools import partial

import numpy as np
import psutil
import pytest

import gpuwarm as gw
from gpuwarm.detectors.own import calls
from tests.own import BATCHED_MSER, EXAMPLES, mser, outcomes

QUEUE = gw.model("mm1", rho=0.8, initial=30)
SIZE = {"replications": 3, "observations": 203, "seed": 7}


def decay(seed, observations):
    return 9 * 0.9 ** np.arange(observations) + np.random.default_rng(seed).normal(size=observations)


def visits(seed, until):
    """Rows in model time, with two measures."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(size=int(2 * until) + 50))
    times = times[times < until]
    noise = np.random.default_rng(seed + 1).exponential(size=(times.size, 2))
    return {"time": times, "wait": noise[:, 0] + 9 / (1 + times), "stay": noise[:, 1]}


class Walk:
    def init(self, replications, rng):
        return np.full(replications, 20.0)

    def step(self, x, rng):
        x = 0.8 * x + rng.standard_normal(len(x))
        return x, x


SOURCES = {
    "built-in": (QUEUE, {}),
    "float64": ("arma", {"precision": 64, "set": {"ar": [0.5], "ma": [], "start": [9]}}),
    "measures": ("network", {}),
    "jit": (f"{EXAMPLES}/jit_models.py:Servers", {"set": {"servers": 2}}),
    "class": (Walk, {}),
    "function": (decay, {}),
    "rows": (visits, {}),
    "fixed rows": (visits, {"until": 500, "interval": 2, "value": "wait"}),
}


@pytest.mark.parametrize("rule", [mser, BATCHED_MSER], ids=["plain", "batched"])
@pytest.mark.parametrize(("replications", "observations"), [(1, 1001), (17, 257), (100, 400)])
def test_a_users_mser_gives_the_built_in_cuts(rule, replications, observations, backend):
    size = {"replications": replications, "observations": observations, "experiments": 33, "backend": backend}
    own, built_in = (gw.study(QUEUE, method=method, seed=1, **size) for method in (rule, "mser5"))
    assert outcomes(own) == outcomes(built_in)
    assert own.options == {"m": 5} and len(set(own.truncation_points.filled())) > 1 - (replications > 1)


@pytest.mark.parametrize("source", SOURCES)
def test_a_rule_sees_what_simulate_gives_on_every_source(source):
    (model, options), seen = SOURCES[source], []

    def remember(runs):
        assert not runs.flags.writeable and runs.flags.c_contiguous
        seen.append(runs)
        return 0

    gw.study(model, method=remember, experiments=3, threads=1, **SIZE, **options)
    expected = [gw.simulate(model, experiment=number, threads=1, **SIZE, **options) for number in range(3)]
    expected = [runs for each in expected for runs in (each.values() if isinstance(each, dict) else [each])]
    assert sorted(runs.tobytes() for runs in seen) == sorted(runs.tobytes() for runs in expected)
    assert len({runs.tobytes() for runs in seen}) == len(seen) >= 3


@pytest.mark.parametrize("rule", [mser, BATCHED_MSER], ids=["plain", "batched"])
def test_every_command_takes_a_rule(rule, tmp_path):
    def each(function, source, **options):
        own, built_in = (function(source, method=method, **options) for method in (rule, "mser5"))
        return own, built_in

    size = SIZE | {"observations": 2000}
    own, built_in = each(gw.detect, gw.simulate(QUEUE, **size))
    assert own.truncation_point == built_in.truncation_point > 0
    own, built_in = each(gw.estimate, QUEUE, quantiles=0.9, **size)
    assert own.estimates == built_in.estimates != ()
    own, built_in = each(gw.estimate, QUEUE, experiments=5, **size)
    assert own.coverage == built_in.coverage != ()
    own, built_in = each(gw.compare, QUEUE, vary={"rho": [0.5, 0.7]}, **size)
    assert own.differences == built_in.differences != ()
    result = gw.detect(QUEUE, method=rule, options={"m": 10}, report=tmp_path / "r.html", **size)
    assert result.truncation_point == gw.detect(QUEUE, method="mser5", batch_size=10, **size).truncation_point
    page = (tmp_path / "r.html").read_text()
    assert ("method=mser" if rule is mser else "own_rule.py:mser --option m=10") in page
    assert pickle.loads(pickle.dumps(result)).plot()


def test_the_terminal_takes_a_rule_with_its_options(cli):
    command = "study", "linear-mean", "--experiments", 5, "--observations", 600, "--seed", 1, "--json"
    printed = cli(*command, "--method", f"{EXAMPLES}/own_rule.py:enters_band", "--option", "width=2").json
    assert (printed["method"], printed["options"]) == ("own_rule.py:enters_band", {"width": 2})
    assert printed["found"] == 5 and 90 < printed["mean"] < 100
    assert cli(*command, "--method", "mser5", "--option", "width=2").json["warning_codes"] == ["option_ignored"]
    assert (
        "did you mean width"
        in cli(*command, "--method", f"{EXAMPLES}/own_rule.py:enters_band", "--option", "widt=2").refusal
    )


@pytest.mark.parametrize(
    ("returned", "batched", "status"),
    [(None, -1, "too_short"), ("no_steady_state", -2, "no_steady_state"), (np.float32(202), 202.0, "found")],
)
def test_what_a_rule_may_return(returned, batched, status):
    for rule in (lambda runs: returned, gw.method(batched=True)(lambda runs: [batched] * len(runs))):
        result = gw.detect(QUEUE, method=rule, **SIZE)
        assert (result.status, result.truncation_point) == (status, 202 if status == "found" else None)


@pytest.mark.parametrize("batched", [False, True])
def test_a_run_doubles_until_there_is_a_cut(batched):
    def peak(runs):
        above = (runs > 40).any(axis=-2)
        return np.where(above.any(axis=-1), above.argmax(axis=-1), -1)

    rule = gw.method(extend=True, batched=batched, replications=2)(
        peak if batched else lambda runs: None if peak(runs) < 0 else peak(runs)
    )
    queue = gw.model("mm1", rho=0.87)
    study = gw.study(queue, method=rule, experiments=30, max_observations=3000, seed=2)
    firsts = [int(peak(gw.simulate(queue, replications=2, observations=3000, seed=2, experiment=i))) for i in range(30)]
    lengths = [next((n for n in (256, 512, 1024, 2048) if 0 <= first < n), 3000) for first in firsts]
    assert (study.truncation_points.filled().tolist(), study.observations.tolist()) == (firsts, lengths)
    assert len(set(lengths)) > 3 and study.too_short and study.warning_codes == ("no_candidate_in_model",)


def spoiled(fault, batched):
    """A rule that goes wrong on experiment 5 alone."""
    mark = gw.simulate(QUEUE, experiment=5, **SIZE)[0, 0]
    plain = lambda runs: fault() if runs[0, 0] == mark else 0  # noqa: E731
    return gw.method(batched=True)(lambda runs: np.array([plain(each) for each in runs])) if batched else plain


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (lambda: 1 / 0, "code_failed"),
        (lambda: exit(1), "code_failed"),
        (lambda: time.sleep(600), "code_timed_out"),
        *((partial(lambda cut: cut, cut), "bad_cut") for cut in (-3, 2.5, 203, 10**12, np.nan, np.inf)),
    ],
)
def test_a_faulty_rule_gets_one_line_that_gives_its_data(fault, code, batched):
    with pytest.raises(gw.InputError) as raised:
        gw.study(QUEUE, method=spoiled(fault, batched), experiments=8, timeout=0.2, threads=1, **SIZE)
    line = str(raised.value)
    assert raised.value.code == code and "\n" not in line and "batch" not in line
    data = eval(re.search(r"experiment 5, which is (gpuwarm\.simulate\(.*?experiment=5\))", line)[1], {"gpuwarm": gw})
    assert np.array_equal(data, gw.simulate(QUEUE, experiment=5, **SIZE))


@pytest.mark.parametrize("source", SOURCES)
def test_the_call_in_the_line_works_for_every_source(source):
    (model, options), seen = SOURCES[source], []
    with pytest.raises(gw.InputError) as raised:
        gw.study(model, method=lambda runs: -len(seen.append(runs) or seen[1:]), threads=1, **SIZE, **options)
    call = re.search(r"gpuwarm\.simulate\(.*?experiment=1\)(\['\w+'\])?", str(raised.value))[0]
    assert np.array_equal(eval(call, globals() | {"gpuwarm": gw}), seen[1])


def two_draws(seed, observations, level=0):
    """A longer run does not begin with a shorter one."""
    rng = np.random.default_rng(seed)
    return level + rng.normal(size=observations) + rng.normal(size=observations)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (partial(two_draws, level=3), {"observations": 50}),
        (two_draws, {}),
        (two_draws, {"max_observations": 700}),
        (visits, {"until": 300, "value": "wait"}),
        ("runs (2)/models.py:noise", {"observations": 50}),
    ],
    ids=["partial", "doubled", "doubled to a limit", "fixed length", "odd folder"],
)
def test_the_call_in_the_line_works_for_awkward_simulators(source, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs (2)").mkdir()
    noise = (
        "import numpy\ndef noise(seed, observations):\n    return numpy.random.default_rng(seed).random(observations)"
    )
    (tmp_path / "runs (2)/models.py").write_text(noise)
    seen = []
    with pytest.raises(gw.InputError) as raised:
        gw.detect(source, method=lambda runs: seen.append(runs) or -1, replications=3, threads=1, seed=1, **options)
    call = re.search(r"gpuwarm\.simulate\([^;]*", str(raised.value))[0]
    assert np.array_equal(eval(call, globals() | {"gpuwarm": gw, "source": source}), seen[0])


def test_the_line_names_the_measure_of_data():
    data = {"wait": np.random.default_rng(1).random((3, 50)), "stay": 5 + np.random.default_rng(2).random((3, 50))}
    with pytest.raises(gw.InputError, match="first 50 observations of stay"):
        gw.detect(data, method=lambda runs: -1 if runs.min() > 2 else 0)


def test_a_batched_rule_that_mixes_its_experiments_is_warned_of():
    mixing = gw.method(batched=True)(lambda runs: runs.mean(axis=(0, 1)).argmax().repeat(len(runs)))
    for rule, codes in ((mixing, ("rule_depends_on_batch",)), (BATCHED_MSER, ())):
        assert gw.study(QUEUE, method=rule, experiments=30, **SIZE).warning_codes == codes


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"method": lambda runs: True}, "bad_cut"),
        ({"method": lambda runs: np.ma.masked}, "bad_cut"),
        ({"method": gw.method(batched=True)(lambda runs: np.ma.masked_equal([4], 4))}, "bad_cut"),
        ({"method": lambda runs: "12"}, "bad_cut"),
        ({"method": lambda runs: (1, 2.0)}, "bad_cut"),
        ({"method": lambda runs: runs.sort()}, "code_failed"),
        ({"method": gw.method(batched=True)(lambda runs: 3)}, "bad_batch_of_cuts"),
        ({"method": gw.method(batched=True)(lambda runs: [None])}, "bad_batch_of_cuts"),
        ({"method": lambda runs, m: 0}, "rule_arguments_mismatch"),
        ({"method": lambda: 0}, "rule_arguments_mismatch"),
        ({"method": "missing.py:rule"}, "code_file_missing"),
        ({"method": f"{EXAMPLES}/own_rule.py"}, "code_not_named"),
        ({"method": f"{EXAMPLES}/own_rule.py:np"}, "not_a_function"),
        ({"method": 5}, "unknown_name"),
        ({"method": mser, "replications": 10**6, "max_memory": "20MB"}, "runs_exceed_memory"),
        ({"method": "mser5", "timeout": 3}, "option_not_for_source"),
    ],
)
def test_refusals(options, code):
    with pytest.raises(gw.InputError) as raised:
        gw.detect(QUEUE, **SIZE | options)
    assert raised.value.code == code


RULES = """
import ctypes, os
import numpy as np

def process(runs):
    print("noise")
    return os.getpid() % 200

def random(runs):
    return np.random.randint(200)

def crash(runs):
    return os.abort() if runs[0, 0] == {mark!r} else 0

def stuck(runs):
    return sum(range(10**12)) if runs[0, 0] == {mark!r} else 0
"""


@pytest.fixture
def rules(tmp_path, monkeypatch):
    """A file of rules, which move to workers after their first call."""
    monkeypatch.setattr(calls, "_START_SECONDS", -1)
    (tmp_path / "rules.py").write_text(RULES.format(mark=float(gw.simulate(QUEUE, experiment=5, **SIZE)[0, 0])))
    return f"{tmp_path}/rules.py"


def test_plain_rules_use_all_cores_and_leave_no_process_behind(rules, cli, tmp_path):
    def logged(runs):
        (tmp_path / f"{os.getpid()}.pid").touch()
        time.sleep(0.005)
        return mser(runs)

    before = psutil.Process().children()
    study = gw.study(QUEUE, method=logged, experiments=100, threads=2, **SIZE)
    assert outcomes(study) == outcomes(gw.study(QUEUE, method="mser5", experiments=100, **SIZE))
    assert len(list(tmp_path.glob("*.pid"))) == 3 and psutil.Process().children() == before


def test_a_rule_that_draws_random_numbers_repeats_on_any_thread_count(rules):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    one, two = (gw.study(QUEUE, method=f"{rules}:random", experiments=40, threads=n, **SIZE) for n in (1, 2))
    assert outcomes(one) == outcomes(two) and len(one.counts) > 20
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


def test_a_rule_that_a_worker_does_not_reproduce_stays_here_and_prints_to_stderr(rules, cli, caplog):
    command = "study", "mm1", "--method", f"{rules}:process", "--experiments", 9, "--threads", 2, "--json"
    outcome = cli(*command, "--observations", 200)
    assert outcome.json["counts"] == {str(os.getpid() % 200): 9} and "noise" in outcome.err
    assert "runs on one core" in caplog.text


@pytest.mark.parametrize(("name", "code"), [("crash", "worker_process_died"), ("stuck", "code_timed_out")])
def test_a_crash_or_a_hang_in_compiled_code_names_its_experiment(rules, name, code):
    with pytest.raises(gw.InputError, match=r"experiment 5, which is gpuwarm\.simulate") as raised:
        gw.study(QUEUE, method=f"{rules}:{name}", experiments=8, timeout=0.5, **SIZE)
    assert raised.value.code == code


def test_batches_stay_within_the_memory():
    tracemalloc.start()
    try:
        gw.study(QUEUE, method=BATCHED_MSER, replications=10, experiments=300, max_memory="16MB", seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 10**6 < peak < 16 * 10**6


def test_a_batch_that_runs_out_of_memory_is_made_smaller():
    @gw.method(batched=True)
    def greedy(runs):
        return np.zeros(len(runs) if runs.nbytes < 5 * 10**6 else 2**60, np.int8)

    assert gw.study(QUEUE, method=greedy, experiments=8, seed=1).found == 8


def test_an_installed_package_adds_a_named_method(tmp_path, monkeypatch, cli):
    (tmp_path / "halves.py").write_text("def rule(runs, share=0.5):\n    return int(share * runs.shape[1])\n")
    (info := tmp_path / "halves-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: halves\nVersion: 1.0\n")
    entries = "[gpuwarm.methods]\nhalf = halves:rule\nmser5 = halves:rule\nbroken = halves:missing\n"
    (info / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(tmp_path)
    printed = cli("detect", "mm1", "--method", "half", "--option", "share=0.25", "--observations", 400, "--json").json
    assert (printed["method"], printed["truncation_point"]) == ("half", 100)
    assert "batch_size" in gw.detect(QUEUE, method="mser5", **SIZE).options
    assert "did you mean half" in cli("detect", "mm1", "--method", "halff").refusal
    assert "halves:missing could not be imported" in cli("detect", "mm1", "--method", "broken").err
    plan = {"seed": 1, "experiments": 2, "grid": {"model": "mm1", "method": ["half", "mser5"], "observations": 99}}
    assert gw.sweep(plan, tmp_path / "rows").cells[0].counts == {49: 2}
    (info / "entry_points.txt").unlink()
    assert gw.sweep(plan, tmp_path / "rows").warning_codes[0] == "code_absent"


def test_an_option_that_is_a_function_can_be_stored():
    result = gw.detect(QUEUE, method=lambda runs, **given: given["pick"](3, 4), options={"pick": max}, **SIZE)
    assert result.truncation_point == 4 and json.loads(json.dumps(result.to_dict()))["options"]["pick"][:4] == "max "


@pytest.mark.ci
@pytest.mark.parametrize("name", ["pymbar", "red_molsim", "kim_convergence"])
def test_other_packages_as_methods(name):
    size = {"replications": 10, "observations": 600, "experiments": 3, "seed": 1}
    study = gw.study("linear-mean", method=f"{EXAMPLES}/other_packages.py:{name}", **size)
    assert study.found == 3 and 80 <= study.truncation_points.min() < 130
