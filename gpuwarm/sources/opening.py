"""Works out what a SOURCE is: a model, the user's simulator, or data."""

import os
import re
from typing import Any

from gpuwarm import models
from gpuwarm.core.errors import unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import forget_source
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.data import open_data
from gpuwarm.sources.inputs import Inputs
from gpuwarm.sources.model import open_model


def open_inputs(
    source: Any, run: RunOptions, files: FileOptions, replications: int, threads: int | None, study: bool = False
) -> Inputs:
    """`replications` is how many to simulate: the user's number, or else the method's.

    `study` says that many experiments will be run, and not just the first.
    """
    forget_source()
    if isinstance(source, list | tuple) and len(source) == 1 and isinstance(source[0], str | os.PathLike):
        source = source[0]
    if _is_model(source):
        return open_model(source, run, files, replications)
    if _is_simulator(source):
        from gpuwarm.sources.user import open_simulator

        return open_simulator(source, run, files, replications, threads, study)
    run.refuse("a model or a simulator, and this source is data", "leave it out", "set", "until")
    return open_data(source, files, run.replications, threads)


def _is_model(source: Any) -> bool:
    if not isinstance(source, str):
        return models.is_model(source)
    if source.lower().replace("_", "-") in models.catalogue():
        return True
    if re.fullmatch(r"[\w-]*", source) and not os.path.exists(source):
        raise unknown("model, file or folder", source, models.catalogue())
    return False


def _is_simulator(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return bool(re.search(r"\.py(:[\w.]*)?$", os.fspath(source)))
    return callable(source) or (hasattr(type(source), "init") and hasattr(type(source), "step"))
