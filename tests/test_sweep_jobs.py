"""Job files: bad ones are refused with the key and the remedy, untidy ones read as clean ones."""

import tomllib
from pathlib import Path

import pytest
from sweeping import job_text, sweep

import hpcoop
from hpcoop.sweep import command, job, planning


def landscape(lines):
    return {"landscapes": f"[[landscape]]\n{lines}"}


BAD = [
    ({"seed": "sede = 1"}, "'sede'", "did you mean 'seed'"),
    ({"seed": "seed = -1"}, "seed is -1", "whole number"),
    ({"seed": "seed = true"}, "seed is True", "whole number"),
    ({"seed": 'seed = "1"'}, "seed is '1'", "remove the quotes"),
    ({"game": 'w = ["0.01"]'}, "w is '0.01'", "remove the quotes"),
    ({"seed": "runs = 5"}, "'runs'", "move it under [fixation]"),
    ({"game": "seed = 1"}, "'seed' in [game]", "move it to the top"),
    ({"game": "sigma = 1"}, "'sigma'", "give sigma_rel, which is sigma / b"),
    ({"game": "b = 2.5"}, "'b'", "give b_over_c, which is b / c"),
    ({"game": "sigma_rel = [0.5, 1.5]"}, "sigma_rel is 1.5", "from 0 to 1"),
    ({"game": "b_over_c = nan"}, "b_over_c is nan", "finite"),
    ({"game": "b_over_c = []"}, "b_over_c", "at least one"),
    ({"game": "b_over_c = [[1, 2]]"}, "b_over_c", "finite number"),
    ({"game": "c = 0"}, "c is 0", "above 0"),
    ({"game": "w = [0.01, 0.7]"}, "w is 0.7", "largest w that works"),
    ({"game": "w = 0,01"}, "line 4", "decimals with a point"),
    ({"game": "w = 0.1\nW = 0.2"}, "w is given twice", "keep one"),
    ({"game": "w = {from = 0, to = 0.1}"}, "'count'", "write it like"),
    ({"game": "w = {from = 0, to = 0.1, step = 2}"}, "'step'", "count"),
    ({"game": "w = {from = 0, to = 0.1, count = 1e12}"}, "count", "1,000,000"),
    ({"game": "b_over_c = {from = 1, to = 2, count = 2e5}"}, "1,200,000 points", "split the job"),
    ({"graph": ""}, "graph is missing", "torus:10x10"),
    ({"graph": '"torsu:4x4"'}, "torsu", "torus"),
    ({"graph": '"torus:100000x100000"'}, "sites", "25,000,000"),
    ({"graph": "cycle:12"}, "line 2", "in quotes"),
    ({"landscapes": ""}, "landscape is missing", "[[landscape]]"),
    (landscape('kind = "checkers"'), "kind is 'checkers'", "checkerboard"),
    (landscape('knid = "random"'), "'knid'", "did you mean 'kind'"),
    (landscape("kind = \u201crandom\u201d"), "line 7", "straight quotes"),
    (landscape('kind = "random"\nwidth = 2'), "'width'", "count"),
    (landscape('kind = "blocks"'), "needs width", "width = 5"),
    (landscape('kind = "segregated"\ncount = 3'), "count is 3", "remove count"),
    (landscape('kind = "swaps"\nswaps = "mixed"'), "swaps is", "well-mixed"),
    (landscape('kind = "random"\nname = "uniform"'), "name is", "another name"),
    (landscape('kind = "random"\nname = 3'), "name is 3", "in quotes"),
    (landscape('kind = "random"\n[[landscape]]\nkind = "gradient"\nname = "random"'), "two", "own"),
    (landscape('kind = "file"\npath = "none.csv"'), "none.csv", "no such file"),
    (landscape('kind = "file"\npath = "a.csv"\nperiodc = true'), "'periodc'", "periodic"),
    (landscape('kind = "checkerboard"') | {"graph": '"torus:5x4"'}, "checkerboard", "torus:5x4"),
    ({"fixation": "[fixation]\nruns = -5"}, "runs is -5", "whole number"),
    ({"fixation": "[fixation]\nruns = 5\nrel_error = 0.1"}, "rel_error", "keep one"),
    ({"fixation": '[fixation]\nmethod = "exact"', "graph": '"torus:6x6"'}, "exact", "martingale"),
    ({"fixation": "[fixation]\nruns = 5\nbaseline_rel_error = 0.1"}, "baseline_rel", "keep one"),
    ({"fixation": "[fixation]\nbaseline_rel_error = 0"}, "baseline_rel_error is 0", "to 1"),
    ({"fixation": "[[fixation]]\nruns = 5"}, "fixation is not a table", "[fixation] once"),
    ({"series": "[series]\nsamples = 1e9"}, "samples is", "1,000,000"),
    ({"series": "[seires]"}, "'seires'", "did you mean 'series'"),
    ({"series": "", "fixation": ""}, "asks for nothing", "[fixation]"),
]


@pytest.mark.parametrize(("change", "cause", "remedy"), BAD, ids=[each[1] for each in BAD])
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, change, cause, remedy):
    assert sweep(tmp_path / "a.h5", job_text(**change)) == 2
    message = capsys.readouterr().err
    assert message.count("Error:") == 1
    assert cause in message
    assert remedy in message
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


def test_a_job_fails_in_the_words_of_the_python_call(tmp_path, capsys):
    with pytest.raises(ValueError, match="runs") as raised:
        hpcoop.fixation_probability(hpcoop.Model("cycle:12"), runs=-5)
    sweep(tmp_path / "a.h5", job_text(fixation="[fixation]\nruns = -5"))
    assert str(raised.value) in capsys.readouterr().err


def test_a_job_that_its_encoding_breaks_is_told_to_be_saved_as_utf_8(tmp_path, capsys):
    text = job_text(**landscape('kind = "segregated"\nname = "\u8868\u571f"'))
    assert sweep(tmp_path / "a.h5", text.encode("shift_jis")) == 2
    assert "save it as UTF-8" in capsys.readouterr().err


def planned(tmp_path, content):
    (tmp_path / "job.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return planning.make_plan(job.read_job(tmp_path / "job.toml"), 1)


CLEAN = job_text(
    landscapes='[[landscape]]\nkind = "swaps"\nswaps = "well-mixed"\nname = "Caf\xe9"\n'
    '[[landscape]]\nkind = "stripes"\nwidth = 2\nalong = "columns"',
    series='[series]\nspacing = "log"',
)
UNTIDY = (
    CLEAN.replace("[game]", "[ Game ]")
    .replace("sigma_rel", '" Sigma_Rel "')
    .replace('"swaps"', '" SWAPS"')
    .replace("well-mixed", "Well Mixed ")
    .replace('[[landscape]]\nkind = "stripes"', '[[Landscape]]\nKIND = "Stripes"')
    .replace("width = 2", "width = 2.0")
    .replace('"columns"', '"Columns "')
    .replace('"count"', '" Count"')
    .replace('"log"', '"LOG"')
    .replace("torus:4x4", " Torus: 4 X 4")
    .replace('"Caf\xe9"', '" Caf\xe9 "')
)
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "untidy": UNTIDY.encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_job_as_people_save_it_is_the_same_job(tmp_path, form):
    clean, saved = planned(tmp_path, CLEAN), planned(tmp_path, SAVED[form])
    assert saved.computations == clean.computations
    assert any("1252" in note for note in saved.notes) == (form == "cp1252")
    names = [each.name for each in saved.landscapes]
    assert names == ["Caf\xe9", "stripes-2-columns", "uniform"] * 2


def test_a_range_meets_the_values_of_a_list(tmp_path):
    game = "sigma_rel = [{from = 0, to = 1, count = 11}, 0.3, 0.7, 0.75]"
    values = {
        point.settings["sigma_rel"] for point in planned(tmp_path, job_text(game=game)).points
    }
    assert values == {0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 1}


def test_random_entries_never_repeat_a_landscape(tmp_path):
    entry = '[[landscape]]\nkind = "random"\ncount = 2\n'
    text = job_text(graph='"cycle:100"', landscapes=f'{entry}{entry}{entry}name = "more"')
    drawn = planned(tmp_path, text).landscapes[:-1]
    assert [each.name for each in drawn][2:5] == ["random-3", "random-4", "more-1"]
    assert len({each.values.tobytes() for each in drawn}) == 6


def test_the_quickstart_is_a_job_on_the_papers_systems():
    path = Path(__file__).parents[1] / "jobs" / "quickstart.toml"
    plan = planning.make_plan(job.read_job(path), tomllib.loads(path.read_text())["seed"])
    assert [graph.name for graph in plan.graphs] == ["cycle:100", "torus:10x10"]
    assert set(plan.options) == {"fixation", "series"}


def test_time_limits():
    times = {"90": 90, "0.5s": 0.5, "30M": 1800, "2 h": 7200, "5:30": 330, "1-02:00:05": 93_605}
    assert {text: command.seconds_in(text) for text in times} == times
    for text in ("0", "-3", "nan", "soon", "1:2:3:4"):
        with pytest.raises(ValueError, match="write it like"):
            command.seconds_in(text)
