"""What commands print: JSON, labelled lines, warnings and the progress bar."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from gpuwarm.analysis.display import Displayed
from gpuwarm.core.values import plain
from gpuwarm.report.text import Row, aligned, summary, warning_lines


def print_json(value: Any) -> None:
    typer.echo(json.dumps(plain(value), allow_nan=False))


def print_rows(rows: Iterable[Row]) -> None:
    typer.echo("\n".join(aligned(list(rows))))


def show(result: Displayed, as_json: bool) -> None:
    """Print a result as one JSON object, or as its summary followed by its warnings."""
    if as_json:
        print_json(result.to_dict())
        return
    typer.echo(str(summary(result)))
    for line in warning_lines(result):
        typer.echo(line, err=True)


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
