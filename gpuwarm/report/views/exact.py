"""What theory says of a model."""

from collections.abc import Iterator
from typing import Any

from gpuwarm.analysis.exact import Exact
from gpuwarm.core.wording import counted
from gpuwarm.report.layout import Row, Summary, Table


def summary(result: Exact) -> Summary:
    return Summary(_headline(result), list(_rows(result)))


def frame(result: Exact) -> list[dict[str, Any]]:
    """The transient if observations were asked for, and else the steady state."""
    return list(result.transient) or [{"statistic": name, "value": x} for name, x in result.steady_state.items()]


def _rows(result: Exact) -> Iterator[Row]:
    yield "Model", result.source
    if result.description:
        yield "Process", result.description
    if result.steady_state:
        yield "Steady state", [f"{name} {value:.6g}" for name, value in result.steady_state.items()]
    if result.relaxation is not None:
        yield "Relaxation", f"{result.relaxation:,} customers (four relaxation times)"
    if result.transient:
        rows = [[f"{x:,}" if isinstance(x, int) else f"{x:.7g}" for x in row.values()] for row in result.transient]
        yield "Transient", Table(list(result.transient[0]), rows)


def _headline(result: Exact) -> str:
    if result.status == "no_steady_state":
        return "The model has no steady state"
    if result.status == "no_theory":
        return "The warm-up is not known exactly in distance"
    if result.measure == "distance":
        bound = f"is within a distance of {result.tolerance:g} of the steady state"
    elif value := result.steady_state[result.measure]:
        bound = f"has its {result.measure} within {100 * result.tolerance:g}% of {value:.6g}"
    else:
        bound = f"has its {result.measure} within {result.tolerance:g} standard deviations of 0"
    return f"Warm-up: {counted(result.truncation_point or 0, 'observation')}; every later one {bound}"
