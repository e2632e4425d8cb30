"""Writes one data set in a random mix of the ways in which people and programs write tables."""

import bz2
import csv
import gzip
import io
import lzma
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

import numpy as np

START = datetime(2024, 1, 15)
HOUR = 3600
RUNS = ("run", "Replication", "rep", "seed", "Run Number", "Lauf", "réplication", "corrida", "ajo", "Versuch")
TIMES = ("time", "Sim Time (min)", "t", "timestamp", "elapsed", "Zeit", "tiempo", "aika", "logged_at", "clock")
MEASURES = ("wait", "length_of_stay", "queue", "Cost ($)", "Wartezeit", "arvo", "y", "level", "time_in_system", "total")
# Each spelling of a time, with the size of its unit when it is read back.
CLOCKS = (
    (lambda moment: moment.isoformat(), HOUR),
    (lambda moment: moment.strftime("%Y-%m-%d %H:%M:%S CET"), HOUR),
    (lambda moment: moment.strftime("%Y-%m-%dT%H:%M:%S+01:00"), HOUR),
    (lambda moment: moment.ctime(), HOUR),
    (lambda moment: moment.strftime("%m/%d/%Y %I:%M:%S %p"), HOUR),
    (lambda moment: moment.strftime("%d/%m/%Y %H:%M:%S"), HOUR),
    (lambda moment: moment.strftime("%d.%m.%Y %H:%M:%S"), HOUR),
    (lambda moment: moment.strftime("%d %B %Y %H:%M:%S"), HOUR),
)


@dataclass
class Truth:
    """For each scenario, the times in hours and the values of each run."""

    kind: str
    times: np.ndarray
    values: np.ndarray
    places: int


def make_truth(seed):
    """An audit, a tally of an M/M/1 queue's stays, or the number in that queue, in one scenario or two."""
    random = np.random.default_rng(seed)
    kind = ("audit", "audit", "tally", "level")[seed % 4]
    shape = (random.choice([1, 1, 2]), random.integers(3, 8), 120 if kind == "audit" else 300)
    if kind == "audit":
        places = int(random.choice([0, 2, 3]))
        values = random.choice([5, 950, 1500]) * (1 + 0.1 * random.normal(size=shape) + (np.arange(shape[2]) < 15))
        values *= 1 + np.arange(shape[0])[:, None, None]
        return Truth(kind, np.broadcast_to(2.0 * np.arange(shape[2]), shape), values.round(places), places)
    came, left = np.cumsum(random.exponential(1, shape), axis=2), random.exponential(0.6, shape)
    for at in range(shape[2]):
        left[..., at] += np.maximum(came[..., at], left[..., at - 1] if at else 0)
    if kind == "tally":
        return Truth(kind, _to_seconds(left), (left - came).round(4), 4)
    moments = np.concatenate([came, left], axis=2)
    order = np.argsort(moments, axis=2)[..., : shape[2]]
    levels = np.cumsum(np.where(order < shape[2], 1.0, -1.0), axis=2)
    return Truth(kind, _to_seconds(np.take_along_axis(moments, order, 2)), levels, 0)


def _to_seconds(hours):
    """Whole seconds, all different, so that every clock can spell them."""
    return (np.round(hours * HOUR) + np.arange(hours.shape[2])) / HOUR


class Dialect:
    """A random choice of each habit. `habits` names those that were taken, for a failing test's message."""

    def __init__(self, seed, truth):
        self.random, self.truth, self.habits = Random(seed), truth, []
        self.separator, self.decimal = self.pick("marks", [",.", ",.", ";,", "\t.", "\t,", ";.", "|.", ",,"])
        self.thousands = self.pick("thousands", ["", "", ".,"[self.decimal == "."], " "])
        if not truth.places and self.thousands == ".,"[self.separator == ";"]:
            self.thousands = ""  # byte for byte, this could be an ordinary file of numbers with three decimals
        self.money = self.pick("money", ["{}", "{}", "{}", "${}", "{} €"])
        if truth.places == 3 and self.decimal == "," and self.separator != ";":
            self.money = "{}"  # likewise, $1,500 could be an ordinary fifteen hundred dollars
        self.clock, self.unit = self.random.choice(CLOCKS) if self.has("dates", 0.4) else (None, 1)
        self.run, self.time, self.measure = (self.pick("name", names) for names in (RUNS, TIMES, MEASURES))

    def pick(self, habit, choices):
        choice = self.random.choice(choices)
        self.habits.append(f"{habit}={choice!r}")
        return choice

    def has(self, habit, chance=0.25):
        taken = self.random.random() < chance
        self.habits += [habit] * taken
        return taken

    def number(self, value):
        text = f"{value:,.{self.truth.places}f}".translate({ord(","): self.thousands, ord("."): self.decimal})
        return self.money.format(text)

    def moment(self, hours):
        if self.clock:
            return self.clock(START + timedelta(seconds=round(hours * HOUR)))
        return f"{hours:.9g}".replace(".", self.decimal)

    def write(self, folder):
        """The path of the file or folder."""
        is_plain = self.truth.kind == "audit" and len(self.truth.values) == 1
        layout = self.pick("layout", ["long", "long", "files", *["wide"] * 2 * is_plain])
        if layout == "files":
            tables = {
                f"{f'servers={2 + scenario}_' * (len(self.truth.values) > 1)}run{run + 1}": self._run(scenario, run)
                for scenario, run in np.ndindex(self.truth.values.shape[:2])
            }
        else:
            tables = {"out": self._wide() if layout == "wide" else self._long()}
        state = self.random.getstate()
        for name, (header, rows) in tables.items():
            self.random.setstate(state)  # one program wrote them all
            path = folder / f"{name}.csv"
            path.write_bytes(self._saved(self._dressed(header, rows)))
        return folder if layout == "files" else path

    def _run(self, scenario, run):
        pairs = zip(self.truth.times[scenario, run], self.truth.values[scenario, run], strict=True)
        return [self.time, self.measure], [[self.moment(time), self.number(value)] for time, value in pairs]

    def _wide(self):
        columns = self.truth.values[0].T
        stem = self.pick("stem", ["rep{}", "Run {}", "Lauf {}", "V{}", "wait_rep{}"])
        header = [self.time, *(stem.format(run + 1) for run in range(columns.shape[1]))]
        if self.has("average column"):
            header, columns = [*header, "Average"], np.column_stack([columns, columns.mean(axis=1)])
        pairs = zip(self.truth.times[0, 0], columns, strict=True)
        return header, [[self.moment(time), *map(self.number, values)] for time, values in pairs]

    def _long(self):
        scenarios, runs, _ = self.truth.values.shape
        label, is_renumbered = self.pick("label", ["{}", "{}", "Run {}", "r{}"]), self.has("runs numbered through")
        setting = self.pick("setting", ["scenario", "servers", "nurses", "Variante"])
        rows = [
            [str(2 + scenario), label.format(run + 1 + is_renumbered * runs * scenario), *row]
            for scenario, run in np.ndindex(scenarios, runs)
            for row in self._run(scenario, run)[1]
        ]
        if self.truth.kind == "audit" and scenarios == 1 and self.has("average run"):
            word, pairs = self.pick("word", ["Average", "Mittelwert"]), self.truth.values[0].mean(axis=0)
            rows += [["2", word, row[2], self.number(mean)] for row, mean in zip(rows, pairs, strict=False)]
        header, order = [setting, self.run, self.time, self.measure], list(range(scenarios == 1, 4))
        if self.has("columns shuffled"):
            self.random.shuffle(order)
        return [header[at] for at in order], [[row[at] for at in order] for row in rows]

    def _dressed(self, header, rows):
        total = self._total(header, rows) if self.has("total row") else []
        if self.has("wall clock", 0.15):
            header = [*header, "wall_seconds"]
            rows = [[*row, str(7 * at + at * at % 5)] for at, row in enumerate(rows)]
        if self.has("rows shuffled"):
            rows = Random(len(rows)).sample(rows, len(rows))
        elif self.has("newest first", 0.1):
            rows = rows[::-1]
        if self.has("row numbers"):
            header = [self.pick("index", ["", "#", "Unnamed: 0"]), *header]
            rows, total = [[str(at), *row] for at, row in enumerate(rows)], [["", *row] for row in total]
        if self.has("pages", 0.15):
            rows = [line for at, row in enumerate(rows) for line in [header] * (at % 50 == 0 < at) + [row]]
        titles = self.pick("titles", [[], [], [["Clinic model, results"], []], [["# seed 42"]], [["Runs", "12"], []]])
        return [*titles, header, *rows, *([*row, *[""] * (len(header) - len(row))] for row in total)]

    def _total(self, header, rows):
        row = ["" if name in (self.run, self.time) else self.number(1234.0 * len(rows)) for name in header]
        if self.measure in header:
            row = [cell if name == self.measure else "" for name, cell in zip(header, row, strict=True)]
        row[row.index("")] = self.pick("word", ["Total", "Grand Total", "Summe", "Mean"])
        return [row]

    def _saved(self, rows):
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.has("quotes", 0.15) else csv.QUOTE_MINIMAL
        ending = self.pick("ending", ["\n", "\r\n"])
        csv.writer(text, delimiter=self.separator, lineterminator=ending, quoting=quoting).writerows(rows)
        data = text.getvalue().encode(self.pick("encoding", ["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return self.random.choice([gzip, bz2, lzma]).compress(data) if self.has("packed", 0.1) else data
