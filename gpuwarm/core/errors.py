"""The errors that gpuwarm raises on purpose."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

from gpuwarm.core.messages import Message


class InputError(ValueError):
    """Something that the user gave cannot be used. The message is one line: the cause, then the remedy."""

    @classmethod
    def of(cls, key: str | Message, /, **parts: Any) -> Self:
        """The error with this message, or with the one that has this key and these parts."""
        return cls()._saying(Message(key, **parts) if isinstance(key, str) else key)

    def within(self, key: str, /, **parts: Any) -> Self:
        """This error, reworded by a phrase that says where it arose. The phrase has it as its part `message`."""
        return self._saying(Message(key, message=self.message, **parts))

    def _saying(self, message: Message) -> Self:
        self.message, self.args = message, (str(message),)
        return self

    @cached_property
    def message(self) -> Message:
        """One that the user's own code made has only its text."""
        return Message("other_error", text=str(self))

    @cached_property  # Unlike a property, it lets a user's subclass set a `code` of its own.
    def code(self) -> str:
        """A stable name for the cause, which docs/messages.md lists."""
        return self.message.code if isinstance(self.message, Message) else "other_error"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one if there is a near one."""
    from difflib import get_close_matches

    names = list(known)
    hint = "".join(f"did you mean {near}? " for near in get_close_matches(str(name).lower(), names, n=1))
    choices = f"choose from {', '.join(names)}" if names else "there are none to choose from"
    return InputError.of("unknown_name", kind=kind, name=repr(name), choices=hint + choices)
