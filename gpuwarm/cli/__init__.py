"""The command line. A command is the function of its own name, in `commands` or else in a module of that name."""

import errno
import gc
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any

import typer
import typer.core

import gpuwarm
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import printable

COMMANDS = {
    "study": "The distribution of the truncation point over many experiments.",
    "detect": "One truncation point: how many leading observations to delete.",
    "estimate": "The steady-state mean and quantiles, with confidence intervals.",
    "compare": "The differences between scenarios, after one warm-up for them all.",
    "simulate": "Write a model's observations to a file.",
    "exact": "The true truncation point and transient, from theory.",
    "sweep": "A grid of studies, stored as it runs. The same command resumes.",
    "summary": "A sweep's bias, mean squared error and coverage, with their standard errors.",
    "rank": "A leaderboard of methods, yours too, on processes with a known truth.",
    "reproduce": "The papers' tables and figures, worked out again.",
    "doctor": "Say which back ends are usable, and test each. Exits with 1 if one is present but fails.",
}
_SIZES = ("--experiments", "--replications", "--observations", "--max-observations", "--max-memory")
_OUTPUT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class _Command(typer.core.TyperCommand):
    """Its help shows examples, from the function's docstring, and then the options under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if examples := inspect.getdoc(self.callback):
            with formatter.section("Examples"):
                formatter.write("".join(f"  {line}\n" for line in examples.splitlines()))
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                general = "Arguments" if parameter.param_type_name == "argument" else "Other"
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or general, []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"gpuwarm {gpuwarm.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find when a simulation has warmed up.

    Exit status: 0 done, 2 bad input, 3 no truncation point was found.
    """


def _command(name: str, for_help: bool) -> Callable[..., None]:
    from gpuwarm.cli import commands, flags

    if hasattr(commands, name):
        function = getattr(gpuwarm, name)
        return flags.with_flags(getattr(commands, name), function.options, function.plan_keys, for_help)
    module = import_module(f"gpuwarm.cli.{name}")
    return flags.with_flags(getattr(module, name), getattr(module, "OPTIONS", ()), (), for_help)


def application(arguments: list[str]) -> typer.Typer:
    """The Typer application. Only the command that the arguments ask for is imported."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    wanted = next((argument for argument in arguments if not argument.startswith("-")), None)
    for name, purpose in COMMANDS.items():
        command = _command(name, "--help" in arguments) if name == wanted else lambda: None
        app.command(name, help=purpose, cls=_Command)(command)
    return app


def _show_attachments(error: InputError, arguments: list[str]) -> None:
    """Print what goes with an error's one line: the user's own traceback, or a result that could not be saved."""
    for note in getattr(error, "__notes__", ()):
        typer.echo("\n".join(map(printable, note.split("\n"))), err=True)
    if hasattr(error, "result"):
        from gpuwarm.cli.terminal import show

        show(error.result, "--json" in arguments)


def _out_of_memory(arguments: list[str]) -> Message:
    """Name the sizes that the user chose, since one of them is the cause."""
    given = [flag for flag in _SIZES if any(argument.partition("=")[0] == flag for argument in arguments)]
    return Message("sizes_exceed_memory", flags=given) if given else Message("out_of_memory")


def _discard_output() -> None:
    """Python would otherwise try the failed write again at exit, and print a traceback."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        command = typer.main.get_command(application(arguments))
        return command.main(arguments or ["--help"], "gpuwarm", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except InputError as error:
        message = str(error)
        _show_attachments(error, arguments)
    except MemoryError:
        message = str(_out_of_memory(arguments))
    except OSError as error:
        if error.filename is not None or error.errno not in _OUTPUT_ERRORS:
            raise
        _discard_output()
        message = str(Message("cannot_write", path="the output", reason=error.strerror, remedy="send it elsewhere"))
    except Exception as error:
        # Typer's usage errors, whose class depends on its version.
        if not hasattr(error, "format_message"):
            raise
        command_name = f" {arguments[0]}" if arguments[0] in COMMANDS else ""
        message = f"{error.format_message().rstrip('.')}; see gpuwarm{command_name} --help"
    typer.echo(f"gpuwarm: {printable(message)}", err=True)
    return 2


def main() -> None:
    gc.set_threshold(100_000)  # Looking for cycles among the objects that imports make is a tenth of the start-up.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    gc.freeze()  # And so is the last look, at exit.
    sys.exit(status)
