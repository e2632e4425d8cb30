"""`gpuwarm reproduce`."""

from collections.abc import Iterator
from typing import Any

from gpuwarm import reproduce as reproduction
from gpuwarm.cli.terminal import print_json, print_rows, progress_bar
from gpuwarm.core.options import MachineOptions

OPTIONS = [*reproduction.ReproduceOptions.offered(), *MachineOptions.offered()]


def reproduce(**options: Any) -> None:
    """
    gpuwarm reproduce --experiments 200 --out reproduction
    """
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
    verdicts = [reading["agrees"] for reading in result["readings"]]
    yield "Our own readings, counted apart", f"{sum(verdicts)} of {len(verdicts)} results agree"
    yield "Page", result["page"]
    yield "Run", "{seconds:.0f} s on {backend} ({device}), seed {seed}".format(**result)
