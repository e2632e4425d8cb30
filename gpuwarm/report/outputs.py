"""The files that a result may be written to: `out`, `plot` and `report`."""

import json
import os
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gpuwarm.analysis.results import Result, Study
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.files import atomic, checked_output, same_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OutputPath: TypeAlias = str | os.PathLike[str] | None

_PICTURES = (".png", ".svg", ".pdf")


class NotWritten(InputError):
    """The work is done, but a file could not be written. The result is not lost: it is here."""

    result: Result


class Outputs:
    """Made before the work starts, so that a path that cannot be used is refused at once."""

    def __init__(
        self,
        kind: type[Result],
        out: OutputPath,
        plot: OutputPath,
        report: OutputPath,
        inputs: tuple[Path, ...],
        plot_kind: Any = None,
    ) -> None:
        tables = (".parquet", ".csv") if issubclass(kind, Study) else ()
        wanted = (
            ("--out", out, (*tables, ".json")),
            ("--plot", plot, _PICTURES),
            ("--report", report, (".html", ".htm")),
        )
        self.paths = {
            option: checked_output(option, path, suffixes, inputs)
            for option, path, suffixes in wanted
            if path is not None
        }
        for first, second in combinations(self.paths, 2):
            if same_file(self.paths[first], self.paths[second]):
                raise InputError(f"{first} and {second} lead to the same file; give each its own")
        self.kinds = _kinds(kind, plot_kind)
        if self.kinds and plot is None:
            raise InputError("--plot-kind says what --plot draws; add --plot FILE.png")

    def write(self, result: Result) -> None:
        """Write every file that can be written."""
        problems = []
        for option, path in self.paths.items():
            try:
                self._write(option, path, result)
            except InputError as error:
                problems.append(error)
            except Exception as error:  # Whatever went wrong, hours of work may be at stake.
                problems.append(InputError(f"cannot make {path}: {type(error).__name__}: {error}"))
                problems[-1].__cause__ = error
        if problems:
            failure = NotWritten("; ".join(map(str, problems)))
            failure.result = result
            raise failure from problems[0]

    def _write(self, option: str, path: Path, result: Result) -> None:
        if option == "--plot":
            plot(result, path, self.kinds)
        elif option == "--report":
            from gpuwarm.report import html as report

            report.page(result).write(path)
        elif isinstance(result, Study) and path.suffix.lower() != ".json":
            from gpuwarm.batch.sweeps import write_study

            write_study(path, result)
        else:
            with atomic(path) as file:
                file.write(json.dumps(result.to_dict(), indent=2, allow_nan=False).encode() + b"\n")


def plot(result: Result, path: OutputPath, kind: Any) -> "Figure":
    kinds = _kinds(type(result), kind)
    target = None if path is None else checked_output("the plot", path, _PICTURES, result._request.inputs.paths)
    from gpuwarm.report.plots import pictures, style

    figure = pictures.picture(result, kinds)
    if target:
        style.save(figure, target)
    return figure


def _kinds(result: type[Result], given: Any) -> tuple[str, ...]:
    """Kinds of panel, from a list or from text with commas. None of them means the default."""
    known = ("histogram", "cdf") if issubclass(result, Study) else ("fan", "heatmap", "curve", "welch")
    names = () if given is None else given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(dict.fromkeys(checks.choice("kind of plot", name, known) for name in names))
