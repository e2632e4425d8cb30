import errno
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import gpuwarm as gw
from gpuwarm import detectors, models
from gpuwarm.batch.sweeps import columns, folder

VERSION_1 = Path(__file__).parent / "format-1"
"""Written by gpuwarm 0.1.0 from format-1.toml. Never write it again: every later release must open it."""


def sweep(plan, out, **options):
    return gw.sweep(plan, out, threads=1, **options)


def shards(path):
    return sorted(path.glob("*.parquet"))


def test_a_finished_sweep_is_left_alone(tmp_path, plan, snapshot):
    first = sweep(plan, tmp_path)
    before, again = snapshot(tmp_path), sweep(plan, tmp_path)
    assert (first.computed, again.computed, again.cells) == (240, 0, first.cells)
    assert snapshot(tmp_path) == before


def test_more_experiments_and_new_cells_extend_it(tmp_path, plan, rows, expected):
    part = {**plan, "experiments": 25, "grid": [plan["grid"][0] | {"method": "mser5"}]}
    small = sweep(part, tmp_path)
    assert sweep(plan, tmp_path).computed == 240 - 50
    assert rows(tmp_path).equals(expected)
    again = sweep(part, tmp_path)
    assert [cell.counts for cell in again.cells] == [cell.counts for cell in small.cells]
    assert any("also holds 190 rows" in warning for warning in again.warnings)


def test_a_plan_without_a_seed_keeps_the_one_it_was_given(tmp_path, plan, rows):
    del plan["seed"]
    first = sweep(plan | {"experiments": 5}, tmp_path / "a")
    assert sweep(plan, tmp_path / "a").seed == first.seed != sweep(plan | {"experiments": 1}, tmp_path / "b").seed
    assert rows(tmp_path / "a").equals(rows(sweep(plan | {"seed": first.seed}, tmp_path / "c").out))


def test_every_shard_says_how_it_was_made(tmp_path, plan):
    sweep(plan, tmp_path)
    for shard in shards(tmp_path):
        about = json.loads(pq.read_metadata(shard).metadata[b"gpuwarm"])
        facts = [about[key] for key in ("format_version", "package_version", "seed", "plan")]
        assert facts == [1, gw.__version__, 5, plan]


@pytest.mark.parametrize("reader", ["pandas", "polars", pytest.param("duckdb", marks=pytest.mark.ci)])
def test_readers_take_the_folder_as_it_is_at_every_moment(tmp_path, plan, reader, small_shards, monkeypatch):
    library = pytest.importorskip(reader)
    names = ["model", "rho", "experiment", "truncation_point", "seed"]
    query = f"select {', '.join(names)} from "
    forms = {
        "pandas": [lambda: library.read_parquet(tmp_path, dtype_backend="pyarrow")[names].to_numpy(na_value=None)],
        "polars": [
            lambda x=x: library.read_parquet(x).select(names).rows() for x in (tmp_path, tmp_path / "*.parquet")
        ],
        "duckdb": [lambda: library.sql(f"{query} '{tmp_path}/*.parquet'").fetchall()],
    }[reader]
    looks, sync = [], os.fsync

    def look():
        wanted = [tuple(row.values()) for x in shards(tmp_path) for row in pq.read_table(x, columns=names).to_pylist()]
        for read in forms if wanted else ():
            assert sorted(map(tuple, read()), key=str) == sorted(wanted, key=str)
        looks.append(len(wanted))

    monkeypatch.setattr(os, "fsync", lambda descriptor: (sync(descriptor), look()))  # A shard is now a draft.
    plan |= {"seed": 2**64 - 1, "experiments": 3}
    sweep(plan, tmp_path)
    plan["grid"].append({"model": ["arma", "non-ergodic"], "ratio": [10, "auto"], "max_observations": 50})
    sweep(plan, tmp_path)
    look()
    assert looks == list(range(0, 25, 3))


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip_a_value(path):
    content, chunk = bytearray(path.read_bytes()), pq.read_metadata(path).row_group(0).column(5)
    content[chunk.dictionary_page_offset + chunk.total_compressed_size - 1] ^= 1
    path.write_bytes(content)


def drop_a_row(path):
    pq.write_table(pq.read_table(path)[1:].replace_schema_metadata(pq.read_metadata(path).metadata), path)


@pytest.mark.parametrize("harm", [truncate, flip_a_value, drop_a_row, Path.unlink, lambda path: path.write_bytes(b"")])
def test_damaged_or_lost_shards_are_run_again(tmp_path, plan, rows, expected, small_shards, harm):
    sweep(plan, tmp_path)
    victims = [shards(tmp_path)[place] for place in (0, 9, -1)]
    lost = sum(pq.read_metadata(victim).num_rows for victim in victims)
    for victim in victims:
        harm(victim)
    result = sweep(plan, tmp_path)
    assert result.computed == lost
    assert sum("was damaged" in warning for warning in result.warnings) == 3 * (harm != Path.unlink)
    assert rows(tmp_path).equals(expected)


def failing(code):
    def fail(*arguments, **keywords):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path, plan, rows, expected, small_shards, monkeypatch):
    out, write = tmp_path / "out", folder._write

    def until_full(descriptor, content):
        if len(shards(out)) < 5:
            return write(descriptor, content)
        os.write(descriptor, content[:1000])
        failing(errno.ENOSPC)()

    with monkeypatch.context() as patch, pytest.raises(gw.InputError, match=r"No space left.*repeat the command"):
        patch.setattr(folder, "_write", until_full)
        sweep(plan, out)
    assert {path.name for path in tmp_path.rglob("*")} == {"out", ".lock", *(shard.name for shard in shards(out))}
    assert len(rows(out)) == 35
    assert sweep(plan, out).computed == 240 - 35
    assert rows(out).equals(expected)


@pytest.mark.parametrize("mount_point", [False, True])
def test_systems_without_unnamed_files(tmp_path, plan, rows, expected, monkeypatch, mount_point):
    out, replace = tmp_path / "out", Path.replace
    out.mkdir()
    for stale in folder._drafts(out):
        stale.write_bytes(b"left by a kill")
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if mount_point:
        across = failing(errno.EXDEV)
        monkeypatch.setattr(Path, "replace", lambda a, b: (replace if a.parent == b.parent else across)(a, b))
    sweep(plan, out)
    assert rows(out).equals(expected)
    assert not list(tmp_path.rglob("*.draft"))


def test_an_interruption_keeps_the_finished_rows(tmp_path, plan, rows, expected):
    calls = []

    def interrupt(fraction):
        calls.append(fraction)
        if len(calls) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(plan, tmp_path, progress=interrupt)
    assert len(set(rows(tmp_path)["cell"].to_pylist())) == 3
    sweep(plan, tmp_path)
    assert rows(tmp_path).equals(expected)


def test_a_second_writer_is_refused(tmp_path, plan, rows, expected, snapshot):
    refusals = []

    def second_writer(fraction):
        before = snapshot(tmp_path)
        with pytest.raises(gw.InputError, match="another sweep is writing") as refusal:
            sweep(plan, tmp_path)
        refusals.append(refusal)
        assert snapshot(tmp_path) == before

    sweep(plan, tmp_path, progress=second_writer)
    assert refusals
    assert rows(tmp_path).equals(expected)


def restamp(shard, **changes):
    about = json.loads(pq.read_metadata(shard).metadata[b"gpuwarm"]) | changes
    pq.write_table(pq.read_table(shard).replace_schema_metadata({"gpuwarm": json.dumps(about)}), shard)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda plan, last: plan.update(seed=6), "was made with seed 5"),
        (lambda plan, last: restamp(last, seed=6), "another seed"),
        (lambda plan, last: restamp(last, format_version=2), "upgrade gpuwarm"),
        (lambda plan, last: shutil.copy(last, last.with_name("part-000099.parquet")), "repeats experiments"),
        (lambda plan, last: shutil.copy(last, last.with_name("copy.parquet")), "no part of a sweep"),
        (lambda plan, last: pq.write_table(columns.pa.table({"a": [1]}), last), "not a shard"),
    ],
)
def test_a_conflict_is_refused_with_nothing_touched(tmp_path, plan, snapshot, small_shards, change, words):
    sweep(plan | {"experiments": 3}, tmp_path)
    truncate(shards(tmp_path)[0])
    change(plan, shards(tmp_path)[-1])
    before = snapshot(tmp_path)
    with pytest.raises(gw.InputError, match=words):
        sweep(plan, tmp_path)
    assert snapshot(tmp_path) == before


def test_someone_elses_folder_or_file_is_refused(tmp_path, plan, snapshot):
    (tmp_path / "notes.txt").write_text("mine")
    before = snapshot(tmp_path)
    for out in (tmp_path, tmp_path / "notes.txt", tmp_path / "notes.txt" / "below", "", None):
        with pytest.raises(gw.InputError, match="folder"):
            sweep(plan, out)
    assert snapshot(tmp_path) == before


def test_format_version_1_is_read_resumed_and_extended(tmp_path, rows):
    shutil.copytree(VERSION_1, tmp_path / "old")
    stored, result = rows(VERSION_1), sweep(VERSION_1.with_suffix(".toml"), tmp_path / "old")
    assert (result.seed, result.experiments, result.computed) == (2**63 - 1, 36, 0)
    assert sum(cell.found for cell in result.cells) == len(stored) - stored["truncation_point"].null_count

    # Rows that are added today belong with the stored ones only if today's code would give those too.
    shards(tmp_path / "old")[0].unlink()
    assert sweep(VERSION_1.with_suffix(".toml"), tmp_path / "old").computed > 0
    assert rows(tmp_path / "old").equals(stored)
    sweep({"experiments": 2, "grid": [{"model": "white-noise"}]}, tmp_path / "old")
    assert {pq.read_schema(shard).equals(stored.schema) for shard in shards(tmp_path / "old")} == {True}


def test_a_release_with_more_options_extends_an_earlier_data_set(tmp_path, plan, rows, expected, monkeypatch):
    sweep(plan | {"experiments": 20}, tmp_path)

    @dataclass(frozen=True)
    class LaterMethod(detectors.catalogue()["eickhoff"]):
        name = "eickhoff"
        patience: int = 3

    @dataclass(frozen=True)
    class LaterModel(models.catalogue()["mm1"]):
        switches: int = 1

    with monkeypatch.context() as later:
        later.setattr("gpuwarm.detectors.distribution.eickhoff.Eickhoff", LaterMethod)
        later.setitem(models.catalogue(), "mm1", LaterModel)
        later.setattr(gw, "__version__", "9.0")
        result = sweep(plan, tmp_path)
        assert result.computed == 160
        assert any("computed by gpuwarm" in warning for warning in result.warnings)
        assert rows(tmp_path).drop_columns("other").equals(expected.drop_columns("other"))
        assert sweep({**plan, "patience": [3, 4]}, tmp_path).computed == 120
        assert '{"patience": 4, "switches": 1}' in rows(tmp_path)["other"].to_pylist()
    with pytest.raises(gw.InputError, match=r"from gpuwarm 9\.0 that this release cannot run"):
        sweep(plan, tmp_path)
