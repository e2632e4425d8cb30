"""How messages are worded for each caller, and what their codes promise."""

import inspect
import json
import pickle
import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm import cli as commands
from gpuwarm.analysis.estimation.options import EstimateOptions
from gpuwarm.api.public import public
from gpuwarm.cli.flags import with_flags
from gpuwarm.core import checks
from gpuwarm.core.messages import Message, as_flag, as_keyword, as_plan_key, as_warnings, catalogue, fill, worded_for
from gpuwarm.core.options import option
from tests.release import pins
from tests.test_catalogue import fields


class Blank(str):
    """A part that suits any format."""

    def __format__(self, form):
        return "x"


def remedies(key):
    entry = catalogue()[key]
    names = {name for text in (entry.cause, *entry.remedies) for name in fields(text)}
    message = Message(key, **{name: Blank() for name in names if not name.startswith("--")})
    return str(message).removeprefix(message.cause)


@pytest.mark.parametrize("command", commands.COMMANDS)
def test_every_remedy_names_only_flags_in_the_commands_help(command):
    flags, function = pins.flags(command), getattr(gw, command, None)
    taken = ["options" if flag == "--option" else flag[2:].replace("-", "_") for flag in flags]
    with worded_for(as_flag, taken, getattr(function, "plan_keys", ())):
        named = {flag for key in catalogue() for flag in re.findall(r"(?<![\w-])--[a-z-]+", remedies(key))}
    assert named <= set(flags)
    assert len(named) > 20 or command not in ("detect", "estimate", "compare", "study")


@pytest.mark.parametrize("name", [name for name in gw.__all__ if hasattr(getattr(gw, name), "options")])
def test_every_remedy_names_only_keywords_of_the_function(name):
    function = getattr(gw, name)
    probe = public(*function.options)(lambda **options: [remedies(key) for key in catalogue()])
    texts = " ".join(probe())
    every = {each.name for name in gw.__all__ for each in getattr(getattr(gw, name), "options", ())}
    named = {first or second for first, second in re.findall(r"`(\w+)`|(?<![\w(])(\w+)=[\"\d{\[A-Z]", texts)}
    assert named & every <= set(inspect.signature(function).parameters)
    assert not re.search(r"(?<![\w-])--[a-z]", texts)


def test_every_option_in_a_template_exists():
    flags = {flag for command in commands.COMMANDS for flag in pins.flags(command)}
    for key, entry in catalogue().items():
        for text in (entry.cause, *entry.remedies):
            assert {as_flag(name[2:], "", {}) for name in fields(text) if name[0] == "-"} <= flags, key


def test_a_remedy_leaves_out_what_the_source_refuses(monkeypatch):
    def fail(*arguments):
        raise gw.InputError.of("data_has_one_scenario")

    monkeypatch.setattr("gpuwarm.analysis.detect.detect_measure", fail)
    frame = {"wait": np.random.default_rng(1).normal(size=(3, 100))}
    with pytest.raises(gw.InputError, match="name a column with `scenario`, or add"):
        gw.detect(frame | {"wait": frame["wait"][0]})
    with pytest.raises(gw.InputError, match="nothing to compare; add another's runs"):
        gw.detect("mm1")


def test_a_sweeps_remedy_names_the_plans_key(cli, tmp_path):
    (tmp_path / "plan.toml").write_text('[[grid]]\nmodel = "mm1"\nreplications = 1')
    assert 'use method = "mser5" on one run' in cli("sweep", tmp_path / "plan.toml", "--out", tmp_path / "x").refusal


@pytest.mark.parametrize(
    ("template", "flags", "keywords"),
    [
        ("{--period:1440}, or {--period:auto}.", "--period 1440, or --period auto.", 'period=1440, or period="auto".'),
        ("leave {--max-memory} out", "leave --max-memory out", "leave `max_memory` out"),
        ("{--set:rho=0.9}", "--set rho=0.9", 'set={"rho": 0.9}'),
        ("{--between:arrive,leave}", "--between arrive,leave", 'between=["arrive", "leave"]'),
        ("{--value:{text}}", "--value 'a=b, --seed 3'", 'value="a=b, --seed 3"'),
        ("{--missing:{number:g}}", "--missing=-999", "missing=-999"),
        ("{--where:x={labels}}", "--where x=1.10 --where x=1e5 --where x=2", 'where={"x": ["1.10", "1e5", 2]}'),
        ("{text}", "a=b, --seed 3", "a=b, --seed 3"),
    ],
)
def test_options_are_spelled_for_the_caller(template, flags, keywords):
    parts = {"text": "a=b, --seed 3", "number": -999.0, "labels": ("1.10", "1e5", "2")}
    assert fill(template, parts) == flags
    with worded_for(as_keyword, None):
        assert fill(template, parts) == keywords


def test_a_plans_key_is_valid_toml_for_one_cell():
    parts = {"name": "event type", "labels": ("start", "end")}
    assert tomllib.loads(as_plan_key("between", "start,end", {})) == {"between": "start,end"}
    assert tomllib.loads(as_plan_key("where", "{name}={labels}", parts)) == {"where": {"event type": ["start", "end"]}}


def test_a_remedy_with_several_conditions_can_be_followed():
    events = np.tile(["arrive", "start", "end"], 200)
    waits = np.where(events == "arrive", 0, np.random.default_rng(1).exponential(size=600))
    frame = pd.DataFrame({"time": np.arange(600.0), "event": events, "wait": waits})
    with pytest.raises(gw.InputError, match=re.escape('give where={"event": ["start", "end"]}, or missing="none"')):
        gw.detect(frame, value="wait")
    assert gw.detect(frame, value="wait", where={"event": ["start", "end"]}).observations == 400


@pytest.mark.parametrize("name", ["my --seed 3.csv", "two  spaces {0}.csv", "队列\u200c.csv"])
def test_a_users_text_is_never_rewritten(name, cli):
    with pytest.raises(gw.InputError) as raised:
        gw.detect(name)
    assert name in str(raised.value) and name in cli("detect", name).refusal


def test_control_characters_do_not_reach_the_terminal(cli):
    assert r"red\x1b[31m\nx.csv" in cli("detect", "red\x1b[31m\nx.csv").refusal
    assert "\x1b" not in cli("detect", "mm1", "--\x1b[31m").refusal


def test_warnings_have_codes_and_those_on_the_answer_come_first(cli):
    result = gw.detect("mm1", method="eickhoff", replications=10, batches=5, seed=1)
    assert result.warning_codes == ("test_is_weak", "option_ignored")
    assert [type(warning) for warning in result.warnings] == [str, str] and "`batches`" in result.warnings[1]
    printed = cli("detect", "mm1", "--method", "eickhoff", "--replications", 10, "--batches", 5, "--json").json
    assert printed["warning_codes"] == list(result.warning_codes) and "--batches" in printed["warnings"][1]
    assert pickle.loads(pickle.dumps(result)).warning_codes == result.warning_codes


def test_a_warning_keeps_its_code_through_a_sweep_and_its_resumption(tmp_path, cli):
    plan = tmp_path / "plan.toml"
    plan.write_text('seed = 1\nexperiments = 2\n[[grid]]\nmodel = "mm1"\nreplications = 2')
    fresh = cli("sweep", plan, "--out", tmp_path / "rows", "--json").json
    resumed = gw.sweep(plan, tmp_path / "rows")
    assert resumed.computed == 0
    assert resumed.warning_codes == resumed.cells[0].warning_codes == ("test_cannot_reject",)
    assert fresh["warning_codes"] == ["test_cannot_reject"] and fresh["warnings"] == list(resumed.warnings)


def test_errors_have_codes(tmp_path):
    with pytest.raises(gw.InputError) as raised:
        gw.sweep({"grid": {"model": "mm1", "replications": 1}}, tmp_path)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert copy.code == raised.value.code == "too_few_replications"
    assert copy.args == raised.value.args and str(copy).startswith("grid 1: eickhoff on mm1: ")
    own = gw.InputError("no beds")
    assert (str(own), own.code) == ("no beds", "other_error")


def test_a_new_option_needs_only_its_declaration(capsys):
    import typer

    @dataclass(frozen=True)
    class Later(EstimateOptions):
        trim_share: float = option(0.1, "What {--quantiles} leaves out.", "S", checks.probability)

    @public(*Later.offered())
    def estimate(**options):
        """Args:

        Returns:
        """
        return Later.among(options).trim_share

    parameter = inspect.signature(estimate).parameters["trim_share"]
    assert (parameter.default, parameter.annotation) == (0.1, float | None)
    assert "trim_share: What `quantiles` leaves out. Default: 0.1." in estimate.__doc__
    app = typer.Typer(rich_markup_mode=None)
    app.command()(with_flags(lambda **options: print(estimate(**options)), estimate.options, (), True))
    for arguments in (["--trim-share", "0.25"], ["--help"]):
        typer.main.get_command(app).main(arguments, standalone_mode=False)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith("0.25") and "--trim-share S What --quantiles leaves out. Default: 0.1." in printed


def test_a_plain_study_imports_only_its_own_method():
    program = "import json, sys; from gpuwarm.cli import run; run(sys.argv[1:]); print(json.dumps(list(sys.modules)))"
    command = [sys.executable, "-c", program, "study", "mm1", "--experiments", "10"]
    modules = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])
    unwanted = r"gpuwarm\.(batch|io|compiler\.tracing|detectors\.(auto|series|coupling|tolerance|distribution\.a))"
    assert "gpuwarm.detectors.distribution.eickhoff" in modules
    assert [name for name in modules if re.match(unwanted, name)] == []


def test_a_users_subclass_of_the_error_keeps_its_own_attributes():
    class Own(gw.InputError):
        def __init__(self, message, **more):
            super().__init__(message)
            self.message = message
            for name, value in more.items():
                setattr(self, name, value)

    assert (Own("no beds", code=7).code, Own("no beds").code) == (7, "other_error")


@pytest.mark.parametrize("off", [0, "", False, None])
def test_any_false_value_leaves_the_curve_out(off):
    assert gw.detect(np.random.default_rng(1).normal(size=(5, 100)), curve=off).curve is None


def test_a_simulators_own_call_of_gpuwarm_takes_no_remedy_away():
    def run(seed, until):
        gw.simulate("mm1", replications=1, observations=4, seed=seed)  # A model refuses `until`.
        return [(0.5, 1.0), (0.7, 2.0)]

    with pytest.raises(gw.InputError, match="fix the length with `until`"):
        gw.detect(run, seed=1, threads=1)


@pytest.mark.parametrize("code", ["period_not_found", "files_read_as_one_run", "merged_cells_filled"])
def test_a_guess_that_changes_what_is_judged_comes_before_the_notes(code):
    note = Message("load_ignored")
    assert as_warnings([note, Message(code, source="a.csv", name="run")])["warning_codes"] == (code, note.code)
