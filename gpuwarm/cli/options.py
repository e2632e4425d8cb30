"""Makes flags from the fields of the options' dataclasses. Values stay text here: the options check them."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, NamedTuple

import typer

from gpuwarm import detectors
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import MachineOptions, Options, OutputOptions, RunOptions


class Flag(NamedTuple):
    name: str
    metavar: str | None
    """None for a switch."""
    help: str
    heading: str = OutputOptions.heading
    repeats: bool = False


def group(options: type[Options], *names: str, **meanings: str) -> list[Flag]:
    """The flags of a group, or only those named. A keyword gives a flag another help text for one command."""
    return [
        Flag(
            each.name,
            None if each.default is False else each.metadata["metavar"],
            meanings.get(each.name, each.metadata["meaning"]),
            options.heading,
            each.metadata["repeats"],
        )
        for each in fields(options)
        if not names or each.name in names
    ]


JSON = Flag("json", None, "Print one JSON object instead of the summary.")
CURVE = Flag("curve", None, "Add the curve behind the decision to the JSON.")
SCHEDULER = Flag(
    "scheduler", "ADDRESS", "Run on a Dask cluster; local starts one on this machine.", MachineOptions.heading
)
MACHINE = group(MachineOptions)


def method_flags(command: str) -> list[Flag]:
    """`--method`, and a flag for each option of any detector. Those of the command's default method come first."""
    default, heading = detectors.default(command), "Method"
    flags = [Flag("method", "NAME", f"{', '.join(detectors.catalogue())}. Default: {default.name}.", heading)]
    for name, owners in sorted(detectors.owners().items(), key=lambda item: default not in item[1]):
        field = next(field for field in fields(owners[0]) if field.name == name)
        flags.append(
            Flag(name, None if field.default is False else field.metadata["metavar"], detectors.meaning(name), heading)
        )
    return flags


def shared(command: str, **meanings: str) -> list[Flag]:
    """The flags of every command that looks for a warm-up."""
    return [
        *group(FileOptions, **meanings),
        *group(RunOptions, **meanings),
        *method_flags(command),
        JSON,
        *group(OutputOptions, **meanings),
        *MACHINE,
    ]


def with_flags(*flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add flags to a command that takes `**options`. It is passed only those that the user gave.

    The command's docstring holds the examples that `--help` shows.
    """

    flags = tuple({flag.name: flag for flag in flags}.values())  # A flag that is listed twice keeps its first place.

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters = own + [_parameter(flag) for flag in flags]
        names = {flag.name for flag in flags}

        def call(**values: Any) -> None:
            given = {key: value for key, value in values.items() if key not in names or value not in (None, False)}
            if "set" in given:
                given["set"] = _assignments(given["set"])
            command(**given)

        call.__name__, call.__doc__ = command.__name__, command.__doc__
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return call

    return decorate


def _parameter(flag: Flag) -> inspect.Parameter:
    kind = bool if flag.metavar is None else list[str] | None if flag.repeats else str | None
    option = typer.Option(
        f"--{flag.name.replace('_', '-')}",
        metavar=flag.metavar,
        help=flag.help,
        show_default=False,
        rich_help_panel=flag.heading,
    )
    default = False if flag.metavar is None else None
    return inspect.Parameter(
        flag.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _assignments(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"--set needs KEY=VALUE, got {text}; write it like --set rho=0.9")
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts)}
