import os
import pickle
import select
import signal
import subprocess
import sys

import numpy as np
import pytest

import gpuwarm as gw


def test_study_json_has_the_promised_keys_and_agrees_with_python(cli):
    printed = cli("study", "mm1", "--set", "rho=0.8", "--experiments", "1e2", "--seed", 2**64 - 1, "--json").json
    result = gw.study(gw.model("mm1", rho=0.8), experiments=100, seed=2**64 - 1)
    assert {"backend", "seed", "experiments", "found", "mean", "counts", "seconds"} <= printed.keys()
    assert (printed["seed"], printed["found"], printed["mean"]) == (2**64 - 1, 100, result.truncation_points.mean())
    points, counts = np.unique(result.truncation_points.compressed(), return_counts=True)
    assert printed["counts"] == dict(zip(map(str, points), counts, strict=True))
    assert result.quantiles["0.95"] == np.quantile(result.truncation_points.compressed(), 0.95, method="inverted_cdf")
    assert pickle.loads(pickle.dumps(result)).counts == result.counts


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [("--help", "numpy"), ("study mm1 --experiments 10", "scipy"), ("study arma --experiments 10", "scipy")],
)
def test_start_up_leaves_heavy_imports_out(command, unwanted):
    arguments = [sys.executable, "-X", "importtime", "-m", "gpuwarm", *command.split()]
    arguments += ["--seed", "1", "--backend", "numpy"] * command.startswith("study")
    log = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "typer" in imported and not imported & {unwanted, "pyarrow", "matplotlib", "dask", "cupy", "rich"}


def test_the_summary_reports_a_fresh_seed_that_repeats_the_study(cli):
    first = cli("study", "linear-mean", "--experiments", 50)
    assert first.status == 0 and not first.err
    assert all(words in first.out for words in ("95% interval", "50%:", "|#", "0 no steady state"))
    again = cli("study", "linear-mean", "--experiments", 50, "--seed", first.out.split()[-1])
    assert again.out.splitlines()[:-1] == first.out.splitlines()[:-1]


@pytest.mark.parametrize("suffix", ["npy", "csv", "parquet"])
def test_detect_reads_what_simulate_wrote(cli, tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    assert cli("simulate", "quadratic", "--observations", 1200, "--seed", 3, "--out", path).status == 0
    printed = cli("detect", path, "--method", "eickhoff", "--json").json
    expected = gw.detect(gw.simulate("quadratic", observations=1200, seed=3), method="eickhoff").truncation_point
    assert (printed["truncation_point"], printed["replications"], printed["observations"]) == (expected, 100, 1200)
    assert (printed["status"], printed["seed"], printed["warnings"]) == ("found", 0, [])


def test_no_steady_state_exits_3(cli):
    outcome = cli("detect", "mm1", "--set", "rho=1.2", "--method", "eickhoff", "--test", "ks", "--seed", 1, "--json")
    assert (outcome.status, outcome.json["status"], outcome.json["truncation_point"]) == (3, "no_steady_state", None)


def test_an_option_that_the_method_lacks_is_reported(cli):
    assert "--test was ignored" in cli("study", "mm1", "--method", "mser5", "--test", "ks", "--experiments", 2).err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("study mm1 --set rho=-1", "rho must be above 0"),
        ("study mm1 --set rho=nan", "finite"),
        ("study mm1 --set roh=0.5", "did you mean rho"),
        ("study mm1 --set name=x", "unknown mm1 parameter"),
        ("study mm1 --set rho", "KEY=VALUE"),
        ("study arma --set start=1,2", "one for each lag"),
        ("study mm2", "did you mean mm1"),
        ("study mm1 --replications 1", "at least 2"),
        ("study mm1 --experiments 0", "at least 1"),
        ("study mm1 --experiments 2.5", "whole number"),
        ("study mm1 --ratio 0", "the papers use 10"),
        ("study mm1 --alpha 1", "below 1"),
        ("study mm1 --test t", "choose from ks, ad"),
        ("study mm1 --seed -1", "at least 0"),
        (f"study mm1 --seed {2**64}", "at most"),
        ("study mm1 --max-memory lots", "500MB"),
        ("study mm1 --replications 1e7 --max-memory 1GB", "raise --max-memory"),
        ("study mm1 --precision 16", "32, 64"),
        ("study mm1 --precision 0", "32, 64"),
        ("study mm1 --backend gpu", "choose from auto"),
        ("study mm1 --threads 0", "at least 1"),
        ("study mm1 --frobnicate", "--help"),
        ("study", "SOURCE"),
        ("stduy mm1", "--help"),
        ("detect mm1 --value x", "--set"),
        ("detect missing.csv", "missing.csv"),
        ("simulate mm1", "--out"),
        ("simulate mm1 --out x.doc", ".npy"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, words):
    assert words in cli(*arguments.split()).refusal


def test_bad_data_gets_one_line(cli, tmp_path):
    data, path = np.random.default_rng(1).normal(size=(30, 40)), tmp_path / "x.npy"
    np.save(path, data[:1])
    assert "at least 2" in cli("detect", path, "--method", "eickhoff").refusal
    assert "use detect" in cli("study", path, "--method", "mser5").refusal
    data[3, 4] = np.nan
    np.save(path, data)
    assert "nan" in cli("detect", path, "--method", "eickhoff").refusal.lower()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_ends_the_study():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "gpuwarm", "study", "mm1", "--experiments", "1e6"]
    # A shell makes its background jobs deaf to Ctrl-C, and these tests may be one.
    listen = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, preexec_fn=listen) as process:
        try:
            assert select.select([screen], [], [], 120)[0] and b"remaining" in os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert b"Traceback" not in os.read(screen, 65536)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_stdout_gives_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "gpuwarm", "exact", "mm1"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot write the output" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_out_of_memory_names_the_experiments():
    command = f"ulimit -v 4000000; {sys.executable} -m gpuwarm study mm1 --experiments 1e9 --backend numpy"
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "lower --experiments" in done.stderr


@pytest.mark.parametrize("command", ["detect", "study", "estimate", "simulate", "exact", "sweep"])
def test_help_has_an_example_and_groups(cli, command):
    text = cli(command, "--help").out
    assert f"Examples:\n  gpuwarm {command} " in text
    assert "\nOutput:\n" in text
