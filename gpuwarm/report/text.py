"""A result's summary as text or HTML, and the words that all summaries share."""

import html
import math
from typing import TYPE_CHECKING

from gpuwarm.core.wording import counted
from gpuwarm.report.layout import Block, Summary, lines

if TYPE_CHECKING:
    from gpuwarm.analysis.display import Displayed
    from gpuwarm.analysis.results import Result

_REPR_WIDTH = 120


def summary(result: "Displayed") -> Summary:
    return result._views().summary(result)


def warning_lines(result: "Displayed", width: float) -> list[str]:
    label = "warning: "
    wrapped = (lines(warning, width - len(label)) for warning in getattr(result, "warnings", ()))
    return [(" " * len(label) if index else label) + line for each in wrapped for index, line in enumerate(each)]


def as_text(result: "Displayed") -> str:
    return "\n".join(summary(result).lines(_REPR_WIDTH) + warning_lines(result, _REPR_WIDTH))


def as_html(result: "Displayed") -> str:
    """For notebooks, where the browser wraps the prose."""

    def tag(name: str, block: Block, font: str = "inherit") -> str:
        text, space = "\n".join(lines(block, math.inf)), "pre-wrap" if isinstance(block, str | list) else "pre"
        style = f"text-align: left; vertical-align: top; white-space: {space}; font-family: {font}"
        return f'<{name} style="{style}">{html.escape(text)}</{name}>'

    content = summary(result)
    top = tag("strong", content.headline) + "".join(tag("p", block, "monospace") for block in content.above)
    rows = "".join(f"<tr>{tag('th', label)}{tag('td', block, 'monospace')}</tr>" for label, block in content.rows)
    warnings = "".join(f"<p>{tag('em', line)}</p>" for line in warning_lines(result, math.inf))
    return f"<div>{top}<table>{rows}</table>{warnings}</div>"


def model_time(time: float) -> str:
    """A time as it is if it is short. Otherwise it is rounded up, to three digits or to a whole number."""
    if math.isclose(float(f"{time:.5g}"), time, rel_tol=1e-12):
        return f"{time:,.12g}"
    decimals = max(2 - math.floor(math.log10(abs(time))), 0)
    return f"{math.ceil(time * 10**decimals) / 10**decimals:,.15g}"


def percentage(share: float) -> str:
    """Rounding never turns some into none, or most into all."""
    return f"{min(max(share, 0.001 * (share > 0)), 1 - 0.001 * (share < 1)):.1%}"


def with_error(value: float | None, error: float | None, is_share: bool = False) -> str:
    """A figure and its standard error, both to the error's second digit: `0.513 (0.021)`."""
    if value is None:
        return "-"
    if is_share:
        return percentage(value) + ("" if error is None else f" ({100 * error:.1f})")
    if not error or not 1e-12 * abs(value) < error < math.inf:  # Anything less is only rounding.
        return f"{value:z,.6g}" + ("" if error is None else " (0)" if error < math.inf else " (inf)")
    decimals = 1 - math.floor(math.log10(error))
    if -7 < decimals < 7:
        return f"{value:z,.{max(decimals, 0)}f} ({error:,.{max(decimals, 0)}f})"
    return f"{value:z.{max(decimals + math.floor(math.log10(abs(value) or error)), 0)}e} ({error:.1e})"


def method_row(result: "Result") -> tuple[str, str]:
    options = [
        key.replace("_", " ") + ("" if value is True else f" {value}")
        for key, value in result.options.items()
        if value is not None and value is not False
    ]
    return "Method", result.method + (f" ({', '.join(options)})" if options else "")


def run_row(result: "Result") -> tuple[str, str]:
    return "Run", f"{result.seconds:.2f} s on {result.backend} ({result.device}), seed {result.seed}"


def subtitle(result: "Result") -> str:
    """The method and the source in a line, for a picture."""
    runs = "" if result._origin.is_recorded else f", {counted(result.replications, 'replication')}, seed {result.seed}"
    return f"Method {result.method} on {result.source}{runs}"
