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


def names_in_code(text):
    """The names that a page sets as code. An ordinary word, such as "load", does not count."""
    blocks = re.findall(r"(?ms)^```.*?^```", text)
    spans = re.findall(r"`([^`]+)`", re.sub(r"(?ms)^```.*?^```", "", text))
    named = {name for span in spans for name in re.match(r"[\w.]*", span)[0].split(".")}
    return named | set(re.findall(r"\.(\w+)\(", " ".join(blocks)))


def test_prose_and_strings_do_not_document_a_name():
    page = 'We load a cycle. `torus(3, 3)`, `hpcoop.Model`, `kind = "random"`'
    page += "\n```\nhpcoop.sci(graph, v)  # swaps\n```"
    assert names_in_code(page) == {"torus", "hpcoop", "Model", "kind", "sci"}


@pytest.mark.parametrize(
    ("module", "pages"),
    [
        (hpcoop, [page.stem for page in PAGES[1:]]),
        (hpcoop.landscapes, ["api"]),
        (hpcoop.theory, ["theory"]),
        (hpcoop.analysis, ["analysis", "response-kernel"]),
    ],
)
def test_public_names_have_docstrings_and_are_on_their_page(module, pages):
    text = "\n".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    public = set(module.__all__) - {"__version__"}
    assert public - names_in_code(text) == set()
    for name in public:
        # A dataclass without a docstring gets its signature for one.
        assert not (getattr(module, name).__doc__ or f"{name}(").startswith(f"{name}("), name
