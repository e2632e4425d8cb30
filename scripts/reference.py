"""Writes the reference pages and the stubs from the code. A test checks that they are current."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from string import Formatter
from typing import Any, get_overloads

import typer

import gpuwarm
from gpuwarm import cli
from gpuwarm.api.public import shared as shared_options
from gpuwarm.core.messages import as_keyword, catalogue, fill, worded_for
from gpuwarm.core.options import Declared

ROOT = Path(__file__).resolve().parent.parent
NOTICE = "`python scripts/reference.py` writes this page from the code."
COMMON = [each for each in shared_options("detect") if each.name != "curve"]
SHARED = "[the shared keywords](#shared-keywords)"


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def sections(function: Any) -> dict[str, str]:
    """The parts of a docstring by their headings. The opening has none."""
    parts = re.split(r"^(Args|Returns|Raises|Example):\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return {name: textwrap.dedent(text).strip() for name, text in zip(["", *parts[1::2]], parts[::2], strict=True)}


def arguments(function: Any) -> dict[str, str]:
    entries = re.split(r"\n(?=\S)", sections(function).get("Args", ""))
    found = {entry.partition(":")[0]: " ".join(entry.partition(":")[2].split()) for entry in entries if entry}
    return found | {each.name: meaning(each) for each in getattr(function, "options", ())}


def meaning(option: Declared) -> str:
    with worded_for(as_keyword, None):
        return fill(option.meaning, {}) + (f" {option.note(option.name)}" if option.note else "")


def function_entry(name: str, function: Any, shared: dict[str, str], level: int = 3) -> Iterator[str]:
    parts, parameters = sections(function), inspect.signature(function).parameters
    own = arguments(function)
    takes_shared = shared.keys() <= own.keys()
    rows = []
    for key, text in own.items():
        default = parameters[key.lstrip("*")].default
        if not (takes_shared and shared.get(key) == text):
            rows.append([f"`{key}`" if default in (None, inspect.Parameter.empty) else f"`{key}={default!r}`", text])
    yield f"{'#' * level} `{name}`"
    yield parts[""]
    if rows:
        yield table(["Argument", "Meaning"], rows)
    if takes_shared:
        yield f"It also takes {SHARED}."
    yield from (f"**{heading}** {parts[heading]}" for heading in ("Returns", "Raises") if heading in parts)
    if "Example" in parts:
        yield f"```pycon\n{parts['Example']}\n```"


def own_fields(kind: type) -> Iterator[list[str]]:
    """The fields that a class itself declares, each with its type and the text below it."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    for node, following in pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign) and not (name := ast.unparse(node.target)).startswith("_"):
            text = getattr(following.value, "value", "") if isinstance(following, ast.Expr) else ""
            yield [f"`{name}`", "`" + ast.unparse(node.annotation).strip("'") + "`", " ".join(text.split())]


def class_entry(kind: type, seen: set[type], shared: dict[str, str]) -> Iterator[str]:
    """A class, after those of its bases that have not been described yet."""
    bases = [base for base in kind.__bases__ if base.__module__.startswith("gpuwarm")]
    for base in bases:
        if base not in seen:
            yield from class_entry(base, seen, shared)
    seen.add(kind)
    yield f"### `{kind.__name__}`"
    if ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]):  # type: ignore[arg-type]
        yield inspect.getdoc(kind) or ""
    if bases:
        yield "It has all that " + " and ".join(f"[`{b.__name__}`](#{b.__name__.lower()})" for b in bases) + " offers."
    if rows := list(own_fields(kind)):
        yield table(["Field", "Type", "Meaning"], rows)
    methods = []
    for name, member in vars(kind).items():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if inspect.isfunction(function) and not name.startswith("_") and not any(hasattr(b, name) for b in bases):
            call = f"({', '.join(list(inspect.signature(function).parameters)[1:])})" if function is member else ""
            methods.append([f"`{name}{call}`", " ".join(sections(function)[""].split())])
    if methods:
        yield table(["Method or property", "Meaning"], methods)


def api_page() -> str:
    members = {name: getattr(gpuwarm, name) for name in gpuwarm.__all__}
    shared = {each.name: meaning(each) for each in COMMON}
    parts = ["# Python reference", f"These names are the whole public interface; submodules are internal. {NOTICE}"]
    parts.append("## Functions")
    for name, member in members.items():
        if inspect.isfunction(member):
            parts += function_entry(name, member, shared)
    parts += ["## Shared keywords", table(["Keyword", "Meaning"], [[f"`{key}`", x] for key, x in shared.items()])]
    parts.append("## Types")
    seen: set[type] = set()
    for member in members.values():
        if isinstance(member, type) and member not in seen:
            parts += class_entry(member, seen, shared)
    return "\n\n".join(parts) + "\n"


def flag_rows(command: Any) -> dict[str, list[list[str]]]:
    """A command's arguments and flags, by their headings."""
    groups: dict[str, list[list[str]]] = {}
    for parameter in command.params:
        words = [parameter.opts[0]] if parameter.param_type_name == "option" else []
        usage = " ".join(filter(None, [*words, parameter.metavar]))
        groups.setdefault(parameter.rich_help_panel or "", []).append([f"`{usage}`", parameter.help])
    return groups


def cli_page() -> str:
    commands = {name: typer.main.get_command(cli.application([name, "--help"])).commands[name] for name in cli.COMMANDS}  # type: ignore[attr-defined]
    shared = {heading: rows for heading, rows in flag_rows(commands["detect"]).items() if heading}
    parts = ["# Command reference", f"`gpuwarm COMMAND --help` says the same. {NOTICE}"]
    for name, command in commands.items():
        groups = flag_rows(command)
        common = [heading for heading, rows in shared.items() if all(row in groups.get(heading, ()) for row in rows)]
        rows = [row for key, part in groups.items() for row in part if key not in common or row not in shared[key]]
        parts += [f"## `gpuwarm {name}`", command.help]
        if examples := inspect.getdoc(command.callback):
            parts.append(f"```console\n{examples}\n```")
        parts.append(table(["Argument", "Meaning"], rows))
        if common:
            links = (f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})" for heading in common)
            parts.append(f"It also takes these groups: {', '.join(links)}.")
    parts.append("## Shared flags")
    for heading, rows in shared.items():
        parts += [f"### {heading}", table(["Flag", "Meaning"], rows)]
    return "\n\n".join(parts) + "\n"


def messages_page() -> str:
    def cause(template: str) -> str:
        """With each part as its name in capitals."""
        pieces = Formatter().parse(template)
        return "".join(
            text + (name or "" if not name or name[0] == "-" else name.upper()) for text, name, _, _ in pieces
        )

    parts = [
        "# Message codes",
        "`InputError.code` and each of a result's `warning_codes` is one of these. A code stays the same from\n"
        f"release to release, and its words may change. {NOTICE}",
    ]
    for section, lead in (
        ("warnings", "These bear on the answer, and come first."),
        ("notes", "These warnings say how the answer was reached."),
        ("errors", "Each comes with a remedy. A few are also given as the reason in a warning."),
    ):
        rows = [[f"`{key}`", f"`{cause(x.cause)}`"] for key, x in sorted(catalogue().items()) if x.section == section]
        parts += [f"## {section.title()}", lead, table(["Code", "Cause"], rows)]
    return "\n\n".join(parts) + "\n"


def typed_dict(name: str, base: str, options: list[Declared]) -> str:
    lines = [f"class {name}({base}, total=False):"]
    for each in options:
        kind = "ArrayLike | None" if "_SupportsArray" in str(each.takes) else str(each.takes | None)
        kind = re.sub(r"\b(collections\.abc|typing|os)\.", "", kind).replace("'", '"')
        lines.append(f"    {each.name}: " + re.sub(r"^Optional\[(.*)\]$", r"\1 | None", kind))
        lines.append(textwrap.fill(f'"""{meaning(each)}"""', 120, initial_indent="    ", subsequent_indent="    "))
    return "\n".join(lines if options else [f"{lines[0]} ..."])


def keywords_stub() -> str:
    """A TypedDict for each function's `**options`, by the name that its annotation gives."""
    classes = {"_Shared": typed_dict("_Shared", "TypedDict", COMMON)}
    common = {each.name for each in COMMON}
    for function in (getattr(gpuwarm, name) for name in gpuwarm.__all__):
        if options := getattr(function, "options", ()):
            written = inspect.signature([*get_overloads(function), function.__wrapped__][0]).parameters
            name, inherits = (
                re.findall(r"\w+Keywords", written["options"].annotation)[0],
                common <= {x.name for x in options},
            )
            own = [each for each in options if each.name not in written and not (inherits and each.name in common)]
            classes[name] = typed_dict(name, "_Shared" if inherits else "TypedDict", own)
    head = '''"""The public keywords, for editors and type checkers. `python scripts/reference.py` writes this."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike'''
    return "\n\n".join([head, *classes.values()]) + "\n"


def names_stub() -> str:
    """The public names, which the package itself imports only when they are used."""
    homes = sorted((home, name) for home, names in gpuwarm._HOMES.items() for name in names)
    head = '"""The public names, for editors and type checkers. `python scripts/reference.py` writes this."""'
    imports = "".join(f"from gpuwarm.{home} import {name} as {name}\n" for home, name in homes)
    return f"{head}\n\n{imports}\n__version__: str\n"


PAGES = {
    "docs/api.md": api_page,
    "docs/cli.md": cli_page,
    "docs/messages.md": messages_page,
    "gpuwarm/__init__.pyi": names_stub,
    "gpuwarm/api/keywords.pyi": keywords_stub,
}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (ROOT / file).write_text(page(), "utf-8")
