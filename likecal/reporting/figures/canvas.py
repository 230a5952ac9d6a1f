"""What all figures share: colours, type, a grid of panels, and a heading that says what is shown."""

import re
import textwrap
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError
from likecal.handles import unwrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
WIDTH = 7.5  # inches
MOST_POINTS = 2000  # in one scatter plot

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "lines.linewidth": 1.2,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), INK),
}

PUBLIC_NAMES = {
    "Result": "Posterior",
    "Match": "Region",
    "Trial": "Pilot",
    "Comparison": "Sensitivity",
    "Outlook": "Forecast",
}


def plot_of(kind: type) -> Callable[[Callable[..., "Figure"]], Callable[..., "Figure"]]:
    """Mark a function that draws a `kind` of record, or the public object over one. The style holds while it runs."""

    def decorate(function: Callable[..., "Figure"]) -> Callable[..., "Figure"]:
        @wraps(function)
        def styled(*args: Any, **kwargs: Any) -> "Figure":
            import matplotlib

            if args and not isinstance(unwrapped(args[0]), kind):
                given = type(args[0]).__name__
                raise LikecalError(f"plots.{function.__name__} draws a {PUBLIC_NAMES[kind.__name__]}, not a {given}.")
            with matplotlib.rc_context(STYLE):
                return function(*map(unwrapped, args), **{name: unwrapped(value) for name, value in kwargs.items()})

        return styled

    return decorate


def new_figure(height: float, width: float = WIDTH) -> "Figure":
    from likecal.reporting.figures.figure import StandaloneFigure

    return StandaloneFigure((width, height), layout="constrained")


def panels(count: int, columns: int, height: float) -> tuple["Figure", list["Axes"]]:
    """`count` panels in rows of at most `columns`. A row is `height` inches high, or more if it has few panels."""
    rows = -(-count // columns)
    across = -(-count // rows)
    figure = new_figure(rows * height * min(columns / across, 2.5) ** 0.5, WIDTH if count > 1 else 5.5)
    grid = figure.add_gridspec(rows, across)
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def label_rows(grid: list["Axes"], label: str) -> None:
    for axes in grid:
        if (place := axes.get_subplotspec()) and place.is_first_col():
            axes.set_ylabel(label)


def headed(figure: "Figure", title: str, *notes: str, key: Mapping[str, Any] | None = None) -> "Figure":
    """Make room above the panels for a title, notes and a key. The figure's label becomes its description."""
    from matplotlib.transforms import ScaledTranslation

    width, height = figure.get_size_inches()
    note, labels = " ".join(filter(None, notes)), list(key or {})
    lines = textwrap.wrap(note, int(16.5 * width))
    across = max(1, int(width / (0.5 + 0.062 * max(map(len, labels), default=0))))
    across = len(labels) if sum(0.5 + 0.062 * len(label) for label in labels) < width else across
    key_top = 0.32 + 0.14 * len(lines)
    room = key_top + (0.06 + 0.18 * -(-len(labels) // across) if labels else 0.02)

    def below_top(inches: float) -> Any:
        return figure.transFigure + ScaledTranslation(0.08, -inches, figure.dpi_scale_trans)

    figure.text(0, 1, title, transform=below_top(0.08), va="top", size=10.5, weight="bold")
    figure.text(0, 1, "\n".join(lines), transform=below_top(0.3), va="top", color="#555555", linespacing=1.25)
    if key:
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 1),
            "bbox_transform": below_top(key_top),
            "ncols": across,
        }
        place |= {"borderaxespad": 0, "handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.4}
        legend = figure.legend(key.values(), ["?"] * len(labels), frameon=False, **place)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # set late, or Matplotlib would hide a name that starts with an underscore
        legend.set_in_layout(False)
    figure.set_size_inches(width, height + room)
    figure.set_layout_engine("constrained", w_pad=0.075, h_pad=0.05, rect=(0, 0, 1, height / (height + room)))
    figure.set_label(f"{title}. {note}".strip())
    return figure


def blank(title: str, reason: str) -> "Figure":
    """A figure that says why there is nothing to draw."""
    return headed(new_figure(0.1), title, reason)


def short(name: str, most: int = 24) -> str:
    """A user's name on one line. A long one loses its middle, since names often differ only at the end."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"


def dots(axes: "Axes", x: Any, y: Any, colour: Any, size: float = 2.5, marker: str = "o", **style: Any) -> Any:
    """Points of one size and colour. Many are drawn as an image, which keeps vector files small."""
    style = {"markeredgewidth": 0.8 if marker in "x+|" else 0, "rasterized": np.size(x) > 100} | style
    return axes.plot(x, y, linestyle="", marker=marker, markersize=size, color=colour, **style)[0]


def mark(colour: Any, marker: str = "o") -> Any:
    """A point for a key, at a size that can be seen."""
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=marker, markersize=5, color=colour)


def thinned(rows: Array, most: int = MOST_POINTS) -> Array:
    """At most `most` of the rows, evenly spread, with the first and the last."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]


def wave_colours(count: int) -> Array:
    """Blues from light to dark, so that the order survives in grey, and red marks stand out for every reader."""
    from matplotlib.colors import LinearSegmentedColormap

    ramp = LinearSegmentedColormap.from_list("waves", ["#9CCFEE", "#1F82C0", "#0A1540"])
    return ramp(np.linspace(0, 1, count) if count > 1 else [0.5])
