"""The plots that both pages draw. Each fills one panel and labels its axes."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from pvstream.base.arrays import Floats
from pvstream.base.days import Day
from pvstream.reports.pages.chart import AMBER, BLUE, INK, MUTED, PALE_BLUE, shorten

POWER_LABEL = "Power (% of capacity)"

# Central intervals in percent, with their shades.
_BANDS = {98: "#dfeaf6", 90: "#bcd4ec", 50: PALE_BLUE}
_MOST_NAMES, _MOST_DATES = 24, 6


def fan(axes: Axes, day: Day, quantiles: Floats, measured: Floats | None = None) -> None:
    """Central intervals from (step, 99 levels) quantiles. Power is a share of capacity."""
    hours = _time_axis(axes, day)
    for width, shade in _BANDS.items():
        low, high = 100 * quantiles[:, [49 - width // 2, 49 + width // 2]].T
        axes.fill_between(hours, low, high, color=shade, linewidth=0, label=f"{width}% band")
    axes.plot(hours, 100 * quantiles[:, 49], color=BLUE, label="Median")
    _finish_day(axes, hours, measured)


def trajectories(axes: Axes, day: Day, power: Floats, measured: Floats | None = None) -> None:
    """A line for each row of (scenario, step) power, given as a share of capacity."""
    hours = _time_axis(axes, day)
    lines = [np.column_stack([hours, 100 * row]) for row in power]
    axes.add_collection(
        LineCollection(lines, colors=AMBER, linewidths=0.8, alpha=0.55, label="Trajectories")
    )
    axes.autoscale_view(scalex=False)
    _finish_day(axes, hours, measured)


def mark_step(axes: Axes, day: Day, step: int, label: str | None = None) -> None:
    """A dashed line at the start of a step."""
    axes.axvline(step * day.step_s / 3600, color=MUTED, linewidth=1, linestyle="--", label=label)


def reliability(axes: Axes, levels: Floats, observed: Mapping[str, Floats]) -> None:
    """For each named curve, the share of measurements below the quantile of each level."""
    axes.plot([0, 100], [0, 100], color=MUTED, linewidth=1, linestyle="--", label="Ideal")
    for name, shares in observed.items():
        axes.plot(100 * levels, 100 * shares, label=name)
    axes.set(xlim=(0, 100), ylim=(0, 100))
    axes.set(xlabel="Quantile level (%)", ylabel="Measurements below it (%)")


def pit(axes: Axes, counts: Floats) -> None:
    """A histogram of probability integral transforms, from counts or shares in equal bins."""
    bins = len(counts)
    shares = 100 * np.asarray(counts) / (np.sum(counts) or 1)
    axes.bar((np.arange(bins) + 0.5) / bins, shares, width=0.9 / bins, color=PALE_BLUE)
    axes.axhline(100 / bins, color=MUTED, linewidth=1, linestyle="--", label="Ideal")
    axes.set(xlim=(0, 1), ylim=(0, max(1.1 * shares.max(), 150 / bins)))
    axes.set(xlabel="PIT (probability, 0 to 1)", ylabel="Share of values (%)")
    axes.grid(axis="x", visible=False)


def correlation(axes: Axes, names: Sequence[str], matrix: Floats) -> None:
    """A site-major correlation matrix: one block for each pair of sites."""
    count = len(names)
    extent = (0, count, count, 0)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, extent=extent, interpolation="none")
    named = np.arange(0, count, -(-count // _MOST_NAMES))
    labels = [shorten(names[index], 18) for index in named.tolist()]
    fits_flat = len(labels) * (max(map(len, labels)) + 2) <= 36
    axes.set_xticks(named + 0.5, labels, rotation=0 if fits_flat else 90)
    axes.set_yticks(named + 0.5, labels)
    if count <= _MOST_NAMES:
        for border in range(1, count):
            axes.axhline(border, color="white", linewidth=0.8)
            axes.axvline(border, color="white", linewidth=0.8)
    has_nodes = len(matrix) > count
    label = "Site, and share of the day’s daylight" if has_nodes else "Site"
    axes.set(xlabel=label, ylabel=label)
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    scale = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)))
    scale.set_label("Correlation (−1 to 1)")
    scale.ax.spines[:].set_visible(False)


def _time_axis(axes: Axes, day: Day) -> Floats:
    """Mark local clock times on an axis of elapsed hours, and give the middle of each step."""
    step_h = day.step_s / 3600
    clock = day.local_hours
    is_wide = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi > 4
    span_h = day.steps * step_h
    every_h = 24 if span_h > 50 else (3 if is_wide else 6) * (1 if span_h < 30 else 2)
    # Where the zone is half an hour off the steps, no step starts on the hour.
    marked = np.flatnonzero(np.round(clock % every_h, 6) < round(step_h, 6))
    labels = [f"{int(hour):02}:{round(hour % 1 * 60):02}" for hour in clock[marked]]
    if every_h == 24:
        marked = marked[:: -(-len(marked) // _MOST_DATES)]
        starts = (day.start + step * day.step for step in marked.tolist())
        labels = [f"{start.astimezone(ZoneInfo(day.timezone)):%d %b}" for start in starts]
    axes.set_xticks(marked * step_h, labels)
    axes.set(xlim=(0, span_h), xlabel=f"Local time ({day.timezone})")
    return (np.arange(day.steps) + 0.5) * step_h


def _finish_day(axes: Axes, hours: Floats, measured: Floats | None) -> None:
    if measured is not None and np.isfinite(measured).any():
        size = 3 if len(hours) <= 25 else 1.5
        axes.plot(hours, 100 * measured, "o-", color=INK, lw=1, markersize=size, label="Measured")
    axes.set(ylabel=POWER_LABEL, ylim=(0, max(1.05 * axes.dataLim.y1, 1)))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
