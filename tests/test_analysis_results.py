"""The analysis and its plots, on real result files."""

import subprocess
import sys

import analysis_files as files
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import hpcoop
from hpcoop import analysis


@pytest.fixture
def cycle(tmp_path_factory):
    return files.swept(tmp_path_factory, files.CYCLE)


@pytest.fixture
def named(tmp_path_factory):
    return files.swept(tmp_path_factory, files.NAMED)


@pytest.fixture
def series(tmp_path_factory):
    return files.swept(tmp_path_factory, files.SERIES)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_simulation_meets_the_exact_chain_and_the_right_formula(cycle):
    compared = analysis.compare_with_theory(cycle)
    assert 0.7 < compared["z"].std() < 1.3
    assert compared["z"].abs().max() < 4
    assert compared.groupby("kind")["formula"].unique().map(list).to_dict() == {
        "uniform": ["uniform cycle"],
        "checkerboard": ["equation S19"],
        "segregated": ["equation S21"],
        "random": [""],
    }
    miss = (compared["rho_formula"] / compared["rho_exact"] - 1).abs().groupby(compared["kind"])
    assert miss.max()["uniform"] < 1e-9 < miss.max()["checkerboard"] < 1e-3
    assert analysis.compare_with_theory(cycle, seconds=0)["rho_exact"].isna().all()


def test_thresholds_of_simulation_meet_those_of_the_exact_chain(cycle):
    solved = analysis.compare_with_theory(cycle).eval("rho = rho_exact").assign(rho_stderr=0.0)
    exact, found = analysis.thresholds(cycle, solved), analysis.thresholds(cycle)
    assert len(found) == 1 + 8 * 2
    assert exact["threshold"].to_numpy() == pytest.approx(18 / 8, abs=0.01)  # weak selection
    z = (found["threshold"] - exact["threshold"]) / found["threshold_stderr"]
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.5


def test_rival_indices_are_the_sums_that_they_claim_to_be(named):
    table = analysis.compare_indices(named).set_index(["distance", "kernel", "parameter"])
    points = analysis.fit_sci(named.fixation).points
    assert table.loc[("hops", "power", 0.5), "rank_with_sci"] == pytest.approx(1)
    places = np.transpose(np.divmod(np.arange(24), 6))
    apart = np.abs(places[:, None] - places)
    apart = np.minimum(apart, [4, 6] - apart)
    pairs = np.triu_indices(24, 1)
    landscapes = [named.landscape("torus:4x6", name) for name in points["landscape"]]
    for metric, order in (("hops", 1), ("euclidean", 2), ("chebyshev", np.inf)):
        weights = np.exp(-np.linalg.norm(apart, order, axis=2)[pairs] / 3)
        index = [np.outer(values, values)[pairs] @ weights for values in landscapes]
        expected = analysis.fit_sci(points.assign(sci=index)).slope
        assert table.loc[(metric, "exponential", 3), "slope"] == pytest.approx(expected)


def test_summary_finds_the_plateau_and_the_deaths(series):
    summary = analysis.summarize_series(series).set_index(["b_over_c", "sigma_rel"])
    pinned, swept, lost = (summary.loc[key] for key in ((20, 1), (20, 0), (1, 0)))
    assert (pinned["fixed"], pinned["median_time_low"]) == (0, 1e6)
    late = series.series.query("b_over_c == 20 and sigma_rel == 1 and time >= 5e5")
    assert pinned["plateau"] == pytest.approx(late["level"].mean())
    assert abs(pinned["drift"]) < 4 * pinned["drift_stderr"]
    assert swept["fixed"] == swept["persisting"] > 25
    assert swept["median_time_low"] <= swept["median_time"] <= swept["median_time_high"] < 1e6
    assert lost["extinct"] == 30
    assert np.isnan([lost["level"], lost["plateau"], swept["plateau"]]).all()
    ends = series.series.query("time == 1e6").set_index(["b_over_c", "sigma_rel"])
    assert summary[["persisting", "fixed"]].eq(ends[["persisting", "fixed"]]).all(axis=None)


def test_heat_map_is_centred_on_one_and_starts_from_the_baseline(cycle, ax):
    points = cycle.fixation.query("landscape == 'checkerboard'")
    assert analysis.plot_heatmap(points, ax=ax) is ax
    mesh = ax.collections[0]
    assert mesh.norm(1) == pytest.approx(0.5)
    expected = points.pivot(index="sigma_rel", columns="b_over_c", values="ratio")
    assert mesh.get_array().tolist() == [[1] * 5, *expected.to_numpy().tolist()]
    with pytest.raises(ValueError, match="mixes 8 values of landscape"):
        analysis.plot_heatmap(cycle.fixation, ax=ax)


def test_curves_have_the_points_and_their_error_bars(cycle, ax):
    points = cycle.fixation.query("landscape == 'segregated' and sigma_rel == 1")
    line, _, (bars,) = analysis.plot_curves(points, x="b_over_c", ax=ax).containers[0]
    assert line.get_ydata().tolist() == points["ratio"].tolist()
    halves = [np.ptp(segment[:, 1]) / 2 for segment in bars.get_segments()]
    assert halves == pytest.approx(points["ratio_stderr"].tolist())
    assert "b/c" in ax.get_xlabel()


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("plot", ["sci", "residuals", "curves", "levels", "time_to_fixation"])
def test_names_stay_text_in_legends(named, ax, plot):
    fit = analysis.fit_sci(named.fixation)
    fates = analysis.time_to_fixation(named.trajectories(named.series["point"].iloc[0]))
    data = {
        "curves": named.fixation,
        "levels": named.series,
        "time_to_fixation": dict.fromkeys(files.AWKWARD, fates),
    }
    assert getattr(analysis, f"plot_{plot}")(data.get(plot, fit), ax=ax) is ax
    ax.figure.draw_without_rendering()  # read as mathematics, the second name would raise
    assert [text.get_text() for text in ax.get_legend().get_texts()][:4] == files.AWKWARD


def test_space_time_picture_shows_cooperators_on_the_rich_half(series, ax):
    point = series.series.query("b_over_c == 20 and sigma_rel == 1")["point"].iloc[0]
    landscape = series.landscape("cycle:200", "segregated")
    trajectories = series.trajectories(point)
    analysis.plot_snapshots("cycle:200", landscape, trajectories, ax=ax)
    red, _, blue, _ = np.moveaxis(ax.collections[0].get_array(), -1, 0)
    assert np.array_equal(blue > red, trajectories.snapshots)
    assert (blue > red)[10:, :100].mean() > 0.9 > 0.5 > (blue > red)[10:, 100:].mean()
    assert [line.get_xdata()[0] for line in ax.lines] == [100]


def test_film_has_a_frame_for_each_snapshot(named, ax, tmp_path):
    point, name = named.series[["point", "landscape"]].iloc[0]
    data = "torus:4x6", named.landscape("torus:4x6", name), named.trajectories(point)
    analysis.animate_snapshots(*data, ax=ax).save(tmp_path / "film.gif", writer="pillow")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


def test_a_series_without_snapshots_says_how_to_get_them(ax):
    bare = hpcoop.time_series(hpcoop.Model("cycle:10"), steps=10, trajectories=1, samples=2)
    with pytest.raises(ValueError, match="set snapshots"):
        analysis.plot_snapshots("cycle:10", np.zeros(10), bare, ax=ax)


def test_every_public_name_exists_and_the_kernel_needs_no_plotting():
    assert all(callable(getattr(analysis, name)) for name in analysis.__all__)
    code = "import sys, hpcoop; hpcoop.response_kernel; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
