"""A short study of a simulated fleet, across a change of the clocks."""

import csv
import dataclasses
import datetime as dt
import html
import re

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr

from pvstream import scores
from pvstream.base.errors import InputError
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.config import Config, Site
from pvstream.inputs.datasets import gefcom
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.reports.study.claims import Claim, check_claims
from pvstream.reports.study.design import COLUMNS, METHODS, SampleSizes, at_xi
from pvstream.reports.study.experiment import DayScorer, run_experiment
from pvstream.reports.study.methods import make_method
from pvstream.reports.study.results import Results
from pvstream.reports.study.study import run_study
from pvstream.reports.study.study_input import open_source

NAMES = ["<b>A&B</b> $x$", "=1+1", "_Süd"]
FIRST, LAST = dt.date(2021, 3, 1), dt.date(2021, 4, 9)
SAMPLES = SampleSizes((10, 40))


def streams():
    return SiteStreams(0, Purpose.SAMPLING, 0, [])


def quietly(items, _description):
    return items


@pytest.fixture(scope="module")
def fleet():
    sites = [
        Site(name=name, latitude=48 + number / 20, longitude=11, capacity=10**number)
        for number, name in enumerate(NAMES)
    ]
    return Fleet(sites, timezone="Europe/Berlin")


@pytest.fixture(scope="module")
def history(fleet, tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "history.parquet"
    fleet.write(path, FIRST, LAST)
    table = pd.read_parquet(path)
    table.loc[np.random.default_rng(0).random(len(table)) < 0.01, "power"] = np.nan
    table.to_parquet(path)
    return path


@pytest.fixture(scope="module")
def study(fleet, history):
    return run_study(open_source([history], fleet.config), SAMPLES, quietly)


def test_the_second_half_is_scored(study):
    days = [day.day for day in study.hindcast.scored]
    assert (days[0].date, days[-1].date) == (dt.date(2021, 3, 21), LAST)
    assert {day.steps for day in days} == {23, 24}


def test_the_copula_covers_daily_energy_and_independence_does_not(study):
    def coverage(method):
        return study.results.mean(method, "space-time", "total_cover90")

    assert coverage("gaussian") > coverage("independent") + 0.15


def test_the_scorer_matches_scoringrules(study):
    day = next(day for day in study.hindcast.scored if np.isnan(day.measured[0]).any())
    rng = np.random.default_rng(0)
    config = study.hindcast.config
    paths = make_method("naive", config, study.hindcast.warm_up).draw(day, 30, streams())
    by_slot = rng.random((3, 24, 3, 24))
    scorer = DayScorer(day, [1, 3], np.ones(3), by_slot.reshape(72, 72), config.events)
    for sites, row in zip([1, 3], scorer.score(paths), strict=True):
        site, step = np.nonzero(np.isfinite(day.measured[:sites]))
        seen, drawn = day.measured[site, step].astype(float), paths[:, site, step].astype(float)
        pairs = by_slot[site, day.slots[step]][:, site, day.slots[step]]
        arrays = day.measured, paths, day.envelope, day.day.local_hours
        expected = {
            "ES": sr.es_ensemble(seen, drawn, backend="numpy"),
            "ES-fair": sr.es_ensemble(seen, drawn, estimator="fair", backend="numpy"),
            "VS1": sr.vs_ensemble(seen, drawn, backend="numpy"),
            "VS2": sr.vs_ensemble(seen, drawn, pairs, backend="numpy"),
        }
        for column, settings in {
            "BS1": {"event": "intermittent"},
            "BS2": {"event": "long_lasting"},
            at_xi("BS3", 0.4): {"event": "gradient", "xi": 0.4},
        }.items():
            expected[column] = pd.Series(scores.brier_score(*arrays, **settings)[:sites]).mean()
        found = {column: row[COLUMNS.index(column)] for column in expected}
        assert found == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_no_method_sees_the_day_it_forecasts(study, monkeypatch):
    drawn = {}

    def keep(scorer, paths):
        drawn[scorer._day].append(paths.tobytes())
        return 0

    monkeypatch.setattr(DayScorer, "score", keep)
    today, tomorrow = study.hindcast.scored[:2]
    other = dataclasses.replace(
        today, measured=today.measured / 2, normal_scores=-today.normal_scores[::-1]
    )
    after_other = dataclasses.replace(tomorrow)
    for days in [today, tomorrow], [other, after_other]:
        drawn |= {day: [] for day in days}
        run_experiment(
            dataclasses.replace(study.hindcast, scored=days), SampleSizes((40,)), quietly
        )
    assert len(drawn[today]) == len(METHODS)
    assert sorted(drawn[today]) == sorted(drawn[other])
    assert sorted(drawn[tomorrow]) != sorted(drawn[after_other])


def test_the_same_seed_gives_the_same_scores_on_any_number_of_cores(study, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    hindcast = dataclasses.replace(study.hindcast, scored=study.hindcast.scored[:3])
    again = run_experiment(hindcast, SAMPLES, quietly)
    np.testing.assert_array_equal(again.scores, study.results.scores[:3])


def test_naive_trajectories_are_past_days_by_the_sun_and_not_the_clock(study):
    past, today = study.hindcast.warm_up[0], study.hindcast.scored[-1]
    past = dataclasses.replace(past, measured=np.tile(np.arange(24.0), (3, 1)))
    paths = make_method("naive", study.hindcast.config, [past]).draw(today, 2, streams())
    # 12:00 in summer time is 11:00 in winter time.
    assert (paths[..., 12] == 11).all()


@pytest.mark.parametrize("method", ["normal-5", "normal-10", "normal-past"])
def test_gaussian_benchmarks_have_their_deviation(study, method):
    day = study.hindcast.scored[0]
    past = dataclasses.replace(day, measured=day.mean + 0.01)
    paths = make_method(method, study.hindcast.config, [past]).draw(day, 5000, streams())
    noon = day.mean[:, 12]
    expected = {"normal-5": 0.05 * noon, "normal-10": 0.1 * noon, "normal-past": 0.01}[method]
    assert paths[..., 12].mean(0) == pytest.approx(noon, rel=0.01)
    assert paths[..., 12].std(0) == pytest.approx(expected, rel=0.05)
    assert not paths[:, ~day.sun.lit].any()


@pytest.mark.parametrize(("runs", "expected"), [(None, [2, 2, 1]), (30, [30, 30, 30])])
def test_runs_of_one_size_share_no_trajectory(runs, expected):
    samples = SampleSizes((20, 400, 1000), runs)
    for at_size, size in enumerate(samples.sizes):
        parts = [
            (run, {(draw, row) for row in range(1000)[rows]})
            for draw in range(samples.runs_at(1000))
            for run, at, rows in samples.parts(draw)
            if at == at_size
        ]
        assert [run for run, _ in parts] == list(range(expected[at_size]))
        assert len(set().union(*(rows for _, rows in parts))) == size * len(parts)


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [
        ([], "not tested"),
        ([True], "holds"),
        ([False], "does not hold"),
        ([True, False], "holds in 1 of 2"),
    ],
)
def test_verdicts(cases, verdict):
    assert Claim("", "", "", cases).verdict == verdict


@pytest.mark.parametrize(
    ("factor", "copula_wins", "naive_wins"),
    [(1.1, "holds", "does not hold"), (0.9, "does not hold", "holds")],
)
def test_verdicts_follow_the_scores(study, factor, copula_wins, naive_wins):
    made_up = np.ones_like(study.results.scores)
    made_up[:, METHODS.index("independent")] = factor
    made_up[:, METHODS.index("naive")] = factor**2
    claims = check_claims(Results(SAMPLES, study.results.scopes, made_up), study.diagnostics, False)

    def claim(start):
        return next(claim for claim in claims if claim.statement.startswith(start))

    assert claim("The copula beats independent").verdict == copula_wins
    assert claim("The copula beats independent").measured.startswith(
        "ES −9.1%" if factor > 1 else "ES +11.1%"
    )
    assert claim("The recursive copula has the best").verdict == copula_wins
    assert claim("Naive past days have the best").verdict == naive_wins
    assert claim("More trajectories hardly").verdict == "holds"
    assert claim("More trajectories steadily").verdict == "does not hold"
    assert claim("CRPS peaks").verdict == "not tested"


@pytest.mark.parametrize(("column", "verdict"), [("ES", "holds"), ("ES-fair", "does not hold")])
def test_the_number_of_trajectories_is_judged_by_the_fair_score(study, column, verdict):
    made_up = np.ones_like(study.results.scores)
    made_up[..., 0, :, COLUMNS.index(column)] = 1.05
    claims = check_claims(Results(SAMPLES, study.results.scopes, made_up), study.diagnostics, False)
    assert [c.verdict for c in claims if "hardly change ES" in c.statement] == [verdict]


def test_one_site_and_one_size_leave_claims_untested(fleet, history):
    source = open_source([history], fleet.config, ["=1+1"], last=dt.date(2021, 3, 20))
    alone = run_study(source, SampleSizes((5,)), quietly)
    assert (alone.hindcast.config.site_names, alone.results.scopes) == (("=1+1",), ("time",))
    untested = [claim.statement for claim in alone.claims if claim.verdict == "not tested"]
    assert "Errors are highly correlated between sites" in untested
    assert "More trajectories hardly change ES" in untested


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table, {"first": dt.date(2021, 4, 1)}, "at least 20 days and has 9"),
        (lambda table: table, {"site_names": ["_Sud"]}, "no site '_Sud'; did you mean '_Süd'"),
        (lambda table: table.drop(columns="power"), {}, "finds no measurements"),
        (
            lambda table: table[table.site != "=1+1"],
            {"last": dt.date(2021, 3, 20)},
            r"site '=1\+1' has usable",
        ),
    ],
)
def test_too_little_data_is_explained(fleet, history, tmp_path, change, options, message):
    change(pd.read_parquet(history)).to_parquet(tmp_path / "few.parquet")
    with pytest.raises(InputError, match=message):
        run_study(
            open_source([tmp_path / "few.parquet"], fleet.config, **options), SAMPLES, quietly
        )


def test_without_files_it_is_gefcom_on_local_days(fleet, tmp_path, monkeypatch):
    stamps = pd.date_range("2012-04-01 01:00", periods=24 * 21, freq="h").strftime("%Y%m%d %H:%M")
    rows = [f"{zone},{stamp},0,0" for zone in (1, 2, 3) for stamp in stamps]
    path = tmp_path / "solar.csv"
    path.write_text("\n".join(["ZONEID,TIMESTAMP,VAR169,POWER", *rows]))
    monkeypatch.setattr(gefcom, "fetch", lambda: path)
    source = open_source([], fleet.config)
    assert source.is_gefcom
    assert source.history.config.day.timezone == "Australia/Brisbane"
    assert open_source([path], Config(day={"timezone": "UTC"})).history.config.day.timezone == "UTC"


def test_the_command_writes_the_page_and_its_tables(cli, fleet, history, study, tmp_path):
    (tmp_path / "pvstream.toml").write_text(fleet.config_toml())
    done = cli("study", history, "--html", "out/s.html", "--scenarios", 40, "--scenarios", 10)
    assert done.returncode == 0, done.stderr
    assert "Recursive Gaussian copula" in done.stdout

    page = (tmp_path / "out/s.html").read_text()
    assert page.count("<svg ") == 10
    assert NAMES[0] not in page
    assert f"Site {NAMES[0]} (% of capacity)" in html.unescape(page)
    assert not re.search(r'(src|href)="(?!#|data:)', page)

    table = pd.read_csv(tmp_path / "out/s-scores.csv", index_col=[0, 1, 2, 3])
    expected = study.results.mean("naive", "time", "VS2", 10)
    assert table.value["time", "naive", 10, "VS2"] == pytest.approx(expected, rel=1e-5)
    with (tmp_path / "out/s-crps.csv").open(encoding="utf-8-sig") as file:
        assert {row["site"] for row in csv.DictReader(file)} == {NAMES[0], "'=1+1", NAMES[2]}
    assert (tmp_path / "out/s-claims.md").read_text().count("\n") == len(study.claims) + 2


def test_the_page_may_not_take_the_place_of_data(cli, history):
    before = history.read_bytes()
    done = cli("study", "--html", history)
    assert (done.returncode, history.read_bytes()) == (2, before)
    assert "must end in .html" in done.stderr
