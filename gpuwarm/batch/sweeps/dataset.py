"""A sweep's folder: Parquet shards that are added, and change only to gain columns.

There is no manifest to lose. Each shard says in its own metadata which experiments of which cells it holds.
"""

import io
import json
import re
import time
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

import gpuwarm
from gpuwarm.analysis.executor import checked_seed
from gpuwarm.batch.sweeps import columns, folder
from gpuwarm.batch.sweeps.columns import Rows
from gpuwarm.batch.sweeps.plan import Plan
from gpuwarm.batch.sweeps.settings import Setting, code_names, completed, identity, is_outdated
from gpuwarm.batch.sweeps.summary import CellTotals
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.options import FilePath
from gpuwarm.core.statuses import STATUSES
from gpuwarm.core.values import FORMAT_VERSION
from gpuwarm.engine.job import ESTIMATES, Verdicts

SHARD = re.compile(r"part-(\d{6,})\.parquet")
MAX_ROWS = 1 << 18
SHARD_SECONDS = 0.5, 30.0
"""Rows wait for 2% of the time that the sweep has run, within these bounds. So a kill loses little, and the
number of files does not depend on the number of cells or workers."""


@dataclass
class Stored:
    """What the data set holds of one cell."""

    name: str
    setting: Setting
    """As its first rows were stored, without the options that later releases have added."""
    totals: CellTotals
    gaps: list[range] = field(default_factory=lambda: [range(2**32)])

    def add(self, rows: Rows) -> bool:
        """Count the rows in, unless some of their experiments are there already."""
        place = bisect_right(self.gaps, rows.start, key=lambda gap: gap.start) - 1
        if place < 0 or rows.stop > (gap := self.gaps[place]).stop:
            return False
        self.gaps[place : place + 1] = filter(None, (range(gap.start, rows.start), range(rows.stop, gap.stop)))
        self.totals.add(rows)
        return True

    def missing(self) -> deque[range]:
        return deque(filter(None, (range(gap.start, min(gap.stop, self.totals.wanted)) for gap in self.gaps)))


class _Shards:
    """Reads a folder's shards one at a time, and checks that they belong together."""

    def __init__(self, path: Path, seed: int | None) -> None:
        self.path, self._seed, self._columns = path, seed, cast(pa.Schema, None)
        self._damaged: list[Path] = []
        self._widths: dict[Path, int] = {}
        """The number of columns in each sound shard."""
        self._versions: set[str] = set()

    def _read(self, shard: Path) -> Iterator[tuple[Rows, str]]:
        """Each block of a sound shard, with the release that wrote it."""
        # Reading comes apart from parsing, so that a failing disk is never taken for a damaged file.
        content = pa.BufferReader(shard.read_bytes())
        try:
            file = parquet.ParquetFile(content, page_checksum_verification=True)
            stamp = (file.metadata.metadata or {}).get(columns.METADATA_KEY)
            about = {} if stamp is None else json.loads(stamp)
            length = sum(map(len, file.iter_batches(4096, use_threads=False)))  # This checks every page.
        except (pa.ArrowException, OSError, ValueError) as error:
            if isinstance(error, MemoryError):
                raise
            self._damaged.append(shard)
            return
        self._admit(shard, about, file.schema_arrow.remove_metadata())
        if length != sum(block["stop"] - block["start"] for block in about["blocks"]):
            self._damaged.append(shard)
            return
        self._widths[shard] = len(file.schema_arrow)
        for rows in _blocks(file, about):
            yield rows, about["package_version"]

    def _admit(self, shard: Path, about: dict[str, Any], schema: pa.Schema) -> None:
        version = about.get("format_version")
        if version is not None and version != FORMAT_VERSION:
            raise InputError.of("shard_format_too_new", shard=shard, version=version)
        # A kill while the shards gain columns leaves some with only the first.
        narrow, wide = sorted([schema, self._columns or schema], key=len)
        if version is None or list(narrow) != list(wide)[: len(narrow)]:
            raise InputError.of("foreign_shard", shard=shard)
        if self._seed not in (None, about["seed"]):
            if self._columns is not None:
                raise InputError.of("shard_has_other_seed", shard=shard)
            raise InputError.of("plan_has_other_seed", seed=self._seed, path=self.path, stored=about["seed"])
        self._seed, self._columns = about["seed"], wide
        self._versions.add(about["package_version"])


class DataSet(_Shards):
    """Reading one changes nothing. `cells` is keyed like the plan's, whatever names earlier releases gave."""

    def __init__(self, path: Path, plan: Plan) -> None:
        super().__init__(path, plan.seed)
        self.plan = plan
        self.cells = {key: Stored(key, cell.setting, CellTotals(cell.experiments)) for key, cell in plan.cells.items()}
        self.warnings: list[Message] = []
        self.rows = 0
        self.outdated: Counter[str] = Counter()
        """By method, the rows that another version of it gave."""
        self._keys: dict[str, str] = {}
        shards = _shards(path, self.warnings)
        self._number = max(shards, default=0)
        for shard in shards.values():
            for rows, version in self._read(shard):
                if not self._cell(rows.cell, rows.setting, version).add(rows):
                    raise InputError.of("shard_repeats_rows", shard=shard)
                if is_outdated(rows.setting):
                    self.outdated[rows.setting["method"]] += rows.stop - rows.start
                self.rows += rows.stop - rows.start
        self.seed = checked_seed(self._seed)
        new = (self.cells[key].setting for key in self.cells.keys() - self._keys.values())
        if columns.schema(new, self._columns) != self._columns:
            self._columns = columns.schema((cell.setting for cell in self.cells.values()), self._columns)
        if any("statistic" in cell.setting for cell in plan.cells.values()):
            self._columns = columns.with_scoring(self._columns)
        if others := self._versions - {gpuwarm.__version__}:
            self.warnings.append(Message("rows_from_other_release", path=path, versions=sorted(others)))
        self._waiting: defaultdict[str, list[Rows]] = defaultdict(list)
        self._count, self._began, self._due = 0, time.monotonic(), 0.0

    def repair(self) -> None:
        """Mend what a reader would fail on. Damaged shards go, and the others get the columns that they lack."""
        folder.discard_drafts(self.path)
        for shard in self._damaged:
            shard.unlink()
            self.warnings.append(Message("shard_damaged", shard=shard))
        for shard in (shard for shard, width in self._widths.items() if width < len(self._columns)):
            file = parquet.ParquetFile(pa.BufferReader(shard.read_bytes()))
            about = json.loads(file.metadata.metadata[columns.METADATA_KEY])
            self._write(shard, list(_blocks(file, about)), about)

    def _write(self, shard: Path, blocks: list[Rows], about: dict[str, Any]) -> None:
        content = io.BytesIO()
        columns.write_parquet(content, blocks, self.seed, self._columns, about)
        with _reporting(self.path):
            folder.publish(shard, content.getvalue())

    def add(self, key: str, start: int, verdicts: Verdicts) -> None:
        rows = Rows(self.cells[key].name, self.cells[key].setting, start, verdicts)
        self.cells[key].add(rows)
        self._waiting[key].append(rows)
        self._count += rows.stop - rows.start
        if self._count >= MAX_ROWS or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Write the rows that wait as one shard. They are let go first, so that no interruption writes them twice."""
        blocks = [rows for cell in self._waiting.values() for rows in sorted(cell, key=lambda rows: rows.start)]
        self._waiting.clear()
        if not blocks:
            return
        self.rows, self._count, self._number = self.rows + self._count, 0, self._number + 1
        self._write(self.path / f"part-{self._number:06}.parquet", blocks, {"plan": self.plan.written})
        now = time.monotonic()
        self._due = now + float(np.clip((now - self._began) / 50, *SHARD_SECONDS))

    def _cell(self, name: str, setting: Setting, version: str) -> Stored:
        """Options that have been added since a cell was stored take their defaults, which makes it today's cell.

        The rows of a method whose answers have changed since then stay a cell of their own.
        """
        if name not in self._keys:
            try:
                key = self._keys[name] = name if name in self.plan.cells else identity(completed(setting))
            except InputError as error:
                raise InputError.of("cell_from_later_release", path=self.path, version=version, error=error) from None
            wanted = 2**32 if self.plan.absent & code_names(setting) else 0
            cell = self.cells.setdefault(key, Stored(key, setting, CellTotals(wanted)))
            cell.name, cell.setting = name, setting
        return self.cells[self._keys[name]]


def _blocks(file: parquet.ParquetFile, about: dict[str, Any]) -> Iterator[Rows]:
    scored = {cell for cell, setting in about["cells"].items() if "statistic" in setting}
    names = {"status", "truncation_point", "truncation_time", "observations"} & set(file.schema_arrow.names)
    table = file.read(sorted(names), use_threads=False)
    status = compute.index_in(table["status"], pa.array(STATUSES)).to_numpy()
    points, observations = table["truncation_point"].fill_null(-1).to_numpy(), table["observations"].to_numpy()
    times = table["truncation_time"].to_numpy() if "truncation_time" in table.column_names else None
    estimates, truths = _scores(file) if scored else (np.empty(0), np.empty(0))
    end = 0
    for block in about["blocks"]:
        part = slice(end, end := end + block["stop"] - block["start"])
        verdicts = Verdicts(status[part], points[part], observations[part], list(columns.stored_warnings(block)))
        verdicts.times = None if times is None else times[part]
        if block["cell"] in scored:
            truth = float(truths[part.start])
            verdicts.estimates, verdicts.truth = estimates[part], None if np.isnan(truth) else truth
        yield Rows(block["cell"], about["cells"][block["cell"]], block["start"], verdicts)


def read_rows(
    path: FilePath, cells: Container[str] | None = None, warnings: list[Message] | None = None, seed: int | None = None
) -> Iterator[Rows]:
    """Every stored block, or those of some cells. It reads a shard at a time, takes no lock and changes nothing.

    A damaged shard is left out, and named in `warnings`. A folder with another `seed` is refused.
    """
    reader, seen, warnings = _Shards(Path(path), seed), dict[str, Stored](), [] if warnings is None else warnings
    try:
        if not any(reader.path.glob("part-*.parquet")) and reader.path.is_dir():
            return
        for shard in _shards(reader.path, warnings).values():
            for rows, _ in reader._read(shard):
                if not seen.setdefault(rows.cell, Stored(rows.cell, rows.setting, CellTotals(0))).add(rows):
                    raise InputError.of("shard_repeats_rows", shard=shard)
                if cells is None or rows.cell in cells:
                    yield rows
    except OSError as error:
        raise InputError.of("cannot_read_folder", path=path, reason=error.strerror or error) from None
    warnings += [Message("shard_left_out", shard=shard) for shard in reader._damaged]


def _scores(file: parquet.ParquetFile) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `ESTIMATES` and truth, with NaN for null."""
    *estimates, truths = (
        x.to_numpy() for x in file.read([*(ESTIMATES.names or ()), "truth"], use_threads=False).columns
    )
    return np.rec.fromarrays(estimates, ESTIMATES).view(ESTIMATES, np.ndarray), truths


def stored_code(path: Path) -> set[str]:
    """The names of the user's models, rules and tests in a data set's cells."""
    names: set[str] = set()
    for shard in path.glob("part-*.parquet"):
        with suppress(pa.ArrowException, OSError, ValueError, KeyError, TypeError):  # Opening the data set reports it.
            about = json.loads(parquet.read_metadata(shard).metadata[columns.METADATA_KEY])
            names.update(*map(code_names, about["cells"].values()))
    return names


def _shards(path: Path, warnings: list[Message]) -> dict[int, Path]:
    """The shards by their numbers. A folder that holds only other things is someone else's."""
    entries = sorted(path.iterdir())
    shards = {int(match[1]): entry for entry in entries if (match := SHARD.fullmatch(entry.name))}
    strangers = [entry.name for entry in entries if not SHARD.fullmatch(entry.name) and entry.name[0] != "."]
    tables = [name for name in strangers if name.endswith(".parquet")]
    if tables or (strangers and not shards):
        raise InputError.of("folder_not_a_sweep", path=path, name=(tables or strangers)[0])
    if strangers:
        warnings.append(Message("stray_file_in_sweep", path=path, name=strangers[0]))
    return shards


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError.of("cannot_use_folder", path=path, reason=error.strerror or error) from None


@contextmanager
def open_data_set(path: Path, plan: Plan) -> Iterator[DataSet]:
    """The data set, locked. Whatever ends the work, the rows that are finished are written."""
    with ExitStack() as stack:
        with _reporting(path):
            path.mkdir(parents=True, exist_ok=True)
            _shards(path, [])  # Someone else's folder is not even given a lock.
            stack.enter_context(folder.locked(path))
            data = DataSet(path, plan)
            data.repair()
        stack.callback(data.flush)
        yield data
