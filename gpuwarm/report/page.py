"""A self-contained HTML page. Everything that is put on it is text: no caller can add markup."""

import base64
import html
import os
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Literal

import gpuwarm
from gpuwarm.core.files import atomic
from gpuwarm.core.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["note", "good", "warning", "bad"]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""The browser may fetch nothing and run nothing."""
_LONG_TABLE = 50
"""A table with more rows is folded, so that what follows it can be found."""
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?( \(.*\))?|-?")


class Page:
    """Each method adds to the end of the page."""

    def __init__(self, title: str, lead: str = "") -> None:
        self.title, self._parts = title, [_tag("p", lead, "lead")] if lead else []

    def include(self, other: "Page") -> None:
        """Another page, as a section under its title."""
        self._parts += [_tag("h2", other.title), *other._parts]

    def heading(self, text: str, level: Literal[2, 3] = 2) -> None:
        self._parts.append(_tag(f"h{level}", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_tag("p", text))

    def callout(self, text: str, tone: Tone = "note", headline: str = "") -> None:
        """A coloured box, for a verdict or a warning."""
        strong = _tag("strong", headline) if headline else ""
        self._parts.append(f'<div class="callout {_escape(tone)}">{strong}{_escape(text)}</div>')

    def facts(self, rows: Iterable[tuple[str, object]]) -> None:
        """Labels, each with its text."""
        self._parts.append(f"<dl>{''.join(_tag('dt', name) + _tag('dd', text) for name, text in rows)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A column of numbers is aligned to the right. None is an empty cell."""
        body = [["" if cell is None else str(cell) for cell in row] for row in rows]
        kinds = ["number" * all(_NUMBER.fullmatch(row[i]) for row in body) for i in range(len(header))]

        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(_tag(tag, cell, kind) for cell, kind in zip(cells, kinds, strict=True))}</tr>\n"

        head, rest = line("th", header), "".join(line("td", row) for row in body)
        table = f'<div class="scroll"><table><thead>{head}</thead><tbody>{rest}</tbody></table></div>'
        folded = f"<details>{_tag('summary', f'Show the table of {len(body):,} rows')}{table}</details>"
        self._parts.append(folded if len(body) > _LONG_TABLE else table)

    def code(self, text: str) -> None:
        escaped = "\n".join(map(_escape, text.split("\n")))
        self._parts.append(f"<pre><code>{escaped}</code></pre>")

    def figure(self, picture: "Figure", caption: str = "", narrow: "Figure | None" = None) -> None:
        """Embed a figure as it is now. `narrow` takes its place on a phone."""
        other = f'<source media="(max-width: 34rem)" srcset="{_embedded(narrow)}">' if narrow else ""
        width = round(picture.get_figwidth() * 104)
        image = f'<img src="{_embedded(picture)}" width="{width}" alt="{_escape(caption or "Figure")}">'
        words = _tag("figcaption", caption) if caption else ""
        self._parts.append(f"<figure><picture>{other}{image}</picture>{words}</figure>")

    def html(self) -> str:
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            _tag("title", self.title),
            f"<style>\n{files('gpuwarm.report').joinpath('page.css').read_text()}</style>\n</head>\n<body>\n<main>",
            _tag("h1", self.title),
            *self._parts,
            _tag("footer", f"Made by gpuwarm {gpuwarm.__version__}"),
            "</main>\n</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def write(self, path: str | os.PathLike[str]) -> None:
        with atomic(path) as file:
            file.write(self.html().encode())


def _embedded(picture: "Figure") -> str:
    from gpuwarm.report.plots.style import encode

    return f"data:image/png;base64,{base64.b64encode(encode(picture, 'png', dpi=180)).decode()}"


def _escape(text: object) -> str:
    return html.escape(printable(str(text)))


def _tag(name: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{_escape(text)}</{name}>"
