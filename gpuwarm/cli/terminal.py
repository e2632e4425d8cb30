"""What commands print: JSON, labelled lines, warnings and the progress bar."""

import json
import math
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import typer

from gpuwarm.analysis.display import Displayed
from gpuwarm.core.values import plain
from gpuwarm.report.layout import Row, Summary
from gpuwarm.report.text import summary, warning_lines


def print_json(value: Any) -> None:
    typer.echo(json.dumps(plain(value), allow_nan=False))


def print_rows(rows: Iterable[Row]) -> None:
    typer.echo("\n".join(Summary("", list(rows)).lines(_width(sys.stdout))))


def show(result: Displayed, as_json: bool) -> None:
    """Print a result as one JSON object, or as its summary followed by its warnings."""
    if as_json:
        print_json(result.to_dict())
        return
    typer.echo("\n".join(summary(result).lines(_width(sys.stdout))))
    for line in warning_lines(result, _width(sys.stderr)):
        typer.echo(line, err=True)


def _width(stream: TextIO) -> float:
    """COLUMNS, or else the terminal's width. Other streams have no limit, so that scripts can search whole lines."""
    if not (os.environ.get("COLUMNS", "").isdigit() or stream.isatty()):
        return math.inf
    own = 0
    with suppress(OSError, ValueError):  # shutil asks only stdout, which may be a pipe while stderr is a terminal.
        own = os.get_terminal_size(stream.fileno()).columns
    return shutil.get_terminal_size((own or 80, 24)).columns


@contextmanager
def progress_bar(estimate: bool = True) -> Iterator[Callable[[float], None] | None]:
    """A function that shows the fraction done, if stderr is a terminal. The line is wiped at the end.

    `estimate` adds the time remaining, for work that does not end early.
    """
    if not sys.stderr.isatty():
        yield None
        return
    began = shown = time.monotonic()

    def update(fraction: float) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown >= 0.1:
            shown, line = now, f"[{'#' * int(30 * fraction):<30}] {fraction:4.0%}"
            if estimate and fraction > 0:
                minutes, seconds = divmod(round((now - began) * (1 - fraction) / fraction), 60)
                line += f"  {minutes // 60}:{minutes % 60:02}:{seconds:02} remaining"
            print(f"\r{line:<64}", end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        print(f"\r{'':<64}\r", end="", file=sys.stderr, flush=True)
