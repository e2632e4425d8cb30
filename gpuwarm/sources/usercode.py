"""Running the user's code: loading its file, keeping its prints off stdout, and reporting its failures."""

import contextlib
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_PREFIX = "_gpuwarm_simulator_"
_LOCK = threading.RLock()
"""Stdout, the import path and the global random generators belong to the whole process."""
_loading: set[Path] = set()


@dataclass
class Code:
    """A function or a model with its parameters. One from a file travels to other processes as its path and name."""

    title: str
    target: Any = None
    path: Path | None = None
    name: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"target": None} if self.path else {})

    @property
    def description(self) -> str:
        return self.describe_call() if self.parameters else self.title

    def describe_call(self, *arguments: str) -> str:
        settings = (f"{key}={value!r}" for key, value in self.parameters.items())
        return f"{self.title}({', '.join([*arguments, *settings])})"

    def resolve(self) -> Any:
        if self.target is None and self.path:
            self.target = reduce(getattr, self.name.split("."), load(self.path))
        return self.target


def load(path: Path) -> ModuleType:
    """Run a file as a module, afresh, so that an edit since the last call counts."""
    module = ModuleType(f"{_PREFIX}{path.stem}")
    module.__file__ = str(path)
    with _LOCK:
        if path in _loading:
            raise InputError(
                f'{path.name} runs gpuwarm on itself when imported; put that under if __name__ == "__main__"'
            )
        arguments = sys.argv
        sys.modules[module.__name__], sys.argv = module, [str(path)]
        _loading.add(path)
        try:
            with surroundings(path), reporting(f"{path.name} could not be imported"):
                exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        finally:
            _loading.remove(path)
            sys.argv = arguments
    return module


def visit(path: Path) -> ModuleType:
    """Load a file in the user's own process, and leave that as it was."""
    with _LOCK, chdir("."):
        before = set(sys.modules)
        try:
            return load(path)
        finally:
            # The modules beside it may be edited too, and another simulator's may have the same names.
            for name in set(sys.modules) - before - {f"{_PREFIX}{path.stem}"}:
                if Path(getattr(sys.modules[name], "__file__", None) or "").parent == path.parent:
                    del sys.modules[name]


@contextmanager
def surroundings(path: Path | None) -> Iterator[None]:
    """Modules beside the file can be imported, and whatever is printed goes to stderr, even by a child process."""
    with _LOCK, ExitStack() as undo:
        with suppress(OSError, AttributeError, ValueError):  # There may be no console.
            sys.stdout.flush()
            stdout = os.dup(1)
            undo.callback(os.close, stdout)
            os.dup2(2, 1)
            undo.callback(os.dup2, stdout, 1)
            undo.callback(sys.stdout.flush)
        if path:
            undo.callback(setattr, sys, "path", sys.path)
            sys.path = [str(path.parent), *sys.path]
        with redirect_stdout(sys.stderr):
            yield


@contextmanager
def reporting(what: str) -> Iterator[None]:
    """Turn a failure into an `InputError` whose note is the traceback of the user's own frames."""
    try:
        yield
    except (Exception, SystemExit) as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
        raise explained(InputError(f"{what}: {reason[:300]}"), error) from None


def explained(failure: InputError, cause: BaseException, frames_only: bool = False) -> InputError:
    """The failure, with the traceback of its cause as a note. That leaves out gpuwarm's own frames."""
    trace = traceback.TracebackException.from_exception(cause)
    if frames_only and trace.__cause__:  # SimPy raises a copy of the exception that ended a process.
        trace = trace.__cause__
    trace.stack[:] = [frame for frame in trace.stack if not frame.filename.startswith((_PACKAGE, contextlib.__file__))]
    lines = ["It was running:\n", *trace.stack.format()] if frames_only else trace.format()
    if trace.stack or not frames_only:
        failure.add_note("".join(lines).rstrip())
    return failure


def numbers(returned: Any, what: str, remedy: str) -> np.ndarray:
    """What the user's code returned, as a row of float64. `what` names the call."""
    kind = "nothing" if returned is None else f"a {type(returned).__name__}"
    with reporting(f"{what} returned {kind} that could not be copied to the host"):
        returned = on_host(returned)
    try:
        values = np.asarray(returned)
        if values.ndim and values.dtype.kind in "biufO":
            checks.exact_as_float(f"the output of {what}", values)
            values = values.astype(np.float64, copy=False)
            if np.ma.is_masked(returned):
                values = np.where(returned.mask, np.nan, values)
            if values.ndim == 1 or values.size == max(values.shape):
                return values.ravel()
            kind += f" of shape {values.shape}"
        elif values.ndim:
            kind += " of values that are not real numbers"
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        kind += " of values that are not single numbers"
    raise InputError(f"{what} returned {kind}; {remedy}")


def ignored_seed(title: str, argument: str, alike: bool) -> str:
    """The warning for replications that are alike, or else for ones that cannot be repeated."""
    symptom = "gave identical replications, which are no more evidence than one" if alike else "cannot be repeated"
    return f"{title} {symptom}: it seems to ignore its {argument}; draw every random number from that"


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two runs are equal but for rounding, which may depend on an array's length."""
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, rtol=0, atol=1e-9 * np.abs(first).max())


def has_twins(runs: Any) -> bool:
    """Whether two of the first rows are the same, although they vary too much for that to be chance."""
    varied = [run.tobytes() for run in runs[:256] if np.count_nonzero(np.diff(run)) >= min(len(run) // 2, 50) > 8]
    return len(set(varied)) < len(varied)
