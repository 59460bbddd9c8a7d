"""The demonstration. It has a folder of its own, and reads no config file."""

import datetime as dt
import textwrap
from pathlib import Path

import numpy as np

from pvstream.base.records import LEVELS
from pvstream.cli.progress import replay_with_progress, score_table
from pvstream.config import Config
from pvstream.config.load import override
from pvstream.inputs import read_history
from pvstream.inputs.datasets import gefcom
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.scoring.history import ScoreHistory
from pvstream.model.scoring.univariate import pinball
from pvstream.reports.report import write_report
from pvstream.runtime.replay.replay import Span
from pvstream.storage.output.reader import open_day

_FOLDER = Path("pvstream-demo")
_TEST_YEAR = dt.date(2013, 7, 1), dt.date(2014, 6, 30)
_WINNERS_PINBALL = 0.01213
_SIMULATED_SITES = 5
_SIMULATED_DAYS = dt.date(2024, 2, 1), dt.date(2024, 5, 31)


def run_demo(synthetic: bool, state: Path | None, output: Path | None) -> None:
    """Replay the data, print the scores and write the report. A second run finds it all done."""
    folder = _FOLDER / "synthetic" if synthetic else _FOLDER
    config, file = _simulate(folder) if synthetic else _download()
    config = override(
        config, paths={"state": state or folder / "state", "output": output or folder / "output"}
    )
    scores = replay_with_progress(config, [file], Span()).forecaster.scores
    if synthetic:
        print(score_table({"all": scores.summary(), "last 30": scores.rolling(30)}), end="\n\n")
        _say("These scores are of simulated data, and say nothing of accuracy on real plants.")
    else:
        _compare_with_winner(scores, _pinball_of_test_year(file, config.paths.output))
    folder.mkdir(parents=True, exist_ok=True)
    write_report(config.paths.state, config.paths.output, folder / "report.html")
    print(f"Forecasts: {config.paths.output}\nReport:    {folder / 'report.html'}")


def _download() -> tuple[Config, Path]:
    file = gefcom.fetch()
    _say(gefcom.CREDIT)
    return Config(), file


def _simulate(folder: Path) -> tuple[Config, Path]:
    _say(f"Data: {_SIMULATED_SITES} simulated plants under simulated clouds. Nothing is measured.")
    fleet, file = Fleet(_SIMULATED_SITES, timezone="Europe/Berlin"), folder / "history.parquet"
    folder.mkdir(parents=True, exist_ok=True)
    fleet.write(file, *_SIMULATED_DAYS)
    return fleet.config, file


def _pinball_of_test_year(file: Path, output: Path) -> float:
    """On every step, as the competition was scored. Our own scores leave flagged steps out."""
    history, losses = read_history([file], Config()), []
    for date in history.dates[1]:
        if _TEST_YEAR[0] <= date <= _TEST_YEAR[1]:
            quantiles = open_day(output, date).quantiles
            losses.append(pinball(history.observations(date).power, quantiles, LEVELS))
    return float(np.nanmean(losses))


def _compare_with_winner(scores: ScoreHistory, loss: float) -> None:
    year = scores.summary(*_TEST_YEAR)
    print(score_table({"all": scores.summary(), f"from {_TEST_YEAR[0]}": year}), end="\n\n")
    print("Pinball loss over the competition's test year, flagged steps included (lower is better)")
    print(f"  pvstream             {loss:.5f}")
    print(f"  GEFCom2014's winner  {_WINNERS_PINBALL:.5f}")
    _say(
        "The comparison favours pvstream in two ways: the winner had no measurements from within "
        "each test month, and no site coordinates. pvstream learns every day, and has both."
    )


def _say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 92), end="\n\n", flush=True)
