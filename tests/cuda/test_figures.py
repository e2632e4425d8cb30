"""Bounds on the counts that docs/cuda.md gives."""

import runpy
from pathlib import Path

import pytest

import gpuwarm as gw
from tests.cuda import figures, toolchain

pytestmark = pytest.mark.ci


@pytest.mark.parametrize("architecture", toolchain.ARCHITECTURES)
def test_instructions(emulation, architecture):
    counts = figures.record_instructions(architecture)
    # Two exponentials and a network of 1,077 comparators cannot take fewer, so the count has missed no loop.
    assert counts["simulate"] > 60 and counts["sort"] > 21.5 and counts["store and sum"] > 3
    assert sum(counts.values()) <= 130


def test_device_traffic(emulation):
    assert 4 + 8 / figures.EVERY < figures.record_traffic() <= 8


def test_the_hosts_part_in_the_main_job(emulation):
    work = figures.main_job(figures.main_cuts(), 19 * 10**9)
    assert work.launches <= 100 and work.waits <= 20 and work.bytes_uploaded <= 10**6 and work.simulated < 1.15


def test_what_auto_copies_back(emulation):
    copies = figures.copies(gw.study, method="auto", experiments=8)
    assert copies.each <= 0.5 and copies.launches <= 20


def test_what_estimate_copies_back(emulation):
    assert figures.copies(gw.estimate, method="eickhoff", quantiles=[0.9]).each <= 0.1
    whole, detection = figures.copies(gw.estimate), figures.copies(gw.detect)
    assert (whole.bytes_downloaded - detection.bytes_downloaded) / whole.observations <= 0.1


def test_the_benchmark_runs_on_a_gpu(machine):
    path = Path(__file__).parents[2] / "scripts" / "benchmarks" / "gpu.py"
    (_, device), *rows = runpy.run_path(str(path))["run"](quick=True)
    assert "Emulated GPU" in device and len(rows) == 8
    assert all(figure.endswith("the same truncation points") for _, figure in rows)
