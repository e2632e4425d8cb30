"""The files that a result may be written to: `out`, `plot` and `report`."""

import json
import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from gpuwarm.analysis.display import Displayed
from gpuwarm.analysis.results import Result
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.files import atomic, checked_output, same_file
from gpuwarm.core.messages import Option
from gpuwarm.core.options import OutputOptions
from gpuwarm.core.wording import reason

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OutputPath: TypeAlias = str | os.PathLike[str] | None

_Result = TypeVar("_Result", bound=Displayed)
_PICTURES = (".png", ".svg", ".pdf")


class NotWritten(InputError):
    """The work is done, but a file could not be written. The result is not lost: it is here."""

    result: Displayed


class Outputs:
    """Made before the work starts, so that a path that cannot be used is refused at once."""

    def __init__(
        self, kind: type[Displayed], keywords: Mapping[str, Any], inputs: tuple[Path, ...], data: str = "out"
    ) -> None:
        """`data` is the option that names the file for the result's own numbers."""
        options, view = OutputOptions.among(keywords), kind._views()
        if not hasattr(view, "picture") and (options.plot or options.report):
            raise InputError.of("result_has_no_outputs", kind=kind.__name__)
        suffixes = {data: (*getattr(view, "TABLES", ()), ".json"), "plot": _PICTURES, "report": (".html", ".htm")}
        self.paths = {
            name: checked_output(Option(name), path, suffixes[name], inputs)
            for name in suffixes
            if (path := keywords.get(name)) is not None
        }
        for first, second in combinations(self.paths, 2):
            if same_file(self.paths[first], self.paths[second]):
                raise InputError.of("outputs_share_file", first=Option(first), second=Option(second))
        self.kinds = _kinds(kind, options.plot_kind)
        if self.kinds and options.plot is None:
            raise InputError.of("plot_kind_without_plot")

    def write(self, result: _Result) -> _Result:
        """Write every file that can be written, and hand the result on."""
        problems = []
        for option, path in self.paths.items():
            try:
                self._write(option, path, result)
            except InputError as error:
                problems.append(error)
            except Exception as error:  # Whatever went wrong, hours of work may be at stake.
                problems.append(InputError.of("output_failed", path=path, reason=reason(error)))
                problems[-1].__cause__ = error
        if problems:
            failure = NotWritten.of(problems[0].message)
            for other in problems[1:]:
                failure.within("and_another_failure", other=other)
            failure.result = result
            raise failure from problems[0]
        return result

    def _write(self, option: str, path: Path, result: Displayed) -> None:
        if option == "plot":
            plot(result, path, self.kinds)
        elif option == "report":
            result._views().page(result).write(path)
        elif path.suffix.lower() != ".json":
            result._views().write_table(result, path)
        else:
            with atomic(path) as file:
                file.write(json.dumps(result.to_dict(), indent=2, allow_nan=False).encode() + b"\n")


def refuse_inside(folder: Path, *paths: Any) -> None:
    """Nothing but its shards may be written into a sweep's folder."""
    for path in (path for path in paths if isinstance(path, str | os.PathLike) and "\0" not in str(path)):
        target = Path(os.path.abspath(os.path.expanduser(path)))
        if Path(os.path.realpath(folder)) in (target.parent.resolve() / target.name).parents:
            raise InputError.of("report_inside_sweep", folder=folder)


def plot(result: Displayed, path: OutputPath, kind: Any) -> "Figure":
    if not hasattr(result._views(), "picture"):
        raise InputError.of("result_has_no_picture", kind=type(result).__name__)
    kinds = _kinds(type(result), kind)
    inputs = result._origin.paths if isinstance(result, Result) else ()
    target = None if path is None else checked_output("the plot", path, _PICTURES, inputs)
    from gpuwarm.report.plots import style

    figure = result._views().picture(result, kinds)
    if target:
        style.save(figure, target)
    return figure


def _kinds(result: type[Displayed], given: Any) -> tuple[str, ...]:
    """Kinds of panel, from a list or from text with commas. None of them means the default."""
    known = getattr(result._views(), "PLOT_KINDS", ())
    names = () if given is None else given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(dict.fromkeys(checks.choice("kind of plot", name, known) for name in names))
