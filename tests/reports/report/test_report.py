import datetime as dt
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from pvstream.base.errors import StateError
from pvstream.cli.commands.replay import replay
from pvstream.config import Site
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.reports.pages import plots
from pvstream.reports.report import page, write_report
from pvstream.reports.report.newest import NewestForecast
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.storage.state.store import locked, read_summary

NAMES = ["<b>A&B</b> $x$", "光伏电站一号", '_"quoted" {{ 7*7 }}']
FIRST, LAST = dt.date(2024, 5, 1), dt.date(2024, 5, 24)

# Runs in the browser: which of the charts' texts touch each other or leave their chart.
INSPECTION = """<script>addEventListener("load", () => {
  const clashes = [], texts = [];
  for (const svg of document.querySelectorAll(".scrolls > svg")) {
    const frame = svg.getBoundingClientRect();
    const boxes = [...svg.querySelectorAll("text")].map(
      text => [text.textContent, text.getBoundingClientRect()]);
    boxes.forEach(([text, a], index) => {
      texts.push(text);
      if (a.left < frame.left - 1 || a.right > frame.right + 1
          || a.top < frame.top - 1 || a.bottom > frame.bottom + 1) clashes.push([text]);
      for (const [other, b] of boxes.slice(index + 1))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1)
          clashes.push([text, other]);
    });
  }
  const cells = [...document.querySelectorAll("#sites td.text")].map(td => td.firstChild.data);
  const requests = performance.getEntriesByType("resource").map(entry => entry.name);
  document.body.textContent = JSON.stringify({clashes, texts, cells, requests});
})</script>"""


def replayed(folder, fleet, last, spoil=lambda frame: frame, more_config=""):
    history, config = folder / "history.parquet", folder / "pvstream.toml"
    fleet.write(history, FIRST, last)
    frame = spoil(parquet.read_table(history).to_pandas())
    parquet.write_table(pa.Table.from_pandas(frame, preserve_index=False), history)
    config.write_text(fleet.config_toml() + more_config, "utf-8")
    replay([history], config=config, state=folder / "state", output=folder / "output")
    return folder


def report_of(folder, tmp_path, output="output"):
    write_report(folder / "state", folder / output, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def three_sites(tmp_path_factory):
    """The first site's meter falls silent after two weeks."""

    def silence(frame):
        frame.loc[(frame.site == NAMES[0]) & (frame.time.dt.day > 14), "power"] = np.nan
        return frame

    sites = [
        Site(name=name, latitude=48 + number / 5, longitude=11, capacity=100)
        for number, name in enumerate(NAMES)
    ]
    fleet = Fleet(sites, timezone="Europe/Berlin")
    return replayed(tmp_path_factory.mktemp("three"), fleet, LAST, silence)


@pytest.fixture(scope="module")
def full_page(three_sites, tmp_path_factory):
    """Written while another holds the writer's lock, as the daemon does."""
    with locked(three_sites / "state"):
        return report_of(three_sites, tmp_path_factory.mktemp("page"))


def test_health_and_alarms_come_first_and_every_picture_follows(three_sites, full_page):
    summary = read_summary(three_sites / "state")
    (alarm,) = summary["alarms"]
    landmarks = [
        "Needs attention",
        alarm["message"],
        f"{summary['rolling']['30']['fleet']['crps']:.2%}",
        f"Forecast for Friday, {LAST}",
        "Fan chart of the fleet",
        "Local time (Europe/Berlin)",
        "Trajectories by site",
        "Rolling scores and alarms",
        "Site alarm",
        "Reliability diagram",
        "PIT histogram",
        "CRPS by hour",
        "Correlation matrix",
        "Steps missing or flagged, by site",
    ]
    places = [html.unescape(full_page).index(landmark) for landmark in landmarks]
    assert places == sorted(places)


def test_the_page_refers_to_nothing_outside_itself(full_page):
    targets = re.findall(r'(?:href|src)="([^"]*)|url\(([^)]*)', full_page)
    assert targets
    assert all("".join(target).startswith(("#", "data:")) for target in targets)
    assert not re.search("<script|@import|<b>", full_page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_in_a_browser_names_are_as_typed_and_no_labels_overlap(full_page, tmp_path):
    # Without its policy the page can run the inspection, and would show any request it made.
    inspected = re.sub('<meta http-equiv="Content-Security-Policy".*?>', INSPECTION, full_page)
    (tmp_path / "page.html").write_text(inspected, "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom "
    flags += "--disable-background-networking --disable-component-update --window-size=1280,900"
    command = ["chromium", *flags.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
    assert seen["cells"] == NAMES
    assert set(NAMES) <= set(seen["texts"])
    assert seen["clashes"] == []
    assert seen["requests"] == []


def test_a_state_with_no_scores_and_no_output_folder_says_so(cli, tmp_path):
    replayed(tmp_path, Fleet(1), FIRST, lambda frame: frame.drop(columns="power"))
    shutil.rmtree(tmp_path / "output")
    result = cli("report", "--html", "pages/report.html")
    assert result.returncode == 0, result.stderr
    text = (tmp_path / "pages/report.html").read_text("utf-8")
    assert "There are no scores yet" in text
    assert "output: there is no such output folder" in text
    assert not re.search(r"\b(nan|None)\b", text)


def test_a_large_fleet_is_cut_down_to_the_sites_that_need_a_look(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "SITES_CHARTED", 2)
    monkeypatch.setattr(page, "SITES_LISTED", 10)
    text = report_of(replayed(tmp_path, Fleet(14), FIRST + dt.timedelta(days=2)), tmp_path)
    scores = read_summary(tmp_path / "state")["rolling"]["30"]["sites"]
    worst = sorted(scores, key=lambda name: -scores[name]["crps"])
    assert re.findall(r'<td class="text">(site-\d+)', text.partition('id="sites"')[2]) == worst[:10]
    assert set(re.findall(r"site-\d+", text.partition('id="scores"')[0])) == set(worst[:2])
    assert "10 of 14 sites" in text
    assert "Healthy" in text


def test_measurements_run_into_the_newest_update(tmp_path):
    def until_noon_from_two_sources(frame):
        frame.loc[frame.time >= pd.Timestamp("2024-05-04 12:00Z"), "power"] = np.nan
        return pd.concat([frame.assign(source="<a>"), frame.assign(source="b", power=np.nan)])

    schedule = '\n[schedule]\nevery = "6h"\nhorizon_days = 2\n'
    replayed(tmp_path, Fleet(2), dt.date(2024, 5, 4), until_noon_from_two_sources, schedule)
    text = report_of(tmp_path, tmp_path)
    update = text.partition('id="update"')[2].partition('id="forecast"')[0]
    assert update.count(">Measured<") == update.count(">Origin<") == 2 and "05 May" in update
    ratio = read_summary(tmp_path / "state")["rolling"]["30"]["leads"]["1h"]["ratio"]
    assert f"<td>{ratio:.2f}</td>" in text.partition("Scores by lead")[2]
    assert "&lt;a&gt;" in text.partition("Weather sources")[2]
    shutil.rmtree(tmp_path / "output" / "forecasts")
    assert "The newest update cannot be shown" in report_of(tmp_path, tmp_path)


@pytest.mark.parametrize(("to_the_end", "daylights"), [(False, 1), (True, 2)])
def test_a_day_that_begins_in_daylight_is_drawn_from_the_night_before(
    tmp_path, monkeypatch, to_the_end, daylights
):
    fleet = Fleet([Site(name="a", latitude=-35, longitude=149, capacity=1)])
    replayed(tmp_path, fleet, last := FIRST + dt.timedelta(days=2))
    history, drawn = Pipeline.open(tmp_path / "state").history, []
    monkeypatch.setattr(plots, "fan", lambda axes, day, *values: drawn.extend(values))
    NewestForecast(tmp_path / "output", history, last, to_the_end).fleet_fan()
    is_lit, measured = drawn[0][:, -1] > 0, drawn[1]
    assert not is_lit[0] and is_lit[-1] == to_the_end
    assert (np.diff(is_lit.astype(int)) == 1).sum() == daylights
    assert measured[is_lit].sum() > 0 and not measured[~is_lit].any()


def test_without_a_state_there_is_an_error_and_no_page(tmp_path):
    with pytest.raises(StateError, match="no state here yet"):
        report_of(tmp_path, tmp_path)
    assert not list(tmp_path.iterdir())
