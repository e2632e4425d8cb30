"""Makes flags from the options' declarations. Values stay text here, since the options check them."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any

import typer

from gpuwarm.core.messages import as_flag, fill, worded_for
from gpuwarm.core.options import Declared

JSON = Declared("json", "Print one JSON object instead of the summary.")


def with_flags(
    command: Callable[..., None], options: Sequence[Declared], plan_keys: Collection[str], for_help: bool
) -> Callable[..., None]:
    """A command that takes `**options`, with a flag for each that it does not name. It gets only those given."""
    own = {name: p for name, p in inspect.signature(command).parameters.items() if p.kind != p.VAR_KEYWORD}
    parameters = own | {each.name: _parameter(each, for_help) for each in (*options, JSON) if each.name not in own}

    def call(**values: Any) -> None:
        with worded_for(as_flag, parameters, plan_keys):
            command(**{key: value for key, value in values.items() if value not in (None, False)})

    call.__name__, call.__doc__ = command.__name__, command.__doc__
    call.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    call.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return call


def _parameter(option: Declared, for_help: bool) -> inspect.Parameter:
    kind = bool if option.metavar is None else list[str] | None if option.repeats else str | None
    note = f" {option.note(option.name)}" if option.note and for_help else ""
    flag = typer.Option(
        as_flag(option.name, "", {}),
        metavar=option.metavar,
        help=fill(option.meaning, {}) + " Repeatable." * option.repeats + note,
        show_default=False,
        rich_help_panel=option.heading,
    )
    default, annotation = False if kind is bool else None, Annotated[kind, flag]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
