"""A table of figures with standard errors as text, CSV, Markdown or LaTeX, whichever figures it has."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

from gpuwarm.batch.performance.results import FigureTable
from gpuwarm.core.errors import unknown
from gpuwarm.core.files import atomic
from gpuwarm.core.wording import printable, setting_text
from gpuwarm.io.writing import escape_formula
from gpuwarm.report.layout import Table
from gpuwarm.report.text import with_error

TABLES = (".csv", ".md", ".tex")
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*`"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def settings(table: FigureTable) -> list[str]:
    """The columns that are neither a figure nor its standard error."""
    numeric = {name + end for name in table.figures for end in ("", "_se")}
    return [name for name in table.rows[0] if name not in numeric]


def frame(table: FigureTable) -> dict[str, list[Any]]:
    """A figure's column is always of floats, with NaN where it is unknown."""
    others = settings(table)
    return {
        name: [math.nan if row[name] is None and name not in others else row[name] for row in table.rows]
        for name in table.rows[0]
    }


def shown(table: FigureTable) -> Table:
    """For people to read: each figure with its standard error in brackets. Figures that no row has are left out.

    The share answered follows the keys, and is repeated with them where a narrow terminal splits the table.
    """

    def text(row: dict[str, Any], name: str) -> str:
        if name in table.figures:
            return with_error(row[name], row[f"{name}_se"], name in table._shares)
        return f"{row[name]:,}" if name in table._counts else setting_text(row[name])

    figures = [name for name in table.figures if any(row[name] is not None for row in table.rows)]
    leading = [*table.keys, *["answered"] * ("answered" in figures)]
    header = list(dict.fromkeys([*leading, *table._counts, *figures]))
    left = [name for name in table.keys if any(isinstance(row[name], str) for row in table.rows)]
    return Table(header, [[text(row, name) for name in header] for row in table.rows], left, len(leading))


def axes(table: FigureTable) -> tuple[str, str]:
    """The column and the figure of the table's plot."""
    figures, columns = table.figures, settings(table)
    sizes = {name: len({setting_text(row[name]) for row in table.rows}) for name in table.keys}
    varied = [name for name in table.keys if name not in table._method_keys and sizes[name] > 1]
    known = [name for name in ("mse", "mean_cut") if any(row.get(name) is not None for row in table.rows)]
    x = table._x or max(varied or table._method_keys[:1] or table.keys, key=sizes.__getitem__)
    y = table._y or [*known, *figures][0]
    for kind, name, names in (("column", x, columns), ("figure", y, figures)):
        if name not in names:
            raise unknown(kind, name, names)
    return x, y


def write_table(table: FigureTable, path: Path) -> None:
    """In the format that the path's suffix names."""
    text = {".csv": _csv, ".md": _markdown, ".tex": _latex}[path.suffix.lower()](table)
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _csv(table: FigureTable) -> str:
    """Every column, with every digit. A text that a spreadsheet would run gets an apostrophe in front."""
    text = io.StringIO()
    for row in [list(table.rows[0]), *(list(row.values()) for row in table.rows)]:
        csv.writer(text).writerow(escape_formula(x) if isinstance(x, str) else x for x in row)
    return text.getvalue()


def _markdown(table: FigureTable) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))

    content = shown(table)
    header, *rows = (list(map(escaped, row)) for row in (content.header, *content.rows))
    rule = [":--" if name in content.left else "--:" for name in content.header]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def _latex(table: FigureTable) -> str:
    """A `tabular` that needs no package."""

    def escaped(text: str) -> str:
        literal = printable(text).translate(str.maketrans(_LATEX))
        return re.sub(r"^-(?=\d)", "$-$", re.sub(r"-(?=-)", "-{}", literal))

    content = shown(table)
    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (content.header, *content.rows))
    alignment = "".join("l" if name in content.left else "r" for name in content.header)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
