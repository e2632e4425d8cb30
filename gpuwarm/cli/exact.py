"""`gpuwarm exact`."""

from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.analysis.exact import ExactOptions
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import show
from gpuwarm.core.options import RunOptions


@flags.with_flags(
    *flags.group(ExactOptions), *flags.group(RunOptions, "set", set="A parameter of the model; repeatable."), flags.JSON
)
def exact(model: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name.")], **options: Any) -> None:
    """
    gpuwarm exact mm1 --set rho=0.9 --tolerance 0.01 --at 1,10,100
    """
    as_json = options.pop("json", False)
    show(gpuwarm.exact(model, **options), as_json)
