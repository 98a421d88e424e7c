"""The manual is true: examples run, links lead somewhere, and all that is public is named."""

import doctest
import re
from pathlib import Path

import pytest

import hpcoop

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8")
    assert tried > failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", [hpcoop, hpcoop.landscapes, hpcoop.theory, hpcoop.analysis])
def test_public_names_exist_and_are_in_the_manual(module):
    manual = "".join(page.read_text() for page in PAGES)
    for name in set(module.__all__) - {"__version__"}:
        assert getattr(module, name).__doc__
        assert re.search(rf"\b{name}\b", manual), name
