"""Each GPU of a Dask cluster gets one worker. The workers here are threads, which share the emulated machine."""

import logging
from collections import defaultdict
from contextlib import contextmanager

import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.batch.cluster import backlog
from gpuwarm.batch.cluster.gpus import Assignment

QUEUE = gw.model("mm1", rho=0.6)


def assigned(**visible):
    assignment = Assignment()
    assignment.update(visible)
    return assignment


def test_plain_workers_take_a_gpu_each_and_the_rest_stand_by():
    assignment = assigned(a="XY", b="XY", c="XY", elsewhere="")
    assert assignment.devices == {"a": 0, "b": 1}
    assert assignment.eligible(needs_gpu=False) == ["a", "b", "elsewhere"]
    assert assignment.eligible(needs_gpu=True) == ["a", "b"]
    assignment.update({"b": "XY", "c": "XY"})
    assert assignment.devices == {"b": 1, "c": 0}


def test_dask_cudas_workers_keep_their_first_gpu():
    """Its `cuda_visible_devices` gives worker i the list of all GPUs, rotated by i."""
    assert assigned(a="ZXY", b="XYZ", c="YZX").devices == {"a": 0, "b": 0, "c": 0}


def test_a_worker_that_sees_one_gpu_has_the_first_choice():
    assert assigned(a="XY", b="X").devices == {"a": 1, "b": 0}


@pytest.fixture
def remote(machine, monkeypatch):
    """The module. `remote.used` has the devices on which each worker ran its tasks."""
    distributed = pytest.importorskip("distributed")
    from gpuwarm.batch.cluster import remote

    @contextmanager
    def in_threads(count):
        options = {"processes": False, "protocol": "tcp", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with distributed.LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=scheduler, **options
        ) as cluster:
            yield cluster

    def perform(*arguments, real=remote.perform):
        done = real(*arguments)
        remote.used[distributed.get_worker().address].add(done.device)
        return done

    monkeypatch.setattr(remote, "used", defaultdict(set), raising=False)
    monkeypatch.setattr(remote, "perform", perform)
    monkeypatch.setattr(remote, "local_cluster", in_threads)
    monkeypatch.setattr(backlog, "MAX_IN_A_TASK", 2)
    return remote


def assert_same_study(scheduler, **options):
    own = gw.study(QUEUE, experiments=24, seed=1, scheduler=scheduler, **options)
    assert own.counts == gw.study(QUEUE, experiments=24, seed=1, backend="numpy").counts


@pytest.mark.parametrize("backend", ["auto", "cuda"])
@pytest.mark.parametrize("local", [True, False], ids=["local", "three plain workers"])
def test_both_gpus_are_used_by_one_worker_each(remote, monkeypatch, local, backend):
    monkeypatch.setattr(backends.JobSize, "suits_gpu", lambda size, threads=None: size.lanes > 100)
    if local:
        assert_same_study("local", backend=backend, threads=1)
    else:
        with remote.local_cluster(3) as cluster:
            assert_same_study(cluster, backend=backend)
    assert sorted(map(sorted, remote.used.values())) == [["Emulated GPU, device 0"], ["Emulated GPU, device 1"]]


def test_a_small_study_leaves_the_gpus_alone(remote, machine):
    assert_same_study("local", threads=2)
    assert len(remote.used) == 2 and not machine.counts.launches


def test_a_spare_worker_takes_over_the_gpu_of_one_that_leaves(remote, machine, monkeypatch):
    machine.devices = 1
    monkeypatch.setattr(remote, "_LOOK_SECONDS", 0.05)
    with remote.local_cluster(2) as cluster:

        def close_the_first(fraction):
            for worker in cluster.workers.values():
                if worker.address == next(iter(remote.used)) and worker.status.name == "running":
                    cluster.sync(worker.close)

        assert_same_study(cluster, backend="cuda", progress=close_the_first)
    assert list(remote.used.values()) == [{"Emulated GPU, device 0"}] * 2
