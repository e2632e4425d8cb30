"""Compiles the kernels through the real CuPy and NVRTC, which needs no GPU."""

import io
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np

from gpuwarm import models
from gpuwarm.backends.cuda import kernels
from gpuwarm.backends.cuda.backend import MERGE_ITEMS, TILES

ARCHITECTURES = ("75", "80", "86", "89", "90", "100", "120")


def built_in_models():
    return [*map(models.model, models.catalogue()), models.model("mm1", output="population")]


def _model_types(dtype):
    return sorted({kernels.model_type(model._kernel(dtype)) for model in built_in_models()})


def fused_instances():
    """Every built-in model at the size that leaves it fewest registers, and M/M/1 at the sizes that are special."""
    names = []
    for dtype, tightest, special in ((np.dtype("f"), 100, (2, 33, 101, 128)), (np.dtype("d"), 64, (2, 33))):
        queue = kernels.model_type(models.model("mm1")._kernel(dtype))
        names += [kernels.instance("record", model, dtype, tightest, True) for model in _model_types(dtype)]
        names += [kernels.instance("record", queue, dtype, p, True) for p in special]
        names += [kernels.instance("record", queue, dtype, tightest, False)]
    return names


def instances():
    """Every other template instance that the back end can ask for, with the built-in models at their defaults."""
    names = [kernels.instance("widen", "float"), kernels.instance("join_statistics", "double")]
    names += [kernels.instance(kernel, "int") for kernel in ("assign_pages", "retire_slots")]
    for dtype in map(np.dtype, "fd"):
        names += [kernels.instance("simulate", model, dtype) for model in _model_types(dtype)]
        names += [kernels.instance("sort_tiles", dtype, *shape) for shape in TILES]
        names += [kernels.instance("merge_runs", dtype, MERGE_ITEMS)]
        for kernel in ("accumulate", "average", "sum_leaves", "tally_sums", "tally_counts", "score_sums"):
            names += [kernels.instance(kernel, dtype)]
        for kernel in ("compare_means", "count_rejections", "partial_statistics"):
            names += [kernels.instance(kernel, dtype, team) for team in (kernels.WARP, kernels.THREADS)]
    return names


@dataclass
class Compiled:
    code: bytes
    """A cubin, or PTX."""
    log: str

    def figure(self, pattern):
        return sum(int(found) for found in re.findall(rf"(\d+) {pattern}", self.log))

    registers = property(lambda self: self.figure("registers"))
    shared = property(lambda self: self.figure("bytes smem"))
    spilled = property(lambda self: self.figure("bytes (?:spill|stack frame)"))


def compile_code(code, names, architecture, options=kernels.OPTIONS, ptx=False, cupy_headers=False):
    """Takes the way that `RawModule` does, up to the point where the driver would load the result."""
    from cupy._core.core import compile_with_cache
    from cupy.cuda import compiler

    loaded, log = [], io.StringIO()

    class Module(compiler.function.Module):
        def load(self, code):
            loaded.append(code)

        def _set_mapping(self, mapping):
            assert set(mapping or ()) == set(names or ())

    with (
        mock.patch.dict(os.environ, CUPY_CACHE_IN_MEMORY="1"),
        mock.patch.object(compiler, "_use_ptx", ptx),
        mock.patch.object(compiler, "function", mock.Mock(Module=Module)),
        mock.patch.object(
            compiler, "_get_arch_for_options_for_nvrtc", compiler._get_arch_for_options_for_nvrtc.__wrapped__
        ),
    ):
        options = (*options, "--ptxas-options=-v")
        compile_with_cache(
            code, options, arch=architecture, prepend_cupy_headers=cupy_headers, name_expressions=names, log_stream=log
        )
    return Compiled(loaded[0], log.getvalue())


def compile_instance(name, architecture, ptx=False):
    return compile_code(kernels.source(name), (name,), architecture, ptx=ptx)


def cuobjdump():
    """Its path, from NVIDIA's wheel or else a toolkit. It looks for nvdisasm beside itself or on the PATH."""
    wheels = find_spec("nvidia")
    folders = [*(wheels.submodule_search_locations if wheels else ())]
    found = [path for folder in folders for path in Path(folder).glob("*/bin/cuobjdump*")]
    return found[0] if found else shutil.which("cuobjdump")


def sass(compiled):
    """Each instruction's text, by address."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(compiled.code + b"\0")  # CuPy drops the last byte.
        tool = Path(cuobjdump())
        environment = os.environ | {"PATH": f"{tool.parent}{os.pathsep}{os.environ['PATH']}"}
        listing = subprocess.check_output([tool, "-sass", path], text=True, env=environment)
    return {int(at, 16): text.strip() for at, text in re.findall(r"/\*([0-9a-f]{4,})\*/\s+([^;]+);", listing)}
