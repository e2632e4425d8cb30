"""The user's own model under `jit`."""

import copy
import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuwarm.compiler.program import Program
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.models.base import Model

_MARK, _ARGUMENTS = "__gpuwarm_jit__", "__gpuwarm_arguments__"


def jit(model: Any) -> Any:
    """A marked subclass, so that the class itself stays as it was. An instance is copied into such a subclass."""
    kind: Any = model if isinstance(model, type) else type(model)
    if not (callable(getattr(kind, "init", None)) and callable(getattr(kind, "step", None))):
        raise InputError.of("jit_needs_init_and_step", name=getattr(model, "__name__", kind.__name__))
    if is_jit(kind):
        return model
    namespace = {name: getattr(kind, name) for name in ("__module__", "__qualname__", "__doc__")}
    if kind.__init__ is not object.__init__:
        namespace["__init__"] = _recording(kind.__init__)
    marked = type(kind)(kind.__name__, (kind,), namespace | {_MARK: True})
    if kind is model:
        return marked
    model = copy.copy(model)
    object.__setattr__(model, "__class__", marked)
    return model


def _recording(initialise: Any) -> Any:
    """An `__init__` that notes its arguments. They name the model in results, and let `--set` change some of them."""
    signature = inspect.signature(initialise)

    def __init__(self: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(self, *arguments, **keywords)
        named = dict(list(signature.bind(self, *arguments, **keywords).arguments.items())[1:])
        extra = next((name for name, p in signature.parameters.items() if p.kind == p.VAR_KEYWORD), "")
        if type(self).__init__ is __init__:
            vars(self)[_ARGUMENTS] = {**named.pop(extra, {}), **named}

    __init__.__signature__ = signature  # type: ignore[attr-defined]
    return __init__


def is_jit(target: Any) -> bool:
    return getattr(target, _MARK, False) is True


def arguments_of(instance: Any) -> dict[str, Any]:
    """The arguments with which an instance of a `jit` class was made, as far as they are known."""
    return dict(vars(instance).get(_ARGUMENTS, {}))


@dataclass(frozen=True, eq=False)
class Compiled(Model):
    """It travels to other processes as its programs, so they need none of the user's code."""

    title: str
    given: Mapping[str, Any]
    instance: Any
    traced: dict[np.dtype, dict[str | None, Program]] = field(default_factory=dict)

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.title

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: _portable(value) for key, value in self.given.items()}

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={_brief(value)}" for key, value in self.given.items())
        return f"{self.title}({settings})" if settings else self.title

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.title, self.parameters, None, self.traced)

    def _programs(self, dtype: Any) -> dict[str | None, Program]:
        from gpuwarm.compiler.tracing.tracer import trace

        if (dtype := np.dtype(dtype)) not in self.traced:
            self.traced[dtype] = trace(self.instance, dtype)
        return self.traced[dtype]

    def _measures(self) -> tuple[str | None, ...]:
        return tuple(self._programs(next(iter(self.traced), np.float64)))

    def _digest(self, dtype: Any) -> str:
        digests = [(name, program.digest()) for name, program in self._programs(dtype).items()]
        return hashlib.sha256(repr(digests).encode()).hexdigest()[:16]

    def _warnings(self, dtype: Any) -> list[Message]:
        is_rounded = np.dtype(dtype) == np.float32 and self._program(dtype).has_clock
        return [Message("clock_rounded_in_float32")] if is_rounded else []

    def _time_scale(self) -> float:
        return 1000  # As for any source whose scale is not known.


def _portable(value: Any) -> Any:
    """A parameter as it can be stored. One that is not data is known by its type; the digest covers its effect."""
    if isinstance(value, list | tuple):
        return [_portable(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, bool | int | float | str | None) else f"<{type(value).__name__}>"


def _brief(value: Any) -> str:
    text = repr(_portable(value))
    return text if len(text) <= 60 else f"{text[:56]} ..."
