"""A published result beside ours, and the rules that say whether they agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuwarm.report.page import Page

ABOUT = 0.1
"""How far "about" stretches."""
LIMIT = 3
"""The standard errors by which two means may differ."""
RULES = (
    ("One published run", "agrees if it lies between the 5% and 95% points of our experiments."),
    ("A published mean", f"agrees if ours is within {LIMIT} standard errors of their difference."),
    ("A reading of a plot", f"agrees if our median is in its range, or within {ABOUT:.0%} of an approximate value."),
    ("A statement in words", "agrees if the numbers beside it bear it out. We do not have the papers' own pictures."),
)


@dataclass(frozen=True)
class Finding:
    subject: str
    published: str
    computed: str
    agrees: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "agrees", bool(self.agrees))


@dataclass(frozen=True)
class Reading(Finding):
    """A result by our own reading of a paper. It is counted apart from those of the methods as printed."""

    reading: str
    as_printed: str
    """What the method as printed gives."""


class Chapter(Page):
    """A paper's section. It is a page of its own at first, since the whole opens with every chapter's verdicts."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.findings: list[Finding] = []
        self.readings: list[Reading] = []

    def part(self, heading: str, text: str) -> None:
        self.heading(heading, 3)
        self.paragraph(text)

    def compare(self, findings: Sequence[Finding]) -> None:
        self.findings += findings
        rows = [(f.subject, f.published, f.computed, _verdict(f)) for f in findings]
        self.table(("", "Published", "Computed", "Verdict"), rows)

    def compare_reading(self, name: str, pairs: Sequence[tuple[Finding, Finding]]) -> None:
        """Each pair has a result by the method as printed, and then by our reading."""
        readings = [Reading(**vars(ours), reading=name, as_printed=printed.computed) for printed, ours in pairs]
        self.readings += readings
        rows = [(r.subject, r.published, r.as_printed, r.computed, _verdict(r)) for r in readings]
        self.table(("", "Published", "As printed", f"Our reading: {name}", "Verdict on our reading"), rows)


def _verdict(finding: Finding) -> str:
    return "agrees" if finding.agrees else "DISAGREES"


def spread(values: np.ndarray, digits: int = 0) -> tuple[float, float, float, str]:
    """The 5%, 50% and 95% points, and their text. Infinity stands for no truncation point."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
    text = "{} ({} to {})".format(*("none" if math.isinf(x) else f"{x:,.{digits}f}" for x in (median, low, high)))
    return low, median, high, f"none in {values.size:,} experiments" if np.isinf(values).all() else text


def one_run(subject: str, published: float, values: np.ndarray, digits: int = 0) -> Finding:
    low, _, high, text = spread(values, digits)
    shown = "none" if math.isinf(published) else f"{published:,.{digits}f}"
    return Finding(subject, shown, text, low <= published <= high)


def reading(subject: str, published: float | tuple[float, float], values: np.ndarray) -> Finding:
    _, median, _, text = spread(values)
    if isinstance(published, tuple):
        return Finding(subject, "{} to {}".format(*published), text, published[0] <= median <= published[1])
    shown = "none" if math.isinf(published) else f"about {published}"
    return Finding(subject, shown, text, (1 - ABOUT) * published <= median <= (1 + ABOUT) * published)


def standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(values.size)


def mean(subject: str, published: float, error: float, values: np.ndarray, shown: str) -> Finding:
    """A published mean with its standard error, against the mean of our values."""
    ours, own_error = float(values.mean()), standard_error(values)
    digits = 2 if published < 1000 else 0
    text = f"{ours:,.{digits}f} ± {1.96 * own_error:,.{digits}f} ({ours / published - 1:+z.0%})"
    return Finding(subject, shown, text, abs(ours - published) <= LIMIT * math.hypot(error, own_error))
