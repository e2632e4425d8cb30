"""Running the user's code: loading its file, keeping its prints off stdout, and reporting its failures."""

import ast
import contextlib
import inspect
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.messages import outside_any_call
from gpuwarm.core.references import is_users_file
from gpuwarm.core.wording import reason

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_PREFIX = "_gpuwarm_simulator_"
_LOCK = threading.RLock()
"""Stdout, the import path and the global random generators belong to the whole process."""
_loading: set[Path] = set()


@dataclass
class Code:
    """The user's function, class or object, with its parameters. One from a file is pickled as its path and name."""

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


def load_code(source: Any, noun: str, forms: str, rank: Callable[[Any], int | None] = lambda _: 0) -> Code:
    """The `Code` for `file.py:name` or an object. Errors call it a `noun`, and describe the accepted `forms`.

    `rank` orders a file's definitions (as `ast` nodes) for suggestions, and gives None for those to leave out.
    """
    if not isinstance(source, str | os.PathLike):
        return Code(_name_of(source), source)
    title = os.fspath(source)
    file, name, path = located(title)
    if not path.is_file():
        raise InputError.of("code_file_missing", file=file or title, noun=noun)
    if name:
        module = visit(path)
        with suppress(AttributeError):
            return Code(title, reduce(getattr, name.split("."), module), path, name)
    ranks: dict[str, int] = {}
    with suppress(SyntaxError, ValueError, OSError):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and (place := rank(node)) is not None:
                ranks[node.name] = place
    if not (names := sorted(ranks, key=ranks.__getitem__)):
        raise InputError.of("code_not_defined", file=file, noun=noun, called=name and f" called {name}", forms=forms)
    if name:
        raise unknown(f"{noun} in {file}:", name, names)
    others = f"it also has {', '.join(names[1:])}" if names[1:] else ""
    raise InputError.of("code_not_named", file=file, first=names[0], others=others)


def located(source: str) -> tuple[str, str, Path]:
    """The file and the name in `file.py:name`, and the file's real path."""
    file, _, name = (source, "", "") if source.endswith(".py") else source.rpartition(":")
    return file, name, Path(os.path.realpath(os.path.expanduser(file)))


def typed(value: Any, parameter: inspect.Parameter | None) -> Any:
    """Text from the command line is read as a Python literal, unless the parameter is meant to be text."""
    is_text = parameter is not None and (isinstance(parameter.default, str) or parameter.annotation in (str, "str"))
    if isinstance(value, str) and not is_text:
        with suppress(ValueError, SyntaxError, TypeError):
            return ast.literal_eval(value.title() if value.lower() in ("true", "false", "none") else value)
        with suppress(ValueError):
            return float(value)
    return value


def _name_of(target: Any) -> str:
    return _name_of(target.func) if isinstance(target, partial) else getattr(target, "__name__", type(target).__name__)


def load(path: Path) -> ModuleType:
    """Run a file as a module, afresh, so that an edit since the last call counts."""
    module = ModuleType(f"{_PREFIX}{path.stem}")
    module.__file__ = str(path)
    with _LOCK:
        if path in _loading:
            raise InputError.of("code_imports_itself", file=path.name)
        arguments = sys.argv
        sys.modules[module.__name__], sys.argv = module, [str(path)]
        _loading.add(path)
        try:
            with user_environment(path), reporting("code_import_failed", file=path.name):
                exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        finally:
            _loading.remove(path)
            sys.argv = arguments
    return module


def visit(path: Path) -> ModuleType:
    """Load a file in the caller's process, then restore the working directory and forget its sibling modules."""
    with _LOCK, chdir("."):
        before = set(sys.modules)
        try:
            return load(path)
        finally:
            # A sibling may be edited before the next call, and another file's siblings may have the same names.
            for name in set(sys.modules) - before - {f"{_PREFIX}{path.stem}"}:
                if Path(getattr(sys.modules[name], "__file__", None) or "").parent == path.parent:
                    del sys.modules[name]


@contextmanager
def own_neighbours(path: Path, kept: dict[str, ModuleType]) -> Iterator[None]:
    """Move the modules and packages that are imported from beside a file into `kept`, and lend them out again.

    So the file goes on with the neighbours that it began with, and no other file, or later edit, gets them.
    """
    with _LOCK:
        hidden = {name: sys.modules[name] for name in kept if name in sys.modules}
        sys.modules.update(kept)
        before = set(sys.modules)
        try:
            yield
        finally:
            new = {name: sys.modules[name] for name in sys.modules.keys() - before}
            tops = {name for name in new.keys() | kept.keys() if _is_beside(name, path.parent)}
            # Compiled code can be loaded only once.
            tops -= {name.partition(".")[0] for name in new if isinstance(_spec(name).loader, ExtensionFileLoader)}
            kept |= {name: module for name, module in new.items() if name.partition(".")[0] in tops}
            for name in kept:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)


def _spec(name: str) -> ModuleSpec:
    return getattr(sys.modules.get(name), "__spec__", None) or ModuleSpec(name, None)


def _is_beside(name: str, folder: Path) -> bool:
    """Whether a loaded module or package was imported from this folder."""
    spec = _spec(name)
    return any(Path(each).parent == folder for each in spec.submodule_search_locations or [spec.origin or ""])


def pickled_with_code(value: Any, target: Any) -> bytes:
    """Pickle `value` with the module of the user's `target`, and if possible the modules beside it, as they are now."""
    home = sys.modules.get(getattr(target.func if isinstance(target, partial) else target, "__module__", ""))
    folder = Path(getattr(home, "__file__", None) or "notebook").absolute().parent
    files = ((module, _spec(name).origin or "") for name, module in list(sys.modules.items()) if "." not in name)
    beside = [x for x, file in files if file.endswith(".py") and is_users_file(file) and Path(file).parent == folder]
    with suppress(Exception):  # Pickling runs the user's code, which may raise anything.
        return _pickled_by_value(value, [home, *beside])
    return _pickled_by_value(value, [home])


def _pickled_by_value(value: Any, modules: list[ModuleType | None]) -> bytes:
    import cloudpickle

    with ExitStack() as undo:
        for module in modules:
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)


@contextmanager
def user_environment(path: Path | None) -> Iterator[None]:
    """Let the user's code import the modules beside its file, and send its stdout, and its children's, to stderr."""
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
def reporting(key: str, /, **parts: Any) -> Iterator[None]:
    """Turn a failure of the user's code into the error `key`, which has a part `reason` besides these."""
    try:
        with outside_any_call():
            yield
    except (Exception, SystemExit) as error:
        raise with_traceback(InputError.of(key, reason=reason(error), **parts), error) from None


def with_traceback(failure: InputError, cause: BaseException, frames_only: bool = False) -> InputError:
    """The failure, with the traceback of its cause as a note, less gpuwarm's own frames."""
    trace = traceback.TracebackException.from_exception(cause)
    if frames_only and trace.__cause__:  # SimPy raises a copy of the exception that ended a process.
        trace = trace.__cause__
    trace.stack[:] = [frame for frame in trace.stack if not frame.filename.startswith((_PACKAGE, contextlib.__file__))]
    lines = ["It was running:\n", *trace.stack.format()] if frames_only else trace.format()
    if trace.stack or not frames_only:
        failure.add_note("".join(lines).rstrip())
    return failure


def numbers(returned: Any, what: str = "", remedy: str = "") -> np.ndarray:
    """What the user's code returned, as a row of float64. `what` names the call."""
    kind = "nothing" if returned is None else f"a {type(returned).__name__}"
    with reporting("returned_array_not_copied", call=what, kind=kind):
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
    raise InputError.of("returned_values_unusable", call=what, kind=kind, remedy=remedy)


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two runs are equal but for rounding, which may depend on an array's length."""
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, rtol=0, atol=1e-9 * np.abs(first).max())


def has_duplicates(runs: Any) -> bool:
    """Whether two of the first 256 runs are identical, among those that vary too much for that to be chance."""
    varied = [run.tobytes() for run in runs[:256] if np.count_nonzero(np.diff(run)) >= min(len(run) // 2, 50) > 8]
    return len(set(varied)) < len(varied)
