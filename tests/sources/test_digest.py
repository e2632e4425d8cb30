"""The digest changes when the user's code does, and only then."""

import sys
from functools import partial
from types import ModuleType

import pytest

from gpuwarm.core.options import RunOptions
from gpuwarm.sources.digest import digest as digest_of
from gpuwarm.sources.user import checked_code


def digest(source, **parameters):
    return digest_of(checked_code(source, RunOptions(set=parameters or None))[0])


def test_a_file_with_the_modules_that_it_imports(script, tmp_path):
    (tmp_path / "parts").mkdir()
    for name in ("near.py", "parts/__init__.py", "parts/deep.py", "unused.py"):
        (tmp_path / name).write_text("from . import deep" if "init" in name else "RATE = 1")
    body = "import parts\nreturn [near.RATE]"
    source = script(body, "import near", ", rate=1")
    seen = [digest(source)]
    (tmp_path / "unused.py").write_text("RATE = 2")
    assert digest(script(f"{body}  # A comment.", "import  near\n", ", rate=1"), rate=5) == seen[0]
    for name in ("near.py", "parts/deep.py"):
        (tmp_path / name).write_text("RATE = 2")
        seen.append(digest(source))
    seen.append(digest(script(body, "import near", ", rate=2")))
    assert len(set(seen)) == 4


CODE = """
import numpy as np
RATES = {"arrival": np.ones(2)}
class Queue:
    def serve(self): return 10
def helper(): return Queue().serve()
def make(scale):
    def run(seed, until, servers=3): return [helper() * scale * RATES["arrival"] for _ in range(until)]
    return run
run = make(7)
"""


@pytest.mark.parametrize(
    "edit", [("ones", "zeros"), ("10", "11"), ("=3", "=4"), ("(7)", "(8)"), ("* scale", "+ scale")]
)
def test_an_object_with_what_it_refers_to(edit, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))  # As at a prompt.

    def function(text):
        exec(text, names := {"__name__": "__main__"})
        return names["run"]

    assert digest(function(CODE)) == digest(function(f"\n{CODE}")) != digest(function(CODE.replace(*edit)))
    assert digest(partial(function(CODE), servers=1)) != digest(partial(function(CODE), servers=2))
