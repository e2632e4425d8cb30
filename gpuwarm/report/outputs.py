"""The files that a result may be written to: `out`, `plot` and `report`."""

import json
import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from gpuwarm.analysis.results import Result, Study
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.files import atomic, checked_output, same_file
from gpuwarm.core.options import OutputOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OutputPath: TypeAlias = str | os.PathLike[str] | None

_Result = TypeVar("_Result", bound=Result)
_PICTURES = (".png", ".svg", ".pdf")


class NotWritten(InputError):
    """The work is done, but a file could not be written. The result is not lost: it is here."""

    result: Result


class Outputs:
    """Made before the work starts, so that a path that cannot be used is refused at once."""

    def __init__(self, kind: type[Result], keywords: Mapping[str, Any], inputs: tuple[Path, ...]) -> None:
        options, view = OutputOptions.among(keywords), kind._views()
        if not hasattr(view, "picture") and (options.plot or options.report):
            raise InputError(f"a {kind.__name__} has no plot or report; leave --plot and --report out")
        wanted = (
            ("--out", options.out, (*getattr(view, "TABLES", ()), ".json")),
            ("--plot", options.plot, _PICTURES),
            ("--report", options.report, (".html", ".htm")),
        )
        self.paths = {
            option: checked_output(option, path, suffixes, inputs)
            for option, path, suffixes in wanted
            if path is not None
        }
        for first, second in combinations(self.paths, 2):
            if same_file(self.paths[first], self.paths[second]):
                raise InputError(f"{first} and {second} lead to the same file; give each its own")
        self.kinds = _kinds(kind, options.plot_kind)
        if self.kinds and options.plot is None:
            raise InputError("--plot-kind says what --plot draws; add --plot FILE.png")

    def write(self, result: _Result) -> _Result:
        """Write every file that can be written, and hand the result on."""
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
        return result

    def _write(self, option: str, path: Path, result: Result) -> None:
        if option == "--plot":
            plot(result, path, self.kinds)
        elif option == "--report":
            result._views().page(result).write(path)
        elif isinstance(result, Study) and path.suffix.lower() != ".json":
            from gpuwarm.batch.sweeps import write_study

            write_study(path, result)
        else:
            with atomic(path) as file:
                file.write(json.dumps(result.to_dict(), indent=2, allow_nan=False).encode() + b"\n")


def plot(result: Result, path: OutputPath, kind: Any) -> "Figure":
    if not hasattr(result._views(), "picture"):
        raise InputError(f"a {type(result).__name__} has no picture; print it, or use to_frame")
    kinds = _kinds(type(result), kind)
    target = None if path is None else checked_output("the plot", path, _PICTURES, result._origin.paths)
    from gpuwarm.report.plots import style

    figure = result._views().picture(result, kinds)
    if target:
        style.save(figure, target)
    return figure


def _kinds(result: type[Result], given: Any) -> tuple[str, ...]:
    """Kinds of panel, from a list or from text with commas. None of them means the default."""
    known = getattr(result._views(), "PLOT_KINDS", ())
    names = () if given is None else given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(dict.fromkeys(checks.choice("kind of plot", name, known) for name in names))
