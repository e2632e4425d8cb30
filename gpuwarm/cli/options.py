"""The flags that several commands share. Values stay text here: the public functions check them."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, NamedTuple

import typer

from gpuwarm import detectors
from gpuwarm.core.errors import InputError


class Flag(NamedTuple):
    name: str
    metavar: str | None
    """None for a switch."""
    help: str
    repeats: bool = False


SET = Flag("set", "KEY=VALUE", "A model's parameter; repeatable.", repeats=True)
SEED = Flag("seed", "N", "From 0 to 2^64 - 1. Default: fresh and reported; for data, 0.")
JSON = Flag("json", None, "Print one JSON object instead of the summary.")
SCHEDULER = Flag("scheduler", "ADDRESS", "Run on a Dask cluster; local starts one on this machine.")
LENGTHS = (
    Flag("replications", "P", "Replications in each experiment. Default: 100, or what the method needs."),
    Flag("observations", "N", "The run length, for methods that take a fixed data set."),
    Flag("max_observations", "N", "Where a sequential method gives up."),
)
FILES = (
    Flag("value", "COLUMN", "The column or columns to judge, separated by commas."),
    Flag("replication", "COLUMN", "The column that tells replications apart."),
    Flag("time", "COLUMN", "The column of model times."),
    Flag("interval", "WIDTH", "Make one observation of each time interval of this width."),
    Flag("layout", "NAME", "wide, transposed, long or single, where the layout cannot be told."),
    Flag("aggregate", "HOW", "What an interval gives: mean, rate or time-average."),
)
MACHINE = (
    Flag("backend", "NAME", "auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level."),
    Flag("threads", "N", "CPU threads. Default: all cores."),
    Flag("max_memory", "SIZE", "The memory to work in, such as 500MB. It never changes a result."),
)
PRECISION = Flag("precision", "32|64", "The floating-point width of a built-in model. Default: 32.")
PLOT = Flag("plot", "FILE", "Draw the result: .png, .svg or .pdf.")
PLOT_KIND = Flag("plot_kind", "KINDS", "Any of fan,heatmap,curve,welch; for a study, histogram,cdf.")
REPORT = Flag("report", "FILE", "Write a self-contained HTML page.")


def method_flags(default: str) -> list[Flag]:
    """`--method`, and a flag for each parameter of any detector."""
    flags = [Flag("method", "NAME", f"{', '.join(detectors.catalogue())}. Default: {default}.")]
    for name, owners in detectors.owners().items():
        users: dict[Any, list[str]] = {}
        for owner in owners:
            field = next(field for field in fields(owner) if field.name == name)
            users.setdefault(field.default, []).append(owner.name)
        switch = field.default is False
        notes = "; ".join(
            ("" if value is None or switch else f"{value} ") + f"for {', '.join(names)}"
            for value, names in users.items()
        )
        flags.append(Flag(name, None if switch else "X", f"{field.metadata['meaning']} ({notes})"))
    return flags


def with_flags(*flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add flags to a command that takes `**options`. It is passed only those that the user gave."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters = own + [_parameter(flag) for flag in flags]
        names = {flag.name for flag in flags}

        def call(**values: Any) -> None:
            given = {key: value for key, value in values.items() if key not in names or value not in (None, False)}
            if "set" in given:
                given["set"] = _assignments(given["set"])
            command(**given)

        call.__name__ = command.__name__
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return call

    return decorate


def _parameter(flag: Flag) -> inspect.Parameter:
    kind = bool if flag.metavar is None else list[str] | None if flag.repeats else str | None
    option = typer.Option(f"--{flag.name.replace('_', '-')}", metavar=flag.metavar, help=flag.help, show_default=False)
    default = False if flag.metavar is None else None
    return inspect.Parameter(
        flag.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _assignments(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"--set needs KEY=VALUE, got {text}; write it like --set rho=0.9")
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts)}
