"""`gpuwarm reproduce`."""

from collections.abc import Iterator
from typing import Any

from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import print_json, print_rows, progress_bar


@flags.with_flags(
    flags.Flag("out", "DIR", "The folder for index.html. Default: reproduction."),
    flags.Flag(
        "experiments", "N", "At most this many in each study, for a quick look. Default: up to 10,000.", "Simulation"
    ),
    flags.Flag("seed", "N", "From 0 to 2^64 - 1. Default: 1.", "Simulation"),
    *flags.MACHINE,
    flags.JSON,
)
def reproduce(**options: Any) -> None:
    """
    gpuwarm reproduce --experiments 200 --out reproduction
    """
    from gpuwarm import reproduce as reproduction

    as_json = options.pop("json", False)
    with progress_bar() as progress:
        result = reproduction.reproduce(progress=progress, **options)
    if as_json:
        print_json(result)
    else:
        print_rows(_summary(result))


def _summary(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    papers: dict[str, list[bool]] = {}
    for finding in result["findings"]:
        papers.setdefault(finding["paper"], []).append(finding["agrees"])
    for paper, verdicts in papers.items():
        yield paper, f"{sum(verdicts)} of {len(verdicts)} results agree"
    yield "Page", result["page"]
    yield "Run", "{seconds:.0f} s on {backend} ({device}), seed {seed}".format(**result)
