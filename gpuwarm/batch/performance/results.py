"""Tables of figures with standard errors."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.display import Displayed
from gpuwarm.analysis.results import Warned
from gpuwarm.core.messages import as_keyword, worded_for
from gpuwarm.core.values import unlisted

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class FigureTable(Warned, Displayed):
    """Figures for several methods, each with its Monte Carlo standard error."""

    keys: tuple[str, ...]
    """The columns that name a row."""
    figures: tuple[str, ...]
    """Each is a column X, with its standard error in `X_se`."""
    rows: tuple[dict[str, Any], ...]
    """All have the same columns. None is unknown, or does not apply."""
    _shares: tuple[str, ...] = unlisted(default=())
    """The figures that are shown as percentages."""
    _counts: tuple[str, ...] = unlisted(default=())
    """The whole numbers that are shown before the figures."""
    _method_keys: tuple[str, ...] = unlisted(default=("method",))
    """The keys that name a line of a plot."""
    _x: str | None = unlisted(default=None)
    _y: str | None = unlisted(default=None)

    def plot(
        self, path: "str | PathLike[str] | None" = None, *, x: str | None = None, y: str | None = None
    ) -> "Figure":
        """Draw the figure `y` against the column `x`, with a line for each method. `path` is a file to save it in."""
        from gpuwarm.report.outputs import plot

        with worded_for(as_keyword, None):
            return plot(replace(self, _x=x or self._x, _y=y or self._y), path, None)


@dataclass(frozen=True, kw_only=True)
class Performance(FigureTable):
    """What `summary` returns: a row for each cell, or for each group of cells."""

    source: str
    """The folder, or a study's model."""
    baseline: str | None
    pooled: tuple[str, ...]
    """The columns in which the cells of a group differ."""


@dataclass(frozen=True, kw_only=True)
class Ranking(FigureTable):
    """What `rank` returns: a row for each number of replications and method, with the best method first."""

    processes: int
    first: int
    """The number of each family's first process."""
    experiments: int
    """Of each process, in each row."""
    seed: int
    out: str | None
    """The sweep's folder, if it was kept."""
    computed: int
    """How many experiments this call ran. The others were in the folder already."""
    by_family: "Ranking | None" = None
    """The same table with a row for each family too."""
