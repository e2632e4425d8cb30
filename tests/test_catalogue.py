"""The code against the catalogue of messages: every message is in it once, and is given the parts that it names."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

import gpuwarm
from gpuwarm.core.messages import SECTIONS, catalogue

PACKAGE = Path(gpuwarm.__file__).parent
TREES = {str(path.relative_to(PACKAGE)): ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}
FOLDERS = sorted({name.partition("/")[0] for name in TREES if "/" in name})
ERRORS = {"InputError"} | {
    node.name
    for tree in TREES.values()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef) and "InputError" in map(ast.unparse, node.bases)
}
ADDED_PARTS = {"Message": set(), "within": {"message"}, "reporting": {"reason"}, "warn": {"title"}}
"""The functions that take a message's key, with the parts that they give it themselves."""


def nodes(folder, kind):
    for name, tree in TREES.items():
        if name.startswith(f"{folder}/"):
            yield from ((f"{name}:{node.lineno}", node) for node in ast.walk(tree) if isinstance(node, kind))


def fields(template):
    for _, name, form, _ in Formatter().parse(template):
        if name:
            yield name
            yield from fields(form)


def keys(node):
    """The keys that an argument may be."""
    if isinstance(node, ast.IfExp):
        return keys(node.body) + keys(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def uses(folder):
    for place, call in nodes(folder, ast.Call):
        owner, _, name = ast.unparse(call.func).rpartition(".")
        if call.args and (name in ADDED_PARTS or (name == "of" and owner in ERRORS)):
            given = {keyword.arg for keyword in call.keywords} | ADDED_PARTS.get(name, set())
            yield place, keys(call.args[0]), given


def test_each_key_is_declared_once_and_used():
    files = [tomllib.loads(path.read_text("utf-8")) for path in PACKAGE.rglob("messages.toml")]
    declared = Counter(key for file in files for entries in file.values() for key in entries)
    texts = {node.value for folder in FOLDERS for _, node in nodes(folder, ast.Constant)}
    assert {section for file in files for section in file} <= set(SECTIONS)
    assert [key for key, count in declared.items() if count > 1 or not re.fullmatch(r"[a-z][a-z0-9_]+", key)] == []
    assert [key for key in declared if key not in texts] == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_use_gives_the_parts_of_its_templates(folder):
    for place, used, given in uses(folder):
        entries = [catalogue()[key] for key in used]
        named = {name for entry in entries for text in (entry.cause, *entry.remedies) for name in fields(text)}
        assert not used or None in given or given == {name for name in named if not name.startswith("--")}, place


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_error_is_made_from_bare_text(folder):
    assert [place for place, call in nodes(folder, ast.Call) if ast.unparse(call.func) in ERRORS] == []


@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if folder != "cli"])
def test_no_flag_is_written_out_in_the_code(folder):
    """It would reach a caller in Python as it is."""
    docstrings = {id(node.value) for _, node in nodes(folder, ast.Expr)}
    texts = [(place, node.value) for place, node in nodes(folder, ast.Constant) if id(node) not in docstrings]
    assert [place for place, text in texts if isinstance(text, str) and re.search(r"(?<![{\w-])--[a-z]", text)] == []


def test_no_flag_is_written_out_in_a_template():
    for key, entry in catalogue().items():
        assert not re.search(r"(?<![{\w-])--[a-z]", " ".join([entry.cause, *entry.remedies])), key
