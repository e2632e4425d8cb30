"""The errors that gpuwarm raises on purpose."""

from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave cannot be used. The message is one line: the cause, then the remedy."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one if there is a near one."""
    from difflib import get_close_matches

    names = list(known)
    near = get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean {near[0]}? " if near else ""
    remedy = f"choose from {', '.join(names)}" if names else "there are none to choose from"
    return InputError(f"unknown {kind} {name!r}; {hint}{remedy}")
