"""GROMACS .xvg files: columns of numbers below Grace's directives, which give the axes and the legends."""

import re

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.formats.logs import LineGroup, chosen_stages, line_groups, split_at_restarts, table_of, without_cut_line
from gpuwarm.io.names import tidy
from gpuwarm.io.tables.table import Table

_DIRECTIVE = re.compile(r'@\s*(title|[xy]axis\s+label|s\d+\s+legend|legend\s+string\s+\d+)\s+"(.*)"')
_FONT_CODE = re.compile(r"\\f\{[^}]*\}|\\[a-zA-Z\d]|/s(?=\w+/N)|/N$")
_NO_SERIES = re.compile(
    r"(?i)correlation|distribution|histogram|\bACF\b|C\(t\)|mean square(d)? displacement|\bMSD\b|error estimate"
)


def _matches(data: bytes) -> object:
    return b"@" in data and re.search(rb"(?m)^@\s*(TYPE\s+xy|[xy]axis\s+label|s\d+\s+legend)", data)


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    data, warnings = without_cut_line(source, data, None)
    texts: dict[str, str] = {}
    sets: list[list[LineGroup]] = [[]]
    parts = list(line_groups(data))
    for group in parts:
        start = group.line.lstrip()[:1]
        if start == b"&":
            sets.append([])
        elif start == b"@" and (found := _DIRECTIVE.match(group.line.decode().lstrip())):
            _store_directive(source, texts, found)
        elif start not in b"#@":
            sets[-1].append(group)
    clock = _clock(source, texts)
    has_errors = any(re.match(rb"\s*@\s*TYPE\s+xydy", each.line) for each in parts)
    stages = []
    for lines in [lines for lines in sets if lines] or sets[:1]:
        names = _names(texts, len(lines[0].line.split()) - 1 if lines else 0, has_errors)
        stages += split_at_restarts(table_of(source, [clock, *names], lines), clock)
    ignored = tuple(name for name in stages[0].names if name.startswith(("Conserved En", "error of ")))
    if len(ignored) == len(stages[0].names) - 1:
        ignored = ()
    return chosen_stages(stages, Stated("GROMACS xvg", time=clock, ignored=ignored), options, warnings)


def _store_directive(source: str, texts: dict[str, str], directive: re.Match[str]) -> None:
    """Keep a title or a label by its first word, and a legend by its number, without Grace's codes for fonts."""
    number = re.search(r"\d+", directive[1])
    place = number[0] if number else directive[1].split()[0]
    text = tidy(_FONT_CODE.sub("", directive[2]))
    if texts.setdefault(place, text) != text and number:
        raise InputError.of("gromacs_plots_mixed", source=source, first=texts[place], second=text)


def _clock(source: str, texts: dict[str, str]) -> str:
    label, title = texts.get("xaxis") or "time", texts.get("title", "")
    is_time = re.search(r"(?i)time|step|frame|^t\b|^\(?[fpnum]s\b", label)
    if not is_time or _NO_SERIES.search(f"{title} {texts.get('yaxis')}"):
        raise InputError.of("gromacs_not_a_series", source=source, title=title or "values", axis=texts.get("xaxis", ""))
    return label


def _names(texts: dict[str, str], count: int, has_errors: bool) -> list[str]:
    """A plot of one curve has no legend, and is named by its y axis or else by its title."""
    label = texts.get("yaxis", "")
    plain = (texts.get("title", "") if label[:1] in "(" else label) or "value"
    if has_errors:
        return [texts.get("0", plain), *(f"error of {texts.get('0', plain)}" for _ in range(count - 1))]
    return [texts.get(str(at)) or (plain if count == 1 else f"{plain} {at + 1}") for at in range(count)]


def _is_bare(table: Table) -> bool:
    """A file written with `-xvg none` has no directives, and is recognised only by its suffix."""
    return not any(table.names) and len(table.names) > 1 and bool(re.search(r"\.xvg(\.\w+)?$", table.source))


def _read_bare(table: Table, options: FileOptions) -> Table:
    table.names = [name or (f"column {at + 1}" if at else "time") for at, name in enumerate(table.names)]
    clock = table.names[0]
    return chosen_stages(split_at_restarts(table, clock), Stated("GROMACS xvg", time=clock), options, [])


FORMATS = (TextFormat("gromacs", _matches, _read), TableFormat("gromacs", _is_bare, _read_bare))
