"""The manual is true: its examples give what it shows. `make docs` checks its links."""

import re
from pathlib import Path

import pytest
from manual import ROOT, Checker, follow
from matplotlib.image import imread

import hpcoop

TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {TUTORIAL})]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "\n>>>" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_examples(page):
    follow(page)


def test_the_tutorial_without_its_step_on_slurm():
    commands = follow(TUTORIAL)
    assert [command.split()[1] for command in commands] == ["predict", "sweep", "show"]
    assert len(hpcoop.load("iron.h5").fixation) == 6
    assert imread("iron.png").std() > 0


@pytest.mark.parametrize(
    ("printed", "passes"),
    [
        ("rho 0.02140 +- 0.00003 (90,000 runs) on 1,000 sites", True),
        ("rho 0.02120 +- 0.00002 (12,345 runs) on 1,000 sites", False),
        ("rho 0.02120 +- 0.00100 (12,345 runs) on 1,000 sites", False),
        ("rho 0.02143 +- 0.00002 (12,345 runs) on 2,000 sites", False),
        ("rho nan +- nan (12,345 runs) on 1,000 sites", False),
    ],
)
def test_only_what_chance_can_change_may_differ(printed, passes):
    shown = "rho 0.02143 +- 0.00002 (12,345 runs) on 1,000 sites"
    assert Checker().check_output(shown, printed) == passes


@pytest.mark.parametrize("block", ["pycon\n>>> 1 + 1\n3\n\n", "console\n$ hpcoop --version\n7\n"])
def test_a_false_example_fails(block):
    (page := Path("page.md")).write_text(f"```{block}```\n")
    with pytest.raises(AssertionError):
        follow(page)


def test_the_pages_that_the_code_names_exist():
    folders = ("hpcoop", "analysis", "benchmarks")
    texts = [path.read_text("utf-8") for each in folders for path in ROOT.glob(f"{each}/**/*.py")]
    named = set(re.findall(r"docs/[\w-]+\.md", "\n".join(texts)))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
