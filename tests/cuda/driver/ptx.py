"""Translates a module of PTX to C. Each function becomes a C function, and each register a local variable."""

import re
from dataclasses import dataclass

from tests.cuda.driver import instructions
from tests.cuda.driver.instructions import bits_of, c_name, split_operands, width

_IGNORED = re.compile(r"//[^\n]*|/\*.*?\*/|^\s*\.(?:version|target|address_size|file|loc)\b[^\n]*", re.DOTALL | re.M)
_FUNCTION = re.compile(
    r"(?:\.\w+\s+)*?\.(?P<kind>entry|func)\s*(?P<results>\([^)]*\))?\s*(?P<name>[\w$]+)\s*(?P<parameters>\([^)]*\))?"
    r"(?P<directives>[^{;]*)(?P<opening>[{;])"
)
_VARIABLE = re.compile(
    r"\.[usbf](?P<bits>8|16|32|64)\s+(?:\.\w+\s+(?:\d+\s+)?)*(?P<name>[\w$%]+)\s*(?:\[(?P<length>\d*)\])?"
    r"\s*(?:=\s*(?P<values>.*))?$",
    re.DOTALL,
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+)\s*:(?!:)|(?P<statement>[^;]*);)")
_NOT_BLANK = re.compile(r"\S")


@dataclass
class Item:
    """A function, a prototype or a variable at the top level of a module."""

    name: str
    text: str


def items(ptx):
    text, position = _IGNORED.sub("", ptx), 0
    while start := _NOT_BLANK.search(text, position):
        if head := _FUNCTION.match(text, start.start()):
            position = head.end() if head["opening"] == ";" else _end_of_body(text, head.end())
            yield Item(head["name"], text[start.start() : position])
        else:
            position = text.index(";", start.start()) + 1
            declaration = text[start.start() : position]
            yield Item(_VARIABLE.search(declaration[:-1])["name"], declaration)


def _end_of_body(text, position):
    depth = 1
    for brace in re.compile("[{}]").finditer(text, position):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    raise ValueError("a function of the PTX does not end")


def to_c(ptx):
    return _Module(ptx).code


class _Module:
    def __init__(self, ptx):
        self._shared_bytes, self._kernels = 0, {}
        code = "\n".join(map(self._item, items(ptx)))
        # Dynamic shared memory follows the static, whose size is known only now.
        lines = ['#include "prelude.h"', f"enum {{ static_shared_bytes = {self._shared_bytes} }};", code]
        for name, max_threads in self._kernels.items():
            fields = c_name(name), int("collective(" in code), max_threads, "static_shared_bytes"
            lines.append(f"const Kernel kernel_{name} = {{{', '.join(map(str, fields))}}};")
        self.code = "\n".join(lines)

    def _item(self, item):
        head = _FUNCTION.match(item.text)
        if not head:
            return self._declaration(item.text[:-1], "static ")
        signature = f"static void {c_name(item.name)}(u8** parameters)"
        if head["opening"] == ";":
            external = f' {{ fault("a call of {item.name}", 0); }}'  # Such as vprintf or __assertfail.
            return signature + (external if item.text.startswith(".extern") else ";")
        if head["kind"] == "entry":
            bound = re.search(r"\.maxntid\s+(\d+)", head["directives"])
            self._kernels[item.name] = bound[1] if bound else 1024
        declared = [x for group in head.group("results", "parameters") for x in split_operands((group or "()")[1:-1])]
        names = [c_name(_VARIABLE.search(parameter)["name"]) for parameter in declared]
        bindings = [f"u8* {name} = parameters[{index}];" for index, name in enumerate(names)]
        return "\n".join([f"{signature} {{", "u8 carry;", *bindings, *self._body(item.text[head.end() :])])

    def _body(self, text):
        for match in _STATEMENT.finditer(text):
            statement = (match["statement"] or "").strip()
            if match["brace"]:
                yield match["brace"]
            elif match["label"]:
                yield f"{c_name(match['label'])}:;"
            elif statement.startswith(".reg"):
                yield _registers(statement)
            elif statement.startswith("."):
                yield "" if statement.startswith(".pragma") else self._declaration(statement)
            elif statement:
                yield instructions.translate(statement)

    def _declaration(self, text, storage=""):
        variable = _VARIABLE.search(text)
        name, bits, length = c_name(variable["name"]), int(variable["bits"]), int(variable["length"] or 1)
        if ".shared" not in text:
            values = variable["values"] and ", ".join(map(bits_of, split_operands(variable["values"].strip("{} \n"))))
            return f"{storage}_Alignas(32) u{bits} {name}[{length}]{f' = {{{values}}}' if values else ''};"
        if ".extern" in text:
            return f"enum {{ {name} = static_shared_bytes }};"
        offset = self._shared_bytes
        self._shared_bytes += -(-length * bits // 128) * 16
        return f"enum {{ {name} = {offset} }};"


def _registers(statement):
    """`%r<3>` declares %r0, %r1 and %r2."""
    kind, declared = re.fullmatch(r"\.reg\s*\.(\w+)\s+(.*)", statement, re.DOTALL).groups()
    names = []
    for name in split_operands(declared):
        prefix, _, count = name.removesuffix(">").partition("<")
        names += [f"{prefix}{number}" for number in range(int(count))] if count else [name]
    return f"u{32 if kind == 'f16x2' else width(kind)} {', '.join(map(c_name, names))};"
