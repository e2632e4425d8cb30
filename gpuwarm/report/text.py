"""The form of a summary, and the words that all summaries share."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from gpuwarm.analysis.display import Displayed
    from gpuwarm.analysis.results import Result

Row: TypeAlias = tuple[str, str]
"""A label and its text."""


@dataclass(frozen=True)
class Summary:
    """What a result says of itself. Its warnings follow."""

    headline: str
    """The answer."""
    rows: Sequence[Row]

    def __str__(self) -> str:
        return "\n".join([self.headline, *aligned(self.rows)])


def aligned(rows: Sequence[Row]) -> list[str]:
    """Labels in one column, and their texts in the next."""
    width = max((len(label) for label, _ in rows), default=0)
    return [f"{label:<{width}}  {text}".rstrip() for label, text in rows]


def table(label: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[str] = ()) -> list[Row]:
    """A table as rows of a summary. Its columns are aligned to the right, but for those named in `left`."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    forms = [f"{'<' if name in left else '>'}{width}" for name, width in zip(header, widths, strict=True)]
    return [("" if i else label, "  ".join(map(format, row, forms))) for i, row in enumerate([header, *rows])]


def summary(result: "Displayed") -> Summary:
    return result._views().summary(result)


def warning_lines(result: "Displayed") -> list[str]:
    return [f"warning: {warning}" for warning in dict.fromkeys(getattr(result, "warnings", ()))]


def as_text(result: "Displayed") -> str:
    return "\n".join([str(summary(result)), *warning_lines(result)])


def as_html(result: "Displayed") -> str:
    """For notebooks."""
    content, cell = summary(result), "text-align: left; white-space: pre-wrap"
    rows = "".join(
        f'<tr><th style="{cell}">{html.escape(label)}</th>'
        f'<td style="{cell}; font-family: monospace">{html.escape(text)}</td></tr>'
        for label, text in content.rows
    )
    warnings = "".join(f"<p><em>{html.escape(line)}</em></p>" for line in warning_lines(result))
    return f"<div><p><strong>{html.escape(content.headline)}</strong></p><table>{rows}</table>{warnings}</div>"


def counted(number: int, noun: str) -> str:
    """`1 observation`, `2,000 observations`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def model_time(time: float) -> str:
    """A time as it is if it is short. Otherwise it is rounded up, to three digits or to a whole number."""
    if math.isclose(float(f"{time:.5g}"), time, rel_tol=1e-12):
        return f"{time:,.12g}"
    decimals = max(2 - math.floor(math.log10(abs(time))), 0)
    return f"{math.ceil(time * 10**decimals) / 10**decimals:,.15g}"


def method_row(result: "Result") -> Row:
    options = [
        key.replace("_", " ") + ("" if value is True else f" {value}")
        for key, value in result.options.items()
        if value is not None and value is not False
    ]
    return "Method", result.method + (f" ({', '.join(options)})" if options else "")


def run_row(result: "Result") -> Row:
    return "Run", f"{result.seconds:.2f} s on {result.backend} ({result.device}), seed {result.seed}"


def subtitle(result: "Result") -> str:
    """The method and the source in a line, for a picture."""
    runs = "" if result._origin.is_recorded else f", {counted(result.replications, 'replication')}, seed {result.seed}"
    return f"Method {result.method} on {result.source}{runs}"
