"""The loader, the time limit and the pool, with code that is not a simulator."""

from contextlib import closing
from dataclasses import dataclass

import pytest

import gpuwarm as gw
from gpuwarm.sources.timeouts import guarded
from gpuwarm.sources.usercode import Code, load_code
from gpuwarm.sources.workers import Pool

RULES = """
import os, time
class Other: ...
def rule(x):
    if x == "hang": time.sleep(100)
    if x == "exit": os._exit(7)
    return 12 // x
"""


@dataclass
class Rule:
    code: Code
    timeout: float | None = 0.5

    def __call__(self, x):
        with guarded(self.code, self.timeout, self.describe(x)):
            return self.code.resolve()(x)

    def describe(self, x):
        return f"x={x}"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    return tmp_path / "rules.py"


def test_errors_use_the_callers_noun(file):
    (empty := file.with_name("empty.py")).touch()
    for source, words in [
        (file, "rules.py:Other; it also has rule"),
        (f"{file}:rul", "unknown rule in .* did you mean rule"),
        (f"{empty}:rule", r"defines no rule called rule; it needs a function\(x\)"),
        ("absent.py:rule", "give a rule as"),
    ]:
        with pytest.raises(gw.InputError, match=words):
            load_code(source, "rule", "a function(x)")


def test_a_pool_runs_any_callable_and_names_the_call_that_failed(file):
    with closing(Pool.of(Rule(load_code(f"{file}:rule", "rule", "")), 2)) as pool:
        assert list(pool.run([[(1,), (2,)], [(3,)], [(4,)]])) == [12, 6, 4, 3]
        for x, code in (0, "code_failed"), ("hang", "code_timed_out"), ("exit", "worker_process_died"):
            with pytest.raises(gw.InputError, match=f"with x={x}") as caught:
                list(pool.run([[(1,), (x,)]]))
            assert caught.value.code == code
