"""The user's own function as a source."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import gpuwarm as gw
from gpuwarm import detectors
from gpuwarm.sources.function import experiments, pilot
from gpuwarm.sources.function.experiments import seeds

ROOT = Path(__file__).parents[2]
QUICK = "--method", "eickhoff", "--replications", 30, "--seed", 1, "--threads", 1
NOISE = "return np.random.default_rng(seed).normal(size=observations)"
SETTLING = {"method": "eickhoff", "replications": 30, "seed": 1, "threads": 1}


def decay(seed, observations, scale=25):
    return np.random.default_rng(seed).normal(size=observations) + 8 * np.exp(-np.arange(observations) / scale)


def backwards(seed, observations):
    return np.random.default_rng(seed).normal(size=observations)[::-1] + 8 * np.exp(-np.arange(observations) / 25)


def python(*arguments, cwd, **options):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, env=environment, **pipes, **options)


def test_seeds_are_distinct_small_and_independent_of_the_count():
    many = seeds(2**64 - 1, 7, 200_000)
    assert len(np.unique(many)) == len(many) and many.max() < 2**31
    assert (seeds(2**64 - 1, 7, 10) == many[:10]).all()
    # Two sets of 1,000 share a value with a chance of 0.05%.
    assert len({*seeds(1, 0, 1000), *seeds(1, 1, 1000), *seeds(2, 0, 1000), *(seeds(1, 0, 1000) + 1)}) == 4000


def test_verdict_against_the_same_runs_as_data():
    result = gw.detect(decay, **SETTLING)
    data = np.array([decay(seed, 4000) for seed in seeds(1, 0, 30).tolist()])
    assert result.observations > pilot.FIRST_LENGTH and not result.warnings
    assert result.truncation_point == gw.detect(data, method="eickhoff", seed=1).truncation_point


@pytest.mark.parametrize("simulator", [decay, backwards])
def test_study_is_the_same_for_any_memory(simulator, monkeypatch):
    expected = gw.study(simulator, experiments=5, **SETTLING).truncation_points
    monkeypatch.setattr(experiments, "_IN_MEMORY", 1000)
    spilled = gw.study(simulator, experiments=5, max_memory="16MB", backend="numpy", **SETTLING).truncation_points
    assert expected.tolist() == spilled.tolist() and len(set(expected.tolist())) > 1


def test_workers_agree_with_this_process_and_import_siblings(script, tmp_path, cli):
    (tmp_path / "sibling.py").write_text("HEIGHT = 8")
    (tmp_path / "late.py").write_text("from numpy import exp")
    body = f"from late import exp\n{NOISE} + HEIGHT * exp(-np.arange(observations) / scale)"
    source = script(body, "from sibling import HEIGHT", ", scale=1")
    answer = cli("study", source, *QUICK, "--threads", 2, "--experiments", 3, "--set", "scale=25", "--json").json
    assert answer["counts"] == gw.study(decay, experiments=3, **SETTLING).to_dict()["counts"]
    assert "sibling" not in sys.modules and str(tmp_path) not in sys.path


def test_estimate_against_theory():
    def autoregressive(seed, observations):
        return lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(2, size=observations))

    mean = gw.estimate(autoregressive, replications=30, seed=1, threads=1, confidence=0.999).estimates[0]
    assert mean.low < 2 / (1 - 0.8) < mean.high < 10.5


def test_lengths_double_and_a_plot_runs_nothing_again():
    asked = []

    def growing(seed, observations):
        asked.append(observations)
        return decay(seed, observations) + np.arange(observations)

    result = gw.detect(growing, max_observations=3000, **SETTLING)
    assert result.status == "no_steady_state" and sorted(set(asked)) == [500, 1000, 2000, 3000]
    calls = len(asked)
    result.plot()
    assert len(asked) == calls
    assert gw.detect(growing, **SETTLING).observations == pilot.DEFAULT_LIMIT


def test_a_function_whose_runs_do_not_extend_is_noticed():
    assert "does not begin a longer run" in gw.detect(backwards, **SETTLING).warnings[0]
    whole = gw.detect(backwards, observations=3000, **SETTLING)
    data = np.array([backwards(seed, 3000) for seed in seeds(1, 0, 30).tolist()])
    assert not whole.warnings
    assert whole.truncation_point == gw.detect(data, method="eickhoff", seed=1).truncation_point


@pytest.mark.parametrize(
    ("simulator", "words"),
    [
        (lambda seed, n: decay(1, n), "identical replications"),
        (lambda seed, n: np.random.default_rng().normal(size=n), "cannot be repeated"),
        (lambda seed, n: decay(seed, n)[:-3], "too few values"),
    ],
)
def test_warnings(simulator, words):
    assert words in " ".join(gw.detect(simulator, max_observations=600, **SETTLING).warnings)


def endless(seed, observations):
    while True:
        yield from decay(seed, 4000)


BUFFER = np.empty(4000)


def reusing(seed, observations):
    BUFFER[:] = decay(seed, 4000)
    return BUFFER


@pytest.mark.parametrize(
    "simulator", [endless, reusing, lambda s, n: decay(s, n + 7).tolist(), lambda s, n: decay(s, n)[:, None]]
)
def test_forms_of_output(simulator):
    assert gw.detect(simulator, **SETTLING).truncation_point == gw.detect(decay, **SETTLING).truncation_point


def test_global_generators_are_seeded_and_put_back():
    before = random.getstate()
    result = gw.detect(lambda seed, n: [random.random() for _ in range(n)], **SETTLING)
    assert not result.warnings and random.getstate() == before


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "returned nothing"),
        (3.0, "returned a single number"),
        ({"wait": 4.4}, "no observations over time"),
        ({"wait": [1, 2]}, "no more rows when n is doubled"),
        ([[1, 2], [3]], "rows of different lengths"),
        ([], "only 0 values"),
        ([1.0] * 70, "max_observations=70"),
        ([1, 2, np.nan] * 500, r"nan as observation 3 with seed \d+"),
        ([1, None] * 500, "nan as observation 2"),
        (np.ma.masked_equal([1, 2] * 500, 1), "nan as observation 1"),
    ],
)
def test_bad_output(returned, words):
    with pytest.raises(gw.InputError, match=words):
        gw.detect(lambda seed, n: returned, **SETTLING)


def test_failure_shows_the_users_traceback_and_the_first_seed_that_fails(script, cli):
    first = next(seed for seed in seeds(1, 0, 30).tolist()[1:] if seed % 5 == 0)
    source = script(f"if seed % 5 == 0 and seed != {seeds(1, 0, 1)[0]}:\n    1 / 0\n{NOISE}")
    outcome = cli("detect", source, *QUICK, "--threads", 2, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("Traceback") and outcome.err.count('File "') == 1 and "    1 / 0\n" in outcome.err
    assert f"seed {first} and 500 observations: ZeroDivisionError" in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("head", "words"),
    [("import no_such_thing", "no_such_thing"), ("def (", "SyntaxError"), ("raise SystemExit(0)", "SystemExit")],
)
def test_failure_on_import(script, cli, head, words):
    outcome = cli("detect", script(NOISE, head), *QUICK)
    assert outcome.status == 2 and 'sim.py", line 3' in outcome.err and words in outcome.err.splitlines()[-1]


@pytest.mark.parametrize(("body", "words"), [("os._exit(7)", "exit status 7"), ("os.kill(os.getpid(), 9)", "signal 9")])
def test_worker_that_dies(script, cli, body, words):
    message = cli("detect", script(body), *QUICK).refusal
    assert words in message and f"seed {seeds(1, 0, 1)[0]}" in message


def test_refusals_name_the_remedy(script, cli):
    source = script(
        NOISE, "NUMBER = 3\ndef helper(x, y, z): ...\ndef swapped(customers, seed): ...\ndef bare(): ...", ", rate=1"
    )
    file = source.removesuffix(":run")
    for arguments, words in [
        ([file], f"as in {source}"),
        ([f"{file}:rum"], "did you mean run?"),
        ([f"{file}:NUMBER"], "not a simulator"),
        ([f"{file}:helper"], "cannot be called with (x, y)"),
        ([f"{file}:swapped"], "takes its seed after customers"),
        ([f"{file}:bare"], "takes no seed"),
        ([source, "--until", 100], "an argument named until"),
        (["absent.py:run"], "no file absent.py"),
        ([source, "--set", "rat=2"], "did you mean rate?"),
        ([source, "--set", "seed=2"], "use --seed"),
    ]:
        assert words in cli("detect", *arguments, *QUICK).refusal


def test_set_values_get_their_types():
    def simulator(seed, observations, count=1, rate=1.0, busy=False, code="a", sizes=(), rule=None):
        assert (count, rate, busy, code, sizes, rule) == (3, 0.5, True, "007", (1, 2), "fifo") and type(count) is int
        return decay(seed, observations)

    given = {"count": "3", "rate": ".5", "busy": "true", "code": "007", "sizes": "1,2", "rule": "fifo"}
    assert gw.detect(simulator, set=given, **SETTLING).source.startswith("simulator(count=3, rate=0.5")


def test_prints_leave_the_json_whole(script, tmp_path):
    source = script(f"print('step'); os.write(1, b'raw')\n{NOISE}", "print('loading'); os.write(1, b'raw')")
    out, err = python("-m", "gpuwarm", "detect", source, *QUICK, "--json", cwd=tmp_path).communicate(timeout=120)
    assert json.loads(out)["status"] == "found" and "loading" in err and "step" in err


@pytest.mark.ci
def test_script_needs_no_guard_and_its_changes_to_modules_count(script, tmp_path):
    script(f"{NOISE} + HEIGHT * np.exp(-np.arange(observations) / 25)", "HEIGHT = 0")
    options = SETTLING | {"threads": 2}
    (tmp_path / "main.py").write_text(
        "import gpuwarm, sim\nsim.HEIGHT = 8\n"
        f"print(gpuwarm.detect(sim.run, **{options}).truncation_point)\n"
        "def own(seed, n):\n    return sim.run(seed, n) + 8 * sim.np.exp(-sim.np.arange(n) / 25)\n"
        f"sim.HEIGHT = 0\nprint(gpuwarm.detect(own, **{options}).truncation_point)\n"
    )
    out, err = python("main.py", cwd=tmp_path).communicate(timeout=120)
    assert out.split() == [str(gw.detect(decay, **SETTLING).truncation_point)] * 2
    assert "run cannot be reproduced in a worker" in err


@pytest.mark.parametrize("method", [name for name, kind in detectors.catalogue().items() if not kind.needs_model])
def test_every_method_against_the_same_runs_as_data(method):
    own = {"tolerance": {"tolerance": 0.5}, "relaxation": {"load": 0.5}}.get(method, {})
    options = {"method": method, "seed": 1, "threads": 1, **own}
    data = np.array([decay(seed, 1203, 5) for seed in seeds(1, 0, 60).tolist()])
    result = gw.detect(decay, set={"scale": 5}, replications=60, observations=1203, **options)
    assert result.truncation_point == gw.detect(data, **options).truncation_point


def test_file_that_runs_gpuwarm_on_itself(script, cli):
    outcome = cli("detect", script(NOISE, "import gpuwarm; gpuwarm.detect(__file__ + ':run')"), *QUICK)
    assert outcome.status == 2 and "__main__" in outcome.err


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.ci
def test_ctrl_c_stops_the_workers(script, tmp_path):
    source = script("os.mkdir(f'pid{os.getpid()}')\nimport time; time.sleep(120)")
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    process = python("-m", "gpuwarm", "detect", source, *QUICK, cwd=tmp_path, **heed)
    while not (started := list(tmp_path.glob("pid*"))) and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int(started[0].name[3:]), 0)


@pytest.mark.parametrize(
    ("library", "source", "setting", "mean"),
    [
        # M/M/2: the wait is rho^2 / (1 - rho^2). Jackson: the sojourns 1 / (mu - lambda) add up.
        ("simpy", "simpy_queue.py:waits", "utilisation=0.5", 1 / 3),
        ("ciw", "ciw_network.py:sojourns", "arrival_rate=0.4", 1 / 0.6 + 1 / 0.85),
        ("numpy", "vectorised_queue.py:Queue", "rho=0.5", 2),
    ],
)
@pytest.mark.ci
def test_examples_against_theory(cli, library, source, setting, mean):
    pytest.importorskip(library)
    options = "--replications", 12, "--observations", 500, "--confidence", 0.999, "--seed", 1, "--threads", 1
    answer = cli("estimate", ROOT / "examples" / source, "--set", setting, *options, "--json").json
    assert not answer["warnings"] and mean / 2 < answer["estimates"][0]["low"] < mean < answer["estimates"][0]["high"]


def test_a_running_mean_is_noticed():
    def means(seed, observations):
        return np.random.default_rng(seed).exponential(1, observations).cumsum() / np.arange(1, observations + 1)

    result = gw.detect(means, replications=10, observations=500, threads=1, seed=1)
    assert any("running mean" in warning for warning in result.warnings)
