"""Stan's draws: the CSV file of a chain, and the tables that CmdStanPy and R's posterior make of several."""

import os
import re

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.formats.logs import line_groups, table_of, without_cut_line
from gpuwarm.io.names import tidy
from gpuwarm.io.tables.table import Table

_CHAINS = ("chain__", ".chain")
_ORDERS = ("iter__", ".iteration")
_SIGNATURE = re.compile(rb"(#.*\n|\s*\n)*+lp__,")


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    data, warnings = without_cut_line(source, data, b",")
    parts = list(line_groups(data))
    headers = [each.line.strip() for each in parts if each.line.startswith(b"lp__,")]
    if len(set(headers)) > 1:
        raise InputError.of("stan_models_mixed", source=source)
    settings = dict(re.findall(r"(?m)^#\s*(\w+) ?= ?(\S+)", data[: data.index(headers[0])].decode()))
    if settings.get("method", "sample") not in ("sample", "sampling"):
        raise InputError.of("stan_not_a_chain", source=source, method=settings["method"])
    lines, chains, chain = [], [], 0
    for group in parts:
        if group.line.startswith(b"lp__,"):
            chain += 1
        elif not (group.line.isspace() or group.line.startswith(b"#")):
            lines.append(group)
            chains.append(chain - 1.0)
    table = table_of(source, headers[0].decode().split(","), lines, ",")
    # A column of chains marks them as replications even if they have not mixed, which file names would not.
    name = tidy(os.path.basename(source))
    table.append("chain__", np.repeat(chains, [each.lines for each in lines]))
    table.labels[len(table.names) - 1] = [f"{name} {at + 1}" if chain > 1 else name for at in range(chain)]
    table.warnings += [*warnings, *_about_warmup(settings)]
    return _read_table(table, options)


def _about_warmup(settings: dict[str, str]) -> list[Message]:
    """CmdStan calls the number of iterations num_warmup, and RStan calls it warmup."""
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (count.isdigit() and thin.isdigit() and int(count) and int(thin)):
        return []
    if settings.get("save_warmup") not in ("1", "true"):
        return [Message("warmup_not_saved", program="Stan", count=int(count), remedy="")]
    return [Message("stan_warmup_included", count=-(-int(count) // int(thin)))]


def _read_table(table: Table, options: FileOptions) -> Table:
    own = [name for name in table.names if name == "lp__" or not (name.endswith("__") or name[:1] in ".")]
    table.stated = Stated(
        "Stan draws",
        replication=next((name for name in _CHAINS if table.has(name)), None),
        order=next((name for name in _ORDERS if table.has(name)), None),
        ignored=tuple(name for name in table.names if name not in own),
        measures=tuple(own),
        is_complete=True,
    )
    return table


def _has_chains(table: Table) -> bool:
    return any(table.has(*pair) for pair in zip(_CHAINS, _ORDERS, strict=True))


FORMATS = (TextFormat("stan", _SIGNATURE.match, _read), TableFormat("stan", _has_chains, _read_table))
