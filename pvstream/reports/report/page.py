"""Gathering what the report shows from a state folder and an output folder."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

from pvstream.model.scoring.history import ROLLING_DAYS
from pvstream.monitor.health import freshness_problems
from pvstream.monitor.overview import SOURCE_HEADINGS, source_rows
from pvstream.reports.pages.shell import write_page
from pvstream.reports.report import newest, quality, scores, updates
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.storage.output.errors import OutputError
from pvstream.storage.state.acknowledgements import read_acknowledged_summary, read_acknowledgements

SITES_CHARTED = 6
SITES_LISTED = 500
SITES_CORRELATED = 12
RECENT_DAYS = 30
CALIBRATION_DAYS = 365


def write_report(state_folder: Path, output_folder: Path, html_path: Path) -> None:
    """Write the page. It takes no lock and changes neither folder."""
    acknowledgements = read_acknowledgements(state_folder)
    summary = read_acknowledged_summary(state_folder)
    pipeline = Pipeline.open(state_folder)
    for each in acknowledgements:
        pipeline.monitor.acknowledge(each.alarms, each.by)
    config, forecaster, monitor = pipeline.config, pipeline.forecaster, pipeline.monitor
    history = forecaster.scores
    now, zone = dt.datetime.now(dt.UTC), ZoneInfo(config.day.timezone)

    rolling = {days: history.rolling(days) for days in ROLLING_DAYS}
    site_scores = rolling[RECENT_DAYS]["sites"]
    kinds_of_alarm: dict[str | None, list[str]] = {}
    for alarm in monitor.alarms:
        kinds_of_alarm.setdefault(alarm.site, []).append(alarm.kind)
    ranked = sorted(
        site_scores,
        key=lambda name: (name not in kinds_of_alarm, -(site_scores[name]["crps"] or 0)),
    )
    is_small = len(ranked) <= SITES_CHARTED

    forecast, forecast_note = None, "No forecast has been issued yet."
    if date := pipeline.planner.present or forecaster.last_issued:
        try:
            is_live = summary["mode"] == "live"
            forecast = newest.NewestForecast(output_folder, pipeline.history, date, is_live)
        except OutputError as error:
            forecast_note = f"The forecast for {date} cannot be shown. {error}"

    update, update_note = None, None
    if origin := summary.get("last_origin"):
        try:
            update = updates.NewestUpdate(output_folder, pipeline.history, origin)
        except OutputError as error:
            update_note = f"The newest update cannot be shown. {error}"
    leads = rolling[RECENT_DAYS].get("leads")

    all_alarms = [*monitor.alarms, *reversed(monitor.past_alarms)]
    calibration_start = history.window_start(CALIBRATION_DAYS)
    write_page(
        html_path,
        "pvstream.reports.report",
        "report.html",
        config=config,
        summary=summary,
        written=now.astimezone(zone),
        updated=dt.datetime.fromisoformat(summary["updated"]).astimezone(zone),
        problems=freshness_problems(summary, now),
        alarms=monitor.alarms,
        kinds_of_alarm=kinds_of_alarm,
        capacities={site.name: site.capacity for site in config.sites},
        past_alarms=all_alarms[len(monitor.alarms) :],
        forecast=forecast,
        forecast_note=forecast_note,
        update=update,
        update_note=update_note,
        leads=leads,
        lead_chart=leads and updates.lead_chart(leads),
        source_headings=SOURCE_HEADINGS,
        sources=source_rows(summary, now),
        charted=config.site_names if is_small else ranked[:SITES_CHARTED],
        listed=config.site_names if is_small else ranked[:SITES_LISTED],
        rolling=rolling,
        recent_days=RECENT_DAYS,
        scores=scores.ScoreCharts(history, all_alarms, calibration_start, config.day.timezone),
        correlation=scores.correlation_chart(*forecaster.correlation(SITES_CORRELATED)),
        sites_correlated=SITES_CORRELATED,
        quality=quality.DataQuality(history, config.site_names, max(ROLLING_DAYS)),
    )
