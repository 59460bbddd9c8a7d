"""A counterpart of each of the paper's figures."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.model.scoring.univariate import ratio
from pvstream.reports.pages import plots
from pvstream.reports.pages.chart import BLUE, COLOURS, MUTED, Chart, drawing, shorten
from pvstream.reports.pages.shell import number
from pvstream.reports.study.design import (
    BRIER_SCORES,
    METHOD_LABELS,
    METHODS,
    REFERENCE,
    SCORES,
    XI_SWEEP,
    at_xi,
)
from pvstream.reports.study.study import Study

SITES_DRAWN = 3
SCORE_TITLES = {
    "ES": "ES: energy score",
    "VS1": "VS1: variogram, equal weights",
    "VS2": "VS2: variogram, correlation weights",
    "BS1": "BS1: highly intermittent",
    "BS2": "BS2: long-lasting",
    "BS3": "BS3: gradient",
}
_MARKERS = "osD^vPX<>"
_MOST_POINTS = 6000


def format_score(value: float) -> str:
    """Four decimals for a Brier score, and fewer as variogram scores grow.

    >>> format_score(0.11904), format_score(3.9612), format_score(1243.96)
    ('0.1190', '3.961', '1,243.96')
    """
    return number(value, ".4f" if value < 1 else ".3f" if value < 10 else ",.2f")


def scatter(study: Study) -> Chart | None:
    """Each pair of sites' measurements; nothing for a single site."""
    found, names = study.diagnostics, _site_labels(study, 22)
    pairs = list(itertools.combinations(range(len(names)), 2))
    if not pairs:
        return None
    power = 100 * found.daylight_power[:, np.isfinite(found.daylight_power).any(0)]
    power = power[:, np.random.default_rng(0).permutation(power.shape[1])[:_MOST_POINTS]]
    with drawing("Measured power at each pair of sites", len(pairs), row_height_in=3.4) as chart:
        for axes, (across, up) in zip(chart.panels, pairs, strict=True):
            axes.scatter(power[across], power[up], 4, BLUE, alpha=0.3, lw=0, rasterized=True)
            axes.set_title(f"Correlation {number(found.power_correlation[across, up])}")
            axes.set(
                xlabel=f"{names[across]} (% of capacity)", ylabel=f"{names[up]} (% of capacity)"
            )
    return chart


def examples(study: Study, *, as_fan: bool) -> Chart:
    """A row for each example day and a column for each site."""
    names, days = _site_labels(study, 22), study.diagnostics.examples
    cells = list(itertools.product(days, enumerate(names)))
    description = "Prediction intervals" if as_fan else "Trajectories"
    with drawing(f"{description} on {len(days)} days", len(cells), row_height_in=2.4) as chart:
        for axes, ((day, paths), (site, name)) in zip(chart.panels, cells, strict=True):
            if as_fan:
                plots.fan(axes, day.day, day.marginals.quantiles()[site], day.measured[site])
            else:
                plots.trajectories(axes, day.day, paths[:, site], day.measured[site])
            axes.set_title(f"{day.day.date} · {name}")
        chart.legend()
    return chart


def reliability(study: Study) -> Chart:
    """The marginals' reliability at each site."""
    curves = dict(zip(_site_labels(study, 18), study.diagnostics.reliability, strict=False))
    with drawing("Reliability of the marginals", half_width=True, row_height_in=3.8) as chart:
        plots.reliability(chart.panels[0], LEVELS, curves)
        chart.legend(2)
    return chart


def crps(study: Study) -> Chart:
    """The marginals' CRPS through the day."""
    found, timezone = study.diagnostics, study.hindcast.config.day.timezone
    elapsed = found.lead_hours[0] + (found.lead_hours - found.lead_hours[0]) % 24
    with drawing("CRPS by lead time", half_width=True, row_height_in=3.8) as chart:
        (axes,) = chart.panels
        for name, values in zip(_site_labels(study, 18), found.crps, strict=False):
            axes.plot(elapsed, 100 * values, label=name)
        axes.xaxis.set_major_locator(MaxNLocator(9, steps=[3, 6], integer=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: f"{hour % 24:02.0f}:00"))
        axes.set(xlabel=f"Local time ({timezone})", ylabel="CRPS (% of capacity)")
        axes.set(xlim=(np.floor(elapsed[0]), np.ceil(elapsed[-1])), ylim=(0, None))
        chart.legend(2)
    return chart


def calibration(study: Study) -> Chart:
    """Trajectories against their marginals, and the measurements against them too."""
    found = study.diagnostics
    first = found.trajectory_pit[0]
    with drawing("Calibration of the trajectories", 3, row_height_in=3.4) as chart:
        alone, drawn, measured = chart.panels
        levels = np.linspace(0, 1, len(first) + 1)
        plots.reliability(
            alone, levels, {"Trajectories": ratio(np.r_[0, first.cumsum()], first.sum())}
        )
        alone.set(
            title=f"Trajectories: {_site_labels(study, 22)[0]}", ylabel="Trajectories below it (%)"
        )
        plots.pit(drawn, found.trajectory_pit.sum(0))
        drawn.set_title("Trajectories: all sites")
        plots.pit(measured, found.measured_pit.sum(0))
        measured.set_title("Measurements: all sites")
        chart.legend()
    return chart


def scores_by_size(study: Study, scope: str) -> Chart:
    """Each score of each method against the number of trajectories."""
    sizes = study.results.samples.sizes
    with drawing(f"Scores of {scope} trajectories", len(SCORES), row_height_in=3.4) as chart:
        for axes, score in zip(chart.panels, SCORES, strict=True):
            curves = {method: study.results.by_size(method, scope, score) for method in METHODS}
            for method, values in curves.items():
                _method_line(axes, method, range(len(sizes)), values.tolist())
            _zoom_past_naive(axes, curves)
            axes.set_xticks(range(len(sizes)), [f"{size:,}" for size in sizes])
            unit = "0 to 1" if score in BRIER_SCORES else "share of capacity"
            axes.set(
                title=SCORE_TITLES[score],
                xlabel="Trajectories (number)",
                ylabel=f"{score} ({unit})",
            )
        chart.legend(5)
    return chart


def correlation(study: Study) -> Chart:
    """The measured correlation on the daylight grid."""
    with drawing("Correlation of the normal scores", half_width=True, row_height_in=4.1) as chart:
        plots.correlation(chart.panels[0], study.site_names, study.diagnostics.correlation)
    return chart


def thresholds(study: Study) -> Chart:
    """BS2 and BS3 over all sites as the events get rarer."""
    scope = study.results.scopes[-1]
    with drawing(
        "Brier scores by threshold", 2, columns=1, half_width=True, row_height_in=2.1
    ) as chart:
        for axes, score in zip(chart.panels, BRIER_SCORES[1:], strict=True):
            for method in REFERENCE, "independent", "naive":
                values = [study.results.mean(method, scope, at_xi(score, xi)) for xi in XI_SWEEP]
                _method_line(axes, method, XI_SWEEP, values)
            axes.set(title=SCORE_TITLES[score], xticks=XI_SWEEP, ylim=(0, None))
            axes.set(xlabel="Threshold ξ (share of capacity)", ylabel=f"{score} (0 to 1)")
        chart.legend(3)
    return chart


def _method_line(axes: Axes, method: str, across: Sequence[float], up: Sequence[float]) -> None:
    """A method keeps its colour and marker on every chart, and the reference lies on top."""
    at, is_reference = METHODS.index(method), method == REFERENCE
    style = {"color": COLOURS[at], "marker": _MARKERS[at], "zorder": 3 if is_reference else 2}
    (line,) = axes.plot(across, up, lw=2 if is_reference else 1.1, label=METHOD_LABELS[method])
    line.set(**style)


def _zoom_past_naive(axes: Axes, curves: Mapping[str, Floats]) -> None:
    """Naive days can be so much worse that the others would merge. Then they are given in words."""
    naive = curves["naive"]
    others = np.array([values for method, values in curves.items() if method != "naive"])
    low, span = others.min(), np.ptp(others)
    if span > 0 and naive.min() > low + 2 * span:
        axes.set_ylim(low - 0.06 * span, low + 1.2 * span)
        ends = " to ".join(format_score(value) for value in naive[[0, -1]])
        note = f"↑ {METHOD_LABELS['naive']}: {ends}"
        text = axes.text(0.99, 0.98, note, ha="right", va="top", transform=axes.transAxes)
        text.set(color=MUTED, bbox={"color": "white", "pad": 1})


def _site_labels(study: Study, width: int) -> list[str]:
    # The word also keeps a name that starts with "_" in matplotlib's legends.
    return [f"Site {shorten(name, width)}" for name in study.site_names[:SITES_DRAWN]]
