"""The JSON results of JMH, the Java benchmark harness: a score for each iteration of each fork."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import shortened
from gpuwarm.io.dataset import Reading, Stream, Tag
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.names import fold, tidy
from gpuwarm.io.tables.documents import parse_json
from gpuwarm.io.tables.table import Table

_SETTINGS = ("threads", "jdkVersion", "vmName", "jvmArgs")


def _matches(data: bytes) -> object:
    return re.match(rb"\s*\[?\s*\{", data) and b'"benchmark"' in data and b'"primaryMetric"' in data


def _read(source: str, data: bytes, options: FileOptions) -> Reading:
    document = parse_json(source, data)
    try:
        return _reading(source, document if isinstance(document, list) else [document], options)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError.of("jmh_json_unexpected", source=source, reason=shortened(repr(error))) from None


def _reading(source: str, results: list[dict[str, Any]], options: FileOptions) -> Reading:
    reading = Reading([], "JMH results, a replication for each fork")
    methods = Counter(name.rpartition(".")[2] for name in {result["benchmark"] for result in results})
    keys = list(dict.fromkeys(key for result in results for key in result.get("params", {})))
    for result in results:
        path = tidy(result["benchmark"], 1000).split(".")
        name = path[-1] if methods[path[-1]] == 1 else ".".join(path[-2:])
        tags = _tags(result, keys)
        aliases: tuple[str, ...] = (path[-1], ".".join(path[-2:]), ".".join(path))
        metrics = [(name, aliases, result["primaryMetric"])]
        for title, metric in result.get("secondaryMetrics", {}).items():
            title = tidy(title.lstrip("\N{MIDDLE DOT}"))
            if {fold(title), fold(f"{name} {title}")} & set(map(fold, options.value)):
                metrics.append((f"{name} {title}", (title,), metric))
        for title, own, metric in metrics:
            forks = _forks(source, title, metric)
            labels = [f"fork {at + 1}" for at in range(len(forks))]
            reading.streams.append(Stream(title, labels, forks, None, "tally", tags, own))
        if count := int(result.get("warmupIterations", 0)):
            reading.warnings.append(Message("warmup_not_saved", program="JMH", count=count, remedy="-wi 0 saves all"))
    return reading


def _tags(result: dict[str, Any], keys: list[str]) -> tuple[Tag, ...]:
    """Modes and units give different measures, and settings give scenarios."""
    settings = [(key, result.get(key)) for key in _SETTINGS]
    settings += [(key, result.get("params", {}).get(key)) for key in keys]
    texts = [(key, " ".join(value) if isinstance(value, list) else value) for key, value in settings]
    scenarios = (Tag("") if text is None else Tag(tidy(f"{key} {text}"), tidy(f"{key}={text}")) for key, text in texts)
    return Tag(tidy(result["primaryMetric"].get("scoreUnit", ""))), Tag(tidy(result.get("mode", ""))), *scenarios


def _forks(source: str, name: str, metric: dict[str, Any]) -> list[np.ndarray]:
    """In the mode `sample`, an iteration is a histogram of (time, count), and gives its mean."""
    if "rawDataHistogram" in metric:
        forks = [np.array([_mean(pairs) for pairs in fork]) for fork in metric["rawDataHistogram"]]
    else:
        forks = [np.array(fork, dtype=float) for fork in metric.get("rawData", ())]
    if not forks or any(fork.ndim != 1 for fork in forks):
        raise InputError.of("jmh_no_raw_data", source=source, name=name)
    if not all(np.isfinite(fork).all() for fork in forks):
        raise InputError.of("jmh_score_not_finite", source=source, name=name)
    return forks


def _mean(pairs: list[list[float]]) -> float:
    total = sum(count for _, count in pairs)
    return sum(time * count for time, count in pairs) / total if total else math.nan


def _refuse_summary(table: Table, options: FileOptions) -> Table:
    raise InputError.of("jmh_summary_only", source=table.source)


FORMATS = (
    TextFormat("jmh", _matches, _read),
    TableFormat("jmh", lambda table: table.has("Benchmark", "Mode", "Samples", "Score"), _refuse_summary),
)
