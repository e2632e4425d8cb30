"""Sources past a limit are refused in one line, and killed writes leave nothing to pile up."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuwarm
from gpuwarm.core.errors import InputError
from gpuwarm.io import limits, opening, read, write
from gpuwarm.io.tables import large

WRITER = """
import sys
from gpuwarm.core.files import atomic
with atomic(sys.argv[1]) as file:
    file.write(b"half")
    file.flush()
    print(flush=True)
    sys.stdin.read()
"""


def test_nesting_in_json(save, cli):
    depth = limits.MAX_NESTING + 1
    refusal = cli("detect", save("[" * depth + "1" + "]" * depth, "deep.json")).refusal
    assert f"{depth} deep, and the limit is {limits.MAX_NESTING}" in refusal
    assert read(save('{"note": "%s", "wait": [1, 2, 4]}' % ("[" * 100), "flat.json")).measures[0].values.size == 3


def test_nesting_in_a_plan(save, cli, tmp_path):
    plan = save('[[grid]]\nmodel = "arma"\nset.ar = ' + "[" * 2000 + "0.5" + "]" * 2000, "plan.toml")
    assert "more than 20 deep" in cli("sweep", plan, "--out", tmp_path / "rows").refusal


@pytest.mark.parametrize("library", [gzip, lzma, pytest.param(bz2, marks=pytest.mark.ci)])
def test_an_archive_past_the_limit_is_refused_while_it_streams(save, monkeypatch, library):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**8)
    monkeypatch.setattr(opening, "_HELD_BYTES", 10**6)
    path = save(library.compress(b"1.5\n" * 500_000) * 100)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"unpacked, is too large.* the limit is 100,000,000"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 0.75 * 10**8
    finally:
        tracemalloc.stop()


def test_an_archive_too_large_to_hold_unmeasured_is_read_whole(save, monkeypatch, wide, data):
    monkeypatch.setattr(opening, "_HELD_BYTES", 100)
    assert np.array_equal(read(save(gzip.compress(wide.to_csv(index=False).encode()))).measures[0].values, data)


def test_an_array_is_refused_by_its_declared_shape(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("value.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "|u1", "fortran_order": False, "shape": (10**5, 10**5)})
    with pytest.raises(InputError, match="the limit is 500,000,000"):
        read(tmp_path / "a.npz")


def test_a_killed_writers_draft_is_removed_and_a_live_ones_is_not(tmp_path, data):
    command, pipes = [sys.executable, "-c", WRITER], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, tmp_path / "live"], **pipes) as live:
        live.stdout.readline()
        with subprocess.Popen([*command, tmp_path / "killed"], **pipes) as killed:
            killed.stdout.readline()
            killed.kill()
        assert len(os.listdir(tmp_path)) == 2
        write(tmp_path / "a.npy", data)
    assert sorted(os.listdir(tmp_path)) == ["a.npy", "live"]


@pytest.mark.parametrize("threads", [1, 2])
def test_parsing_keeps_to_the_threads_given(threads, save, monkeypatch):
    pools = []
    monkeypatch.setattr("pyarrow.cpu_count", lambda: 8)
    monkeypatch.setattr(large, "ThreadPoolExecutor", lambda size: pools.append(size) or ThreadPoolExecutor(size))
    path = save("\n".join(map(str, ["wait", *np.random.default_rng(1).random(40_000).tolist()])))
    gpuwarm.detect(path, threads=threads, method="mser5")
    assert pools == [threads]
