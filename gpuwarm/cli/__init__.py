"""The command line. Each command is the function of its own name in a module of that name."""

import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

import gpuwarm
from gpuwarm.core.errors import InputError

COMMANDS = {
    "study": "The distribution of the truncation point over many experiments.",
    "detect": "One truncation point: how many leading observations to delete.",
    "estimate": "The steady-state mean and quantiles, with confidence intervals.",
    "simulate": "Write a model's observations to a file.",
    "exact": "The true truncation point and transient, from theory.",
    "sweep": "A grid of studies, stored as it runs. The same command resumes.",
    "reproduce": "The papers' tables and figures, worked out again.",
    "doctor": "Say which back ends are usable, and test each. Exits with 1 if one is present but fails.",
}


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


def application(arguments: list[str]) -> typer.Typer:
    """The Typer application. Only the command that the arguments ask for is imported."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    wanted = next((argument for argument in arguments if not argument.startswith("-")), None)
    for name, purpose in COMMANDS.items():
        command = getattr(import_module(f"gpuwarm.cli.{name}"), name) if name == wanted else lambda: None
        app.command(name, help=purpose)(command)
    return app


def _show_attachments(error: InputError, arguments: list[str]) -> None:
    """Print what goes with an error's one line: the user's own traceback, or a result that could not be saved."""
    for note in getattr(error, "__notes__", ()):
        typer.echo(note, err=True)
    if hasattr(error, "result"):
        from gpuwarm.cli.terminal import show

        as_json = "--json" in arguments or hasattr(error.result, "coverage")  # That study has another summary.
        show(error.result, as_json, import_module(f"gpuwarm.cli.{arguments[0]}").summary)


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
        message = "out of memory; lower --max-memory, or use fewer replications or observations"
    except Exception as error:
        # Typer's usage errors, whose class depends on its version.
        if not hasattr(error, "format_message"):
            raise
        command_name = f" {arguments[0]}" if arguments[0] in COMMANDS else ""
        message = f"{error.format_message().rstrip('.')}; see gpuwarm{command_name} --help"
    typer.echo(f"gpuwarm: {' '.join(message.splitlines())}", err=True)
    return 2


def main() -> None:
    gc.set_threshold(100_000)  # Looking for cycles among the objects that imports make is a tenth of the start-up.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    gc.freeze()  # And so is the last look, at exit.
    sys.exit(status)
