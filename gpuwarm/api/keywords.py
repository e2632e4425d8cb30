"""The types of the keywords that public functions share. Their meanings and checks are with the options."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypedDict

Path: TypeAlias = str | os.PathLike[str]
Column: TypeAlias = str | int


class MachineKeywords(TypedDict, total=False):
    backend: str | None
    threads: int | None
    max_memory: int | str | None


class RunKeywords(TypedDict, total=False):
    set: Mapping[str, Any] | None
    replications: int | None
    observations: int | None
    max_observations: int | None
    until: float | None
    timeout: float | None
    seed: int | None
    precision: int | None


class FileKeywords(TypedDict, total=False):
    value: Column | Iterable[Column] | None
    replication: Column | None
    time: Column | None
    interval: float | None
    layout: str | None
    aggregate: str | None
    scenario: Column | Iterable[Column] | None
    where: str | Iterable[str] | Mapping[str, Any] | None
    between: str | Iterable[str] | None
    missing: str | float | Iterable[str | float] | None
    decimal: str | None
    format: str | None


class MethodKeywords(TypedDict, total=False):
    method: str | None
    tolerance: float | None
    period: float | str | None
    test: str | None
    alpha: float | None
    ratio: int | str | None
    cautious: bool | None
    safety: float | None
    crossings: int | None
    batch_size: int | None
    batches: int | None
    shuffles: int | None
    window: int | None
    load: float | None
    variability: float | None


class OutputKeywords(TypedDict, total=False):
    out: Path | None
    plot: Path | None
    plot_kind: str | Iterable[str] | None
    report: Path | None


class Keywords(OutputKeywords, MachineKeywords, MethodKeywords, FileKeywords, RunKeywords, total=False):
    """What every function takes that looks for a warm-up."""
