"""Every cluster here is started by the test, on loopback."""

import os
import signal
import socket

import numpy as np
import psutil
import pytest

import gpuwarm as gw
from gpuwarm.batch.cluster import backlog

pytestmark = pytest.mark.ci
distributed = pytest.importorskip("distributed")
remote = pytest.importorskip("gpuwarm.batch.cluster.remote")


@pytest.fixture(scope="module")
def client():
    with remote.local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_a_sweep_on_two_workers_gives_the_same_rows(client, tmp_path, plan, rows, expected, small_shards, until):
    held = []

    def count(fraction):
        held.append(len(client.futures))

    gw.sweep(plan, tmp_path, scheduler=client, progress=count)
    assert rows(tmp_path).equals(expected)
    assert len(held) == 36 and max(held) <= 2 * remote.PENDING_PER_SLOT
    until(lambda: not client.cluster.scheduler.tasks)


def test_a_study_by_address_gives_the_same_result(client, cli, small_shards):
    command = "study", "mm1", "--set", "rho=0.6", "--replications", 20, "--max-observations", 40, "--experiments", 50
    there = cli(*command, "--json", "--scheduler", client.scheduler.address).json
    here = cli(*command, "--json", "--seed", there["seed"], "--threads", 1).json
    assert here["found"] and here["no_steady_state"]
    assert here.pop("device") in there.pop("device")
    assert here | {"seconds": 0} == there | {"seconds": 0}


@pytest.mark.parametrize("name", ["run", "Walk"])
def test_a_simulator_travels_without_its_files(client, tmp_path, monkeypatch, name):
    (tmp_path / "beside.py").write_text("START = 30.0\ndef decay(n): return START * 0.8**n\n")
    (tmp_path / "shop.py").write_text(
        "import numpy as np\nimport beside\n"
        "def run(seed, observations, scale):\n"
        "    return np.random.default_rng(seed).normal(beside.decay(np.arange(observations)), scale)\n"
        "class Walk:\n"
        "    def __init__(self, scale): self.scale = scale\n"
        "    def init(self, replications, rng): return np.full(replications, beside.START)\n"
        "    def step(self, state, rng):\n"
        "        state = 0.5 * state + rng.normal(0, self.scale, state.shape)\n"
        "        return state, state\n"
    )
    monkeypatch.chdir(tmp_path)  # The workers stay where they are.
    options = {"set": {"scale": "2"}, "experiments": 4, "replications": 30, "seed": 2, "threads": 1}
    here, there = (gw.study(f"shop.py:{name}", scheduler=where, **options) for where in (None, client))
    assert here.found == 4
    assert (there.source, there.truncation_points.tolist()) == (here.source, here.truncation_points.tolist())


def test_a_simulators_failure_comes_back(client):
    def broken(seed, observations):
        from distributed import Worker

        values = np.random.default_rng(seed).random(observations)
        # The first runs are made here, to see what the function returns.
        return values[observations] if Worker._instances else values

    with pytest.raises(gw.InputError, match=r"on a worker: .*IndexError") as failure:
        gw.study(broken, experiments=2, scheduler=client)
    assert "in broken" in failure.value.__notes__[0]


def test_the_workers_choose_the_back_end(client):
    with pytest.raises(gw.InputError, match="unknown back end"):
        gw.study("mm1", scheduler=client, backend="gpu")
    with pytest.raises(gw.InputError, match="on a worker"):
        gw.study("mm1", scheduler=client, backend="cuda:99")
    assert gw.study("white-noise", experiments=2, scheduler=client, backend="numpy").backend == "numpy"


def test_workers_of_another_version_are_refused(client, tmp_path, plan, monkeypatch):
    monkeypatch.setattr(gw, "__version__", "9.0")
    with pytest.raises(gw.InputError, match=r"a worker has gpuwarm .*, and this is gpuwarm 9\.0"):
        gw.sweep(plan, tmp_path, scheduler=client)
    assert not list(tmp_path.glob("*.parquet"))


def test_the_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = {link.laddr.ip for each in processes for link in each.net_connections() if link.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


def test_a_worker_is_killed_in_mid_run(client, tmp_path, plan, rows, expected, small_shards):
    victim, calls = next(iter(client.run(os.getpid).values())), []

    def kill(fraction):
        calls.append(fraction)
        if len(calls) == 5:
            os.kill(victim, signal.SIGKILL)

    gw.sweep(plan, tmp_path, scheduler=client, progress=kill)
    assert rows(tmp_path).equals(expected)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_scheduler_local(tmp_path, plan, rows, expected):
    gw.sweep(plan, tmp_path, scheduler="local", threads=2, max_memory="100MB")
    assert rows(tmp_path).equals(expected)


def test_the_scheduler_is_lost_in_mid_run(tmp_path, plan, rows, expected, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_IN_A_TASK", 7)
    with remote.local_cluster(1) as cluster, pytest.raises(gw.InputError, match="lost the Dask scheduler"):
        gw.sweep(plan, tmp_path, scheduler=cluster.scheduler_address, progress=lambda _: cluster.close())
    assert 0 < gw.sweep(plan, tmp_path, threads=1).computed < 240
    assert rows(tmp_path).equals(expected)


@pytest.mark.parametrize("listens", [False, True], ids=["closed port", "silent port"])
def test_an_unreachable_scheduler(cli, monkeypatch, listens):
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in cli("study", "mm1", "--scheduler", address).refusal


@pytest.mark.parametrize("scheduler", ["", 8786, "nonsense://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_what_is_no_address(scheduler):
    with pytest.raises(gw.InputError, match="address"):
        gw.study("mm1", scheduler=scheduler)


def test_estimates_on_a_cluster_are_the_same(client):
    options = {"set": {"rho": 0.5}, "method": "mser5", "statistic": "q0.9", "experiments": 40, "seed": 1}
    here, there = (gw.study("mm1", scheduler=where, **options) for where in (None, client))
    assert there.to_frame().equals(here.to_frame()) and there.truth == here.truth
