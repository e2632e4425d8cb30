"""Lines that a program printed, such as `Run 3, time 12.5: wait = 0.7`, in which words name the numbers after them."""

import re
from collections import Counter

_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|inf|None"
_NAMED = re.compile(rb"([A-Za-z_]\w*)(?:\s*[=:]\s*| +)(%s)(?![\w.]|[,:/-]\d)" % _NUMBER)
_LINES = 20  # the pattern is taken from the last 20 lines


def tabulated(data: bytes) -> tuple[list[str], bytes]:
    """The names, and the text with each printed line as numbers between tabs. Other text has no names."""
    lines = data[-200 * _LINES :].strip().splitlines()[1:][-_LINES:]
    if not lines or not _NAMED.search(lines[len(lines) // 2]):
        return [], data
    shape, count = Counter(_NAMED.sub(rb"\1\0", line.strip()) for line in lines).most_common(1)[0]
    is_printed = shape.count(0) > 1 or (0 in shape and re.search(b"[=:]", lines[len(lines) // 2]))
    if not is_printed or 2 * count <= len(lines) or re.search(rb"(?<![A-Za-z_\d])\d", shape):
        return [], data
    *pieces, end = shape.split(b"\0")
    line = b"".join(re.escape(piece) + rb"[ \t=:]+(\S+?)" for piece in pieces) + re.escape(end)
    names = [re.split(rb"\W", piece)[-1].decode() for piece in pieces]
    return names, re.sub(rb"(?m)^[ \t]*%s[ \t]*(?=\r?$)" % line, lambda match: b"\t".join(match.groups()), data)
