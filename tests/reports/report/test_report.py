import datetime as dt
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from pvstream.base.errors import StateError
from pvstream.cli.commands.replay import replay
from pvstream.config import Site
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.reports.report import page, write_report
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


def replayed(folder, fleet, last, spoil=lambda frame: frame):
    history, config = folder / "history.parquet", folder / "pvstream.toml"
    fleet.write(history, FIRST, last)
    frame = spoil(parquet.read_table(history).to_pandas())
    parquet.write_table(pa.Table.from_pandas(frame, preserve_index=False), history)
    config.write_text(fleet.config_toml(), "utf-8")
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


def test_without_a_state_there_is_an_error_and_no_page(tmp_path):
    with pytest.raises(StateError, match="no state here yet"):
        report_of(tmp_path, tmp_path)
    assert not list(tmp_path.iterdir())
