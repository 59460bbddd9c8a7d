"""A matplotlib figure in the pages' style that ends as inline SVG.

Text stays text, so the browser sets it: any script shows, and `$` and `<` mean nothing.
"""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

INK, MUTED, GRID = "#1c2733", "#5d6b7a", "#e6eaef"
BLUE, AMBER, GREEN, RED = "#1f66b0", "#e08a00", "#13866f", "#c8372d"
PALE_BLUE = "#86b1dc"
# Told apart also with the common kinds of colour blindness.
COLOURS = (BLUE, AMBER, GREEN, RED, "#8a5cb8", "#56b4e9", "#7a5230", "#d874ad", MUTED)

_FULL_WIDTH_IN, _HALF_WIDTH_IN = 11.0, 5.3

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pvstream",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": "#b6c0cb",
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": "#b6c0cb",
    "ytick.color": "#b6c0cb",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "date.converter": "concise",
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.05,
}


@dataclass
class Chart:
    """A figure and its panels, row by row. Once drawn, it goes into a template as it is."""

    figure: Figure
    panels: Sequence[Axes]
    svg: Markup = Markup()  # noqa: RUF009 - immutable

    def legend(self, columns: int = 6) -> None:
        """One legend for all panels, above them, where it can hide no data."""
        entries: dict[str, Artist] = {}
        for axes in self.panels:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if entries:
            self.figure.legend(
                list(entries.values()), list(entries), loc="outside upper right", ncols=columns
            )

    def __html__(self) -> Markup:
        return self.svg


@contextmanager
def drawing(
    description: str,
    panels: int = 1,
    *,
    columns: int = 3,
    half_width: bool = False,
    row_height_in: float = 3.0,
) -> Iterator[Chart]:
    """Draw a chart inside the block. `description` is for readers who cannot see it.

    >>> with drawing("A line", half_width=True) as chart:
    ...     _ = chart.panels[0].set_title("<b>A&B</b> $x$")
    >>> "&lt;b&gt;A&amp;B&lt;/b&gt; $x$" in chart.svg
    True
    """
    columns = min(columns, panels)
    rows = -(-panels // columns)
    width_in = _HALF_WIDTH_IN if half_width else _FULL_WIDTH_IN
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width_in, rows * row_height_in), layout="constrained")
        grid = list(figure.subplots(rows, columns, squeeze=False).flat)
        for spare in grid[panels:]:
            spare.remove()
        chart = Chart(figure, grid[:panels])
        yield chart
        chart.svg = _inline(figure, description)


def shorten(name: str, width: int) -> str:
    """`name`, without its middle if it is wider than `width` Latin letters.

    >>> shorten("Solarpark Oberpfaffenhofen 12", 15)
    'Solarpa…ofen 12'
    """
    widths = [2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in name]
    if sum(widths) <= width:
        return name
    kept = max((width - 1) // 2 // max(widths), 1)
    return f"{name[:kept]}…{name[-kept:]}"


def _inline(figure: Figure, description: str) -> Markup:
    file = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(file, format="svg", transparent=True, metadata=no_metadata)
    drawn = file.getvalue().partition("<svg ")[2].partition(">")[2]
    # Group ids would repeat from chart to chart, and a tenth of a point is fine enough for paths.
    drawn = re.sub(r'<g id="[^"]*"', "<g", drawn)
    drawn = re.sub(r'<path d="[^"]*"', lambda path: _compact(path[0]), drawn)
    width_pt, height_pt = figure.get_size_inches() * 72
    return Markup(
        f'<svg viewBox="0 0 {width_pt:g} {height_pt:g}" style="min-width:{width_pt * 0.85:.0f}px" '
        f'role="img" aria-label="{escape(description)}">{drawn}'
    )


def _compact(path: str) -> str:
    return " ".join(re.sub(r"(\.\d)\d+", r"\1", path).split())
