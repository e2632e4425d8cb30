"""Messages name options as flags. For a caller in Python, they are respelled as keywords."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_KEYWORDS: ContextVar[Collection[str] | None] = ContextVar("keywords", default=None)
_WORD = r"""(?:"[^"]*"|'[^']*'|[^\s;,:()]+)"""
_FLAG = re.compile(rf"(?<![\w/.-])--([a-z]+(?:-[a-z]+)*)(?![\w/-])(?: ({_WORD}(?:,{_WORD})*))?")
_PROSE = re.compile(
    "a|an|and|another|applies|are|as|at|but|by|can|cannot|chooses|could|counts|does|draws|for|from|gives|goes|has|if|"
    "in|instead|is|need|one|two|were|"
    "keeps|leaves|makes|matches|may|must|names|needs|of|on|only|or|out|picks|says|sets|should|so|takes|than|that|the|"
    "to|too|was|when|where|which|will|with|without|would|--.*|{.*"
)
"""Words that go on with the sentence after a flag. Any other word is the flag's value."""


@contextmanager
def as_keywords(keywords: Collection[str]) -> Iterator[None]:
    """Within this, `spelled` respells these options. The outermost caller decides, so the CLI passes none."""
    outer = _KEYWORDS.get()
    token = _KEYWORDS.set(keywords if outer is None else outer)
    try:
        yield
    finally:
        _KEYWORDS.reset(token)


def spelled(message: str) -> str:
    """`use --method auto` becomes `use method="auto"`, and `raise --max-memory` ``raise `max_memory` ``."""
    if not isinstance(message, str):
        return str(message)
    keywords = _KEYWORDS.get()

    def respell(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if name not in (keywords or ()):
            return match[0]
        if value is None or _PROSE.fullmatch(value.rstrip(".")):
            return f"`{name}`" + ("" if value is None else f" {spelled(value)}")
        stop = "." * value.endswith(".")
        return f"{name}={_literal(value.removesuffix('.'))}{stop}"

    return _FLAG.sub(respell, message) if keywords else message


def _literal(value: str) -> str:
    if value[0] in "\"'" or re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|[A-Z]+", value):
        return value
    key, equals, item = value.partition("=")
    if equals:
        return f"{{{_literal(key or '?')}: {_literal(item or '?')}}}"
    return f"[{', '.join(map(_literal, value.split(',')))}]" if "," in value else f'"{value}"'
