"""The look that all of gpuwarm's figures share. Nothing here touches pyplot or Matplotlib's settings."""

import io
import os
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpuwarm.core.files import atomic
from gpuwarm.core.wording import printable

INK, MUTED, GRID = "#1c2530", "#5d6b7a", "#e3e8ee"
BLUE, ORANGE, GREEN, PURPLE, GOLD, SKY = "#1f66ad", "#d9530f", "#0f8a6a", "#9a55a8", "#c99400", "#56b4e9"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, GOLD, SKY)
"""For several lines in one panel. Orange alone marks a truncation point."""
WIDTH, NARROW = 8.0, 4.3
"""Inches: for a page, and for a phone."""
MAX_PANELS = 12

_FALLBACKS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS", "WenQuanYi Micro Hei")
"""For names in scripts that Matplotlib's own font lacks."""


class Picture(Figure):
    """A figure that a notebook shows although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png", dpi=110)


def figure(width: float = WIDTH, height: float = 3.6) -> Figure:
    """An empty figure that lays itself out. Sizes are in inches."""
    picture = Picture(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(picture)
    return picture


def panels(
    rows: int = 1, columns: int = 1, *, width: float = WIDTH, height: float = 3.2, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure, and its styled axes row by row. `height` is a row's; `sharing` is `sharex` and `sharey`."""
    picture = figure(width, rows * height)
    return picture, [styled(axes) for axes in picture.subplots(rows, columns, squeeze=False, **sharing).flat]


def grid(count: int, height: float) -> tuple[Figure, list[SubplotSpec]]:
    """A figure with places for `count` panels, or for the first `MAX_PANELS`. `height` is a row's."""
    count = min(count, MAX_PANELS)
    columns = 1 if count == 1 else 2
    rows = -(-count // columns)
    picture = figure(height=rows * height + 0.6)
    places = picture.add_gridspec(rows, columns)
    return picture, [places[index] for index in range(count)]


def left_out(count: int) -> str:
    """What a `grid` should say of itself."""
    return f"These are the first {MAX_PANELS} of {count:,} panels." * (count > MAX_PANELS)


def series(index: int) -> dict[str, Any]:
    """The look of one of many lines, which tells them apart in grey too."""
    turn, colour = divmod(index, len(SERIES))
    dashes = ("-", "--", ":", "-.")[turn % 4]
    return {"color": SERIES[colour], "linestyle": dashes, "marker": "os^Dv<>"[index % 7], "markersize": 4}


def legend_below(picture: Figure, handles: Sequence[Any]) -> None:
    """One legend for all panels, making the figure taller by as much."""
    for handle in handles:
        handle.set_label(literal(wrapped(handle.get_label(), 100, 1)))
    if handles:
        columns = max(int(14 * picture.get_figwidth()) // (8 + max(len(each.get_label()) for each in handles)), 1)
        picture.set_figheight(picture.get_figheight() + 0.2 * -(-len(handles) // columns))
        look = {"frameon": False, "fontsize": 8.5, "labelcolor": INK}
        picture.legend(handles=handles, loc="outside lower center", ncols=columns, **look)


def styled(axes: Axes) -> Axes:
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(colors=MUTED, labelsize=9, length=3)
    axes.grid(color=GRID, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.set_prop_cycle(color=SERIES)
    return axes


def literal(text: str) -> str:
    """Text that Matplotlib draws as it stands: `$a_$` is not read as mathematics, nor hidden from a legend."""
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def _font(text: str, weight: str = "normal") -> dict[str, Any]:
    if max(text, default="") < "\u2e80":
        return {"usetex": False, "fontweight": weight}
    return {"usetex": False, "family": ["sans-serif", *sorted(set(_FALLBACKS) & set(fontManager.get_font_names()))]}


def wrapped(text: str, width: int, lines: int | None = None) -> str:
    """A name of any length, made printable, in at most `lines` lines of `width` characters."""
    return textwrap.fill(printable(text), width, max_lines=lines, placeholder="...")


def headline(picture: Figure, title: str, subtitle: str = "") -> None:
    """Put a title and a smaller line or two above the panels, making the figure taller by as much."""
    width, height = picture.get_size_inches()
    title, subtitle = wrapped(title, int(8 * width), 2), wrapped(subtitle, int(14 * width), 2)
    first = 0.14 + 0.23 * len(title.splitlines())
    room = first + 0.16 * len(subtitle.splitlines()) + 0.06
    height += room
    picture.set_size_inches(width, height)
    picture.set_layout_engine("constrained", rect=(0.005, 0, 0.99, 1 - room / height), h_pad=0.07)
    picture.text(0.012, 1 - 0.1 / height, literal(title), fontsize=13, color=INK, va="top", **_font(title, "bold"))
    picture.text(0.012, 1 - first / height, literal(subtitle), fontsize=9, color=MUTED, va="top", **_font(subtitle))


def label(axes: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes, with text from anywhere."""
    if title:
        axes.set_title(literal(title), loc="left", fontsize=10.5, color=INK, **_font(title, "bold"))
    if x:
        axes.set_xlabel(literal(x), fontsize=9.5, color=INK, **_font(x))
    if y:
        axes.set_ylabel(literal(y), fontsize=9.5, color=INK, **_font(y))


def legend(axes: Axes, handles: Sequence[Any] | None = None, *, above: bool = False, **placing: Any) -> None:
    """A legend of the labelled artists. `above` puts it in one row by the title, where it hides nothing."""
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    if above:
        placing = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(handles), "borderaxespad": 0.1}
        placing |= {"borderpad": 0.2, "handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.2}
        if is_narrow(axes) and handles:
            placing |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "handlelength": 0.9, "columnspacing": 0.7}
            axes.set_title(axes.get_title("left"), loc="left", pad=19, fontsize=10.5, color=INK, fontweight="bold")
    if handles:
        axes.legend(handles=handles, frameon=False, fontsize=8.5, labelcolor=INK, **placing)


def is_narrow(axes: Axes) -> bool:
    return axes.figure.bbox.width <= NARROW * axes.figure.dpi + 1


def whole_ticks(axis: Any, bins: int = 8) -> None:
    """Whole numbers with thousands separators, on `axes.xaxis` or `axes.yaxis`."""
    axis.set_major_locator(MaxNLocator(bins, integer=True, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0:,.10g}"))


def round_up(number: float) -> int:
    """The first of 1, 2, 5, 10, 20, ... that is at least `number`."""
    return next(step * 10**power for power in range(19) for step in (1, 2, 5) if step * 10**power >= number)


def encode(picture: Figure, form: str, dpi: int = 150) -> bytes:
    """The figure as a png, svg or pdf file's bytes."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as the warning would.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        picture.savefig(buffer, format=form, dpi=dpi, facecolor="white")
    return buffer.getvalue()


def save(picture: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the path's suffix names."""
    content = encode(picture, Path(path).suffix[1:].lower())
    with atomic(path) as file:
        file.write(content)
