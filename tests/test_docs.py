"""The manual's examples run, its links resolve, and the public names have examples."""

import datetime as dt
import doctest
import os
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
from tests.loopback import server, sunshine  # noqa: F401

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```(\w+)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", ROOT / "state/README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def page_id(page):
    return str(page.relative_to(ROOT))


def run_blocks(page, languages, text=None):
    text = text or PAGES[page]
    blocks = [block for block in BLOCK.finditer(text) if block[2] in languages]
    opened = sum(text.count(f"```{language}\n") for language in languages)
    assert len(blocks) == opened, "a block is not closed"

    names = {"__name__": "__main__"}
    for block in blocks:
        # The padding makes a traceback point at the line of the page.
        code = "\n" * text.count("\n", 0, block.start(3)) + textwrap.dedent(block[3])
        if block[2] == "sh":
            subprocess.run(["sh", "-ec", code], check=True, timeout=300)
        else:
            exec(compile(code, str(page), "exec"), names)
    return names


def links(page):
    """The (file, anchor) of each link within the project."""
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", PAGES[page]))
    found = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose)
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", PAGES[page]), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    fleet = Fleet(3)
    fleet.write(folder / "history.parquet", dt.date(2024, 6, 1), dt.date(2024, 6, 14))
    (folder / "pvstream.toml").write_text(fleet.config_toml(), encoding="utf-8")
    command = [sys.executable, "-m", "pvstream", "replay", "history.parquet"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in PAGES[page] and page != TUTORIAL], ids=page_id
)
def test_the_python_blocks_run(page, replayed, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(replayed, tmp_path / "work", symlinks=True))
    monkeypatch.setenv("PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS", "false")
    run_blocks(page, ["python"])


def test_the_tutorial_leads_from_an_empty_folder_to_tomorrow(tmp_path, monkeypatch, server):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    # Should the page come to ask any other host, that request too ends at this server.
    monkeypatch.setenv("https_proxy", server.url.removesuffix("/v1/forecast"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("PVSTREAM_OPEN_METEO_API_KEY", raising=False)
    before, table, after = PAGES[TUTORIAL].partition("\n[open_meteo]")
    assert table
    server.radiation = sunshine
    names = run_blocks(TUTORIAL, ["python", "sh"], f'{before}{table}\nurl = "{server.url}"{after}')

    day = names["day"]
    assert day.last_learned == day.date - dt.timedelta(days=2)
    # The made-up roof gives 9 Wh for each Wh/m², so a misread unit or column would show.
    noon_s = dt.datetime.combine(day.date, dt.time(12), dt.UTC).timestamp()
    expected_kwh = 0.009 * sum(sunshine(noon_s + 3600 * h, 48.14, 11.58) for h in range(-12, 12))
    assert day.weights @ names["kwh"] == pytest.approx(expected_kwh, rel=0.3)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_and_anchors_resolve(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), file


def test_the_readme_links_to_every_page():
    readme = ROOT / "README.md"
    assert set(PAGES) - {file for file, _ in links(readme)} == {readme}


PUBLIC = [
    *(name for name in pvstream.__all__ if name != "LEVELS"),  # an array has no docstring
    *(f"scores.{name}" for name in pvstream.scores.__all__),
    *(f"Forecaster.{name}" for name in ("forecast", "observe", "learn")),
    *(f"PublishedDay.{name}" for name in vars(pvstream.PublishedDay) if name[0] != "_"),
]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_with_an_example(name):
    docstring = attrgetter(name)(pvstream).__doc__
    assert doctest.DocTestParser().get_examples(docstring)
