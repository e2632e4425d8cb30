"""Pieces of one-line messages."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """`1 file`, `2,000 files`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a message, with the middle of a long list left out."""
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def one_line(text: object, most: int = 200) -> str:
    """Text from a file or a library, made fit for a one-line message."""
    line = str(text)[: 2 * most]
    line = " ".join((line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)).split())
    return line if len(line) <= most else line[: most - 3] + "..."
