"""What commands print: JSON, labelled lines, warnings and the progress bar."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from gpuwarm.analysis.results import Result
from gpuwarm.core.values import plain


def print_json(value: Any) -> None:
    typer.echo(json.dumps(plain(value), allow_nan=False))


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels in one column, and their texts in the next."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        typer.echo(f"{label:<{width}}  {text}".rstrip())


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


def show(result: Result, as_json: bool, summary: Callable[[Any], Iterable[tuple[str, str]]]) -> None:
    """Print a result as one JSON object, or as the rows of its summary followed by its warnings."""
    if as_json:
        print_json(result.to_dict())
    else:
        print_rows(summary(result))
        print_warnings(result.warnings)


def method_row(result: Result) -> tuple[str, str]:
    options = [
        key.replace("_", " ") + ("" if value is True else f" {value}")
        for key, value in result.options.items()
        if value is not None and value is not False
    ]
    return "Method", result.method + (f" ({', '.join(options)})" if options else "")


def run_row(result: Result) -> tuple[str, str]:
    return "Run", f"{result.seconds:.2f} s on {result.backend} ({result.device}), seed {result.seed}"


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
