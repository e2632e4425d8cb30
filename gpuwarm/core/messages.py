"""Errors and warnings as values: a code and its parts. The words are in each folder's `messages.toml`.

An entry there is a cause, or a list of a cause and its alternative remedies. Its templates take these fields:

    {path}, {name!r}, {share:.1%}    a part, as in `str.format`
    {count:#row}                     a number with its noun: 1 row, 2,000 rows
    {names}, {names:or}              a tuple: a, b, c; or a, b or c
    {error}, {error:cause}           another message, or only its cause
    {--max-memory}                   an option, spelled for the caller
    {--method:auto}                  an option with a value, which may hold parts: {--where:{column}={label}}
    {--where:{column}={labels}}      with a tuple: the flag repeated, or a list

A remedy is left out if it is empty, or if it names an option that the caller's command or source does not take.
"""

import json
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple, TypeAlias

from gpuwarm.core.wording import counted, printable

SECTIONS = ("errors", "warnings", "notes", "phrases")
"""A warning bears on the answer, and a note on how it was reached. A phrase is part of other messages."""

_FLAGS = {"options": "option"}
"""The options whose flag has another name than their keyword."""
_quoted = partial(json.dumps, ensure_ascii=False)

Parts: TypeAlias = Mapping[str, Any]
Spelling: TypeAlias = Callable[[str, str, Parts], str]
"""Writes an option, from its name, the template of its value (which may be empty) and that template's parts."""


class Entry(NamedTuple):
    section: str
    cause: str
    remedies: tuple[str, ...]


@cache
def catalogue() -> dict[str, Entry]:
    """Every message's templates, by its key."""
    import tomllib

    return {
        key: Entry(section, text, ()) if isinstance(text, str) else Entry(section, text[0], tuple(text[1:]))
        for path in sorted(Path(__file__).parents[1].glob("**/messages.toml"))
        for section, entries in tomllib.loads(path.read_text("utf-8")).items()
        for key, text in entries.items()
    }


@dataclass(frozen=True)
class Option:
    """A part that names an option, for a message that may be about any of several."""

    name: str


@dataclass(frozen=True, init=False)
class Message:
    """`str` words it for the current caller. Its parts are text, numbers, options, messages, or tuples of those."""

    key: str
    parts: tuple[tuple[str, Any], ...]

    def __init__(self, key: str, /, **parts: Any) -> None:
        vars(self).update(key=key, parts=tuple((name, _as_part(value)) for name, value in sorted(parts.items())))

    @property
    def code(self) -> str:
        """Its stable name. A phrase that only says where its part `message` arose takes that message's code."""
        inner = dict(self.parts).get("message")
        return inner.code if isinstance(inner, Message) and catalogue()[self.key].section == "phrases" else self.key

    @property
    def cause(self) -> str:
        return fill(catalogue()[self.key].cause, dict(self.parts))

    def __str__(self) -> str:
        parts, call = dict(self.parts), _CALL.get()
        usable = (text for text in catalogue()[self.key].remedies if all(map(call.takes, _options(text, parts))))
        remedies = [line for text in usable if (line := fill(text, parts))]
        remedies[1:] = [*remedies[1:-1], *(f"or {last}" for last in remedies[1:][-1:])]
        return "; ".join(filter(None, [self.cause, ", ".join(remedies)]))

    def mentions(self, item: str | Option) -> bool:
        """Whether this text or option is one of its parts."""
        return any(part == item or (isinstance(part, Message) and part.mentions(item)) for _, part in self.parts)


def _as_part(value: Any) -> Any:
    """Anything else becomes text, so that a message can be compared, pickled and stored."""
    if isinstance(value, BaseException) and isinstance(getattr(value, "message", None), Message):
        return value.message  # type: ignore[attr-defined]
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, list | tuple):
        return tuple(map(_as_part, value))
    return value if isinstance(value, str | int | float | Option | Message) else str(value)


def as_warnings(messages: Iterable[Message]) -> dict[str, Any]:
    """A result's fields `warnings`, `warning_codes` and `_messages`, with those that bear on the answer first."""
    distinct = {str(message): message for message in messages}
    lines = sorted(distinct, key=lambda line: catalogue()[distinct[line].code].section == "notes")
    ordered = tuple(distinct[line] for line in lines)
    return {"warnings": tuple(lines), "warning_codes": tuple(each.code for each in ordered), "_messages": ordered}


def fill(template: str, parts: Parts) -> str:
    """A template with its fields filled in, for the current caller."""
    pieces = []
    for literal, name, form, conversion in Formatter().parse(template):
        pieces.append(literal)
        if name and name.startswith("--"):
            pieces.append(_CALL.get().spell(name[2:].replace("-", "_"), form or "", parts))
        elif name:
            pieces.append(_shown(repr(parts[name]) if conversion else parts[name], form or ""))
    return "".join(pieces)


def _shown(part: Any, form: str) -> str:
    if isinstance(part, Message):
        return part.cause if form == "cause" else str(part)
    if isinstance(part, Option):
        return _CALL.get().spell(part.name, form, {})
    if isinstance(part, tuple):
        *first, last = [_shown(item, "") for item in part] or [""]
        return (f" {form} " if form else ", ").join(filter(None, [", ".join(first), last]))
    return counted(part, form[1:]) if form.startswith("#") else printable(format(part, form))


def _options(template: str, parts: Parts) -> Iterator[str]:
    """The options that a template names, itself or through its parts."""
    for _, name, _, _ in Formatter().parse(template):
        part = parts.get(name or "")
        if name and name.startswith("--"):
            yield name[2:].replace("-", "_")
        elif isinstance(part, Option):
            yield part.name
        elif isinstance(part, Message):
            yield from _options(catalogue()[part.key].cause, dict(part.parts))


def as_flag(name: str, value: str, parts: Parts) -> str:
    """`--max-memory`, `--set rho=0.9`. A value that comes from the user's data is quoted for the shell."""
    flag = f"--{_FLAGS.get(name, name).replace('_', '-')}"
    if not value:
        return flag
    texts = [shlex.quote(text) if "{" in value else text for text in _values(value, parts)]
    return " ".join(flag + ("=" if text.startswith("-") else " ") + text for text in texts)


def as_keyword(name: str, value: str, parts: Parts) -> str:
    """`` `max_memory` ``, `set={"rho": 0.9}`."""
    return f"{name}={_literal(value, parts)}" if value else f"`{name}`"


def as_plan_key(name: str, value: str, parts: Parts) -> str:
    """`` `max_observations` ``, `set.rho = 0.9`. A value with commas stays text, since a list would make cells."""
    key, equals, item = value.partition("=")
    if equals:
        key = fill(key, parts)
        return f"{name}.{key if key.isascii() and key.isidentifier() else _quoted(key)} = {_literal(item, parts)}"
    return f"{name} = {_scalar(value, fill(value, parts))}" if value else f"`{name}`"


def _values(template: str, parts: Parts) -> list[str]:
    """An option's value, or one for each item of a part that is a tuple."""
    for _, name, _, _ in Formatter().parse(template):
        if name and isinstance(parts[name], tuple):
            return [fill(template, {**parts, name: item}) for item in parts[name]]
    return [fill(template, parts)]


def _literal(template: str, parts: Parts) -> str:
    """The template decides what is a dict or a list, so the user's text never does."""
    key, equals, value = template.partition("=")
    if equals:
        return f"{{{_literal(key, parts)}: {_literal(value, parts)}}}"
    items = [_scalar(item, text) for item in re.split(r",(?![^{]*})", template) for text in _values(item, parts)]
    return f"[{', '.join(items)}]" if len(items) > 1 else items[0]


def _scalar(template: str, text: str) -> str:
    """Capitals are a placeholder. A label such as 1.10 or 1e5 stays text, since as a number it would be respelled."""
    is_number = re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?(e[-+][0-9]+)?", text)
    return text if is_number or re.fullmatch(r"[A-Z]+", template) else _quoted(text)


@dataclass(frozen=True)
class _Call:
    """Whom messages are worded for. Outside any call, every option is taken and is a flag."""

    spelling: Spelling = as_flag
    options: Collection[str] | None = None
    plan_keys: Collection[str] = ()
    refused: set[str] = field(default_factory=set)

    def takes(self, name: str) -> bool:
        return self.options is None or (name not in self.refused and (name in self.options or name in self.plan_keys))

    def spell(self, name: str, value: str, parts: Parts) -> str:
        return (as_plan_key if name in self.plan_keys else self.spelling)(name, value, parts)


_NO_CALL = _Call()
_CALL = ContextVar("call", default=_NO_CALL)


@contextmanager
def worded_for(spelling: Spelling, options: Collection[str] | None, plan_keys: Collection[str] = ()) -> Iterator[None]:
    """Word messages for a command that takes these options, and these in its plan. The outermost caller decides."""
    token = _CALL.set(_Call(spelling, options, plan_keys) if _CALL.get() is _NO_CALL else _CALL.get())
    try:
        yield
    except Exception as error:
        if isinstance(message := vars(error).get("message"), Message):  # It may come from another thread or process.
            error.args = (str(message),)
        raise
    finally:
        _CALL.reset(token)


@contextmanager
def outside_any_call() -> Iterator[None]:
    """For the user's code, whose own calls of gpuwarm have their own wording, and rule out nothing in ours."""
    token = _CALL.set(_NO_CALL)
    try:
        yield
    finally:
        _CALL.reset(token)


def rule_out(options: Iterable[str]) -> None:
    """Take note that the current call's source does not take these options, so that no remedy offers them."""
    if _CALL.get() is not _NO_CALL:
        _CALL.get().refused.update(options)


def forget_source() -> None:
    """Undo `rule_out`, for a call that goes on to another source."""
    _CALL.get().refused.clear()
