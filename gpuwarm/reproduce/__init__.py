"""The tables and figures of the five papers, worked out again and put on one page."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpuwarm import backends
from gpuwarm.core.errors import InputError
from gpuwarm.core.files import checked_output
from gpuwarm.core.messages import Option
from gpuwarm.core.options import MachineOptions, Options, count, option
from gpuwarm.core.values import FORMAT_VERSION
from gpuwarm.report.page import Page
from gpuwarm.reproduce import deletion, paper2002, paper2003, paper2005, paper2007, single_run
from gpuwarm.reproduce.findings import RULES, Chapter
from gpuwarm.reproduce.lab import Lab

CHAPTERS = ((paper2002, 12), (paper2003, 6), (paper2005, 12), (paper2007, 50), (single_run, 12), (deletion, 8))
"""Each with its rough share of the work, in percent."""


@dataclass(frozen=True)
class ReproduceOptions(Options):
    heading = "Reproduction"

    out: str = option("reproduction", "The folder for index.html.", "DIR")
    experiments: int | None = option(
        None,
        "At most this many in each study, for a quick look. Default: up to 10,000.",
        "N",
        count(minimum=5, hint="a spread needs a few"),
    )
    seed: int = option(1, "From 0 to 2^64 - 1.", "N", count(2**64 - 1, 0))


def reproduce(progress: Callable[[float], None] | None = None, **options: Any) -> dict[str, Any]:
    """Write `index.html`, and return what `--json` prints. It takes `ReproduceOptions` and `MachineOptions`."""
    own, machine = ReproduceOptions.among(options), MachineOptions.among(options)
    backend, experiments = backends.select(machine.backend, machine.threads), own.experiments
    lab, path, began = Lab(own.seed, experiments, machine.given()), _page_path(own.out), time.perf_counter()

    chapters, done = [], 0
    for module, share in CHAPTERS:

        def report(fraction: float, done: int = done, share: int = share) -> None:
            if progress:
                progress((done + share * fraction) / 100)

        chapters.append(module.chapter(replace(lab, progress=report)))
        done += share
    run = f"{backend.name} ({backend.device}), seed {lab.seed}"
    _page(chapters, run, experiments).write(path)
    return {
        "format_version": FORMAT_VERSION,
        "page": str(path),
        "backend": backend.name,
        "device": backend.device,
        "seed": lab.seed,
        "experiments": experiments,
        "seconds": time.perf_counter() - began,
        "findings": [{"paper": c.title, **vars(finding)} for c in chapters for finding in c.findings],
        "readings": [{"paper": c.title, **vars(reading)} for c in chapters for reading in c.readings],
    }


def _page_path(out: str) -> Path:
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.of("page_folder_not_made", path=out, reason=error.strerror) from None
    return checked_output(Option("out"), folder / "index.html", [".html"])


def _page(chapters: list[Chapter], run: str, experiments: int | None) -> Page:
    page = Page("Five papers on the initial transient, reproduced", f"Computed on {run}.")
    if experiments:
        page.callout(f"No study here has more than {experiments:,} experiments, so verdicts may be noise.", "warning")
    counts = [(c.title, sum(f.agrees for f in c.findings), sum(not f.agrees for f in c.findings)) for c in chapters]
    agree, disagree = sum(row[1] for row in counts), sum(row[2] for row in counts)
    page.callout(
        "The methods run as published, with our own choices where a paper is silent. None is tuned to a printed value.",
        "note",
        f"{agree} of {agree + disagree} published results are met, and {disagree} are not",
    )
    page.table(("Paper", "Agree", "Disagree"), counts)
    readings = [reading.agrees for chapter in chapters for reading in chapter.readings]
    page.paragraph(
        f"Counted apart: {sum(readings)} of {len(readings)} results agree under readings of our own, which depart from "
        "what the papers print. Each stands beside the method as printed."
    )
    page.facts(RULES)
    page.paragraph("Values such as 99 (97 to 101) are a median with the 5% and 95% points; ± is a 95% interval.")
    for chapter in chapters:
        page.include(chapter)
    page.heading("Every disagreement")
    for chapter in chapters:
        if rows := [(f.subject, f.published, f.computed) for f in chapter.findings if not f.agrees]:
            page.heading(chapter.title, 3)
            page.table(("", "Published", "Computed"), rows)
    return page
