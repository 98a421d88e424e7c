"""The report, from every kind of result file, and in a real browser."""

import base64
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import analysis_files as files
import h5py
import numpy as np
import pytest
from PIL import Image
from sweeping import finish, journalled, start, wait_until

import hpcoop
from hpcoop.analysis import write_report
from hpcoop.terminal import with_error

ONE_POINT = """
seed = 1
graph = "cycle:10"
[game]
c = 0.125
w = 0.01
b_over_c = 20
sigma_rel = 1
[[landscape]]
kind = "segregated"
[fixation]
method = "exact"
"""
ENDLESS = files.NAMED.replace("runs = 2e3", "runs = 1e10")
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


class Page(HTMLParser):
    """The tags of a page, its images, and its text by the tag that holds it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)

    def words_in_plots(self):
        drawings = [link.split(",")[1] for link in self.links if link.startswith("data:image/svg")]
        trees = [ElementTree.fromstring(base64.b64decode(drawing)) for drawing in drawings]
        return {text for tree in trees for text in tree.itertext()}


def report(results, folder):
    write_report(results, folder / "report.html")
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert page.texts["h2"][-3:] == ["Landscapes", "Provenance", "Job"]
    assert page.texts["pre"] == [results.job]
    return page


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, report(files.swept(tmp_path_factory, files.NAMED), folder)


def test_a_sweep_gets_fits_thresholds_and_theory(tmp_path_factory, tmp_path):
    page = report(files.swept(tmp_path_factory, files.CYCLE), tmp_path)
    assert page.texts["h2"][0].endswith("against SCI")
    assert {"Across the parameters", "Threshold b/c", "Against theory"} < set(page.texts["h2"])
    assert {"equation S19", "equation S21", "exact chain"} < page.words_in_plots()


def test_one_point(tmp_path_factory, tmp_path):
    results = files.swept(tmp_path_factory, ONE_POINT)
    page = report(results, tmp_path)
    ratio = results.fixation.query("sigma_rel == 1")["ratio"].item()
    assert f"{ratio:.7g}" in page.texts["td"]
    assert not any("SCI" in title for title in page.texts["h2"])


def test_series_alone(tmp_path_factory, tmp_path):
    page = report(files.swept(tmp_path_factory, files.SERIES), tmp_path)
    assert page.texts["h2"][:-3] == ["Cooperation in time", "Snapshots", "Series points"]
    assert {"died out", "over 1e+06"} < set(page.texts["td"])


def test_a_partial_sweep_says_so(tmp_path):
    process = start(tmp_path / "out.h5", ENDLESS)
    wait_until(lambda: journalled(tmp_path / "out.h5"), process)
    process.terminate()
    assert finish(process)[0] == 75
    page = report(hpcoop.load(tmp_path / "out.h5"), tmp_path)
    assert any("This sweep is partial" in text for text in page.texts["p"])
    assert "0 done of 5" in page.texts["dd"]


def test_names_stay_text(named):
    _, page = named
    assert "b" not in page.tags
    assert set(files.AWKWARD) < set(page.texts["td"])
    assert set(files.AWKWARD) < page.words_in_plots()


@pytest.mark.browser
@pytest.mark.skipif(BROWSER is None, reason="needs chromium")
def test_in_a_browser(named):
    folder, _ = named
    shown = subprocess.run(
        [
            *(BROWSER, "--headless", "--no-sandbox", "--disable-gpu"),
            *("--disable-background-networking", f"--user-data-dir={folder / 'profile'}"),
            *("--window-size=1200,900", f"--screenshot={folder / 'top.png'}", "--dump-dom"),
            (folder / "report.html").as_uri(),
        ],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    page = Page(shown.stdout)
    assert "b" not in page.tags
    assert set(files.AWKWARD) < set(page.texts["td"])
    # Only a plot that the browser really drew puts the second family's orange on the screen.
    with Image.open(folder / "top.png") as top:
        assert np.all(np.asarray(top.convert("RGB")) == (0xE6, 0x9F, 0), axis=-1).sum() > 10


def test_a_result_file_is_never_overwritten(tmp_path_factory, tmp_path):
    results = files.swept(tmp_path_factory, ONE_POINT)
    h5py.File(tmp_path / "out.h5", "w").close()
    with pytest.raises(ValueError, match="is an HDF5 file"):
        write_report(results, tmp_path / "out.h5")
    with pytest.raises(ValueError, match="existing folder"):
        write_report(results, tmp_path / "missing" / "report.html")


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (1.023456, 0.00031, "1.02346 ± 0.00031"),
        (1.2345e-30, 2.1e-33, "1.2345e-30 ± 2.1e-33"),
        (0.023787614372, 0.0, "0.02378761"),
        (4.26, np.nan, "4.26 ± unknown"),
    ],
)
def test_values_have_the_digits_that_their_errors_warrant(value, stderr, text):
    assert with_error(value, stderr, "±") == text
