"""What every built-in model has."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core.options import MAX_OBSERVATIONS


@dataclass(frozen=True)
class Model:
    """A built-in model with its parameters. `gpuwarm.model` makes one."""

    name: ClassVar[str]

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __str__(self) -> str:
        """The name, with the parameters that differ from their defaults."""
        changed = [f"{f.name}={getattr(self, f.name)}" for f in fields(self) if getattr(self, f.name) != f.default]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    def _kernel(self) -> Kernel:
        raise NotImplementedError

    def _interval(self) -> float | None:
        """The model time between observations, if they are taken by the clock."""
        return None

    def _time_scale(self) -> float:
        """Roughly the observations over which it changes or forgets its start. It sets how long to keep looking."""
        return 0

    def _level(self) -> float:
        """Roughly how many times its noise the values that it settles at are."""
        return 1

    def _longest(self, dtype: Any) -> int:
        """How many observations it can give before its values might overflow."""
        return MAX_OBSERVATIONS
