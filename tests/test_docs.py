"""Every Python block of the README and the manual runs, page by page, on a short replay."""

import datetime as dt
import doctest
import re
import shutil
import subprocess
import sys
import textwrap
from operator import attrgetter
from pathlib import Path

import pytest

import pvstream
from pvstream.inputs.datasets.simulator import Fleet

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text(encoding="utf-8")
]


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    fleet = Fleet(3)
    fleet.write(folder / "history.parquet", dt.date(2024, 6, 1), dt.date(2024, 6, 14))
    (folder / "pvstream.toml").write_text(fleet.config_toml(), encoding="utf-8")
    command = [sys.executable, "-m", "pvstream", "replay", "history.parquet"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_blocks_run(page, replayed, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(replayed, tmp_path / "work", symlinks=True))
    monkeypatch.setenv("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is not closed"

    names = {"__name__": "__main__"}
    for block in blocks:
        # The padding makes a traceback point at the line of the page.
        padding = "\n" * text.count("\n", 0, block.start(2))
        exec(compile(padding + textwrap.dedent(block[2]), str(page), "exec"), names)


PUBLIC = [
    *(name for name in pvstream.__all__ if name not in ("LEVELS", "read_history")),
    *(f"scores.{name}" for name in pvstream.scores.__all__),
    *(f"Forecaster.{name}" for name in ("forecast", "observe", "learn")),
    *(f"PublishedDay.{name}" for name in vars(pvstream.PublishedDay) if name[0] != "_"),
]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_with_an_example(name):
    docstring = attrgetter(name)(pvstream).__doc__
    assert doctest.DocTestParser().get_examples(docstring)
