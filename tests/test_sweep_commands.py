"""The commands around a sweep: init, show, export, --dry-run, and progress."""

import io
import os
import pty
import re
import subprocess
import sys
import termios

import pandas as pd
import pytest
from click.testing import CliRunner
from sweeping import finish, job_text, long_job, start, sweep

import hpcoop
from hpcoop.cli import main
from hpcoop.store import export, summary

HOSTILE = '[[landscape]]\nkind = "segregated"\nname = "=1+1,\\"\\u001b[2J\\n\\u202e\\u00e9"'


def command(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "out.h5"
    assert sweep(path, job_text(landscapes=HOSTILE)) == 0
    return path


def test_the_starter_job_runs_and_shows(tmp_path):
    text = command("init").stdout
    assert sweep(tmp_path / "a.h5", text.replace("2e-3", "2e-2")) == 0
    shown = command("show", tmp_path / "a.h5").stdout
    assert "a.h5: complete, 12 points" in shown
    assert re.search(r"torus:10x10 +segregated +238.24 +20 +1 +0.02\d+ \+- ", shown)
    uncommented = re.sub(r"# (\[series|steps|trajectories|initial|samples)", r"\1", text)
    assert sweep(tmp_path / "b.h5", uncommented, dry_run=True) == 0


@pytest.mark.parametrize("table", ["fixation", "series"])
def test_export_keeps_every_digit(result, table):
    written = command("export", result, "--table", table).stdout
    stored = getattr(hpcoop.load(result), table)
    exactly = dict.fromkeys(stored.select_dtypes(float), lambda text: float(text or "nan"))
    exactly |= dict.fromkeys(["failure", "doubt", "own_site", "partner_site"], str)
    read = pd.read_csv(io.StringIO(written), converters=exactly, keep_default_na=False)
    names = ["landscape", "family"]
    pd.testing.assert_frame_equal(
        read.drop(columns=names), stored.drop(columns=names), check_exact=True
    )
    assert read.landscape.iloc[-1] == "'=1+1,\"\\x1b[2J\\n\\u202e\xe9"


def test_names_stay_text(result):
    assert hpcoop.load(result).fixation.landscape[1] == '=1+1,"\x1b[2J\n\u202e\xe9'
    shown = command("show", result).stdout
    assert '=1+1,"\\x1b[2J\\n\\u202e\xe9' in shown
    assert shown.replace("\n", "").isprintable()
    texts = {
        "@a": "'@a",
        " -2": "' -2",
        "a;+b": "a;'+b",
        "\t=1": "\\t=1",
        "well-mixed": "well-mixed",
    }
    assert {name: export.as_text(name) for name in texts} == texts


def test_an_unfinished_sweep_is_marked(tmp_path):
    assert sweep(tmp_path / "a.h5", long_job("1e10", "[series]\nsteps = 9"), time_limit=1e-9) == 75
    assert "partial, 0 of 3 points finished" in command("show", tmp_path / "a.h5").stdout
    exported = command("export", tmp_path / "a.h5")
    assert "unfinished" in exported.stderr
    assert pd.read_csv(io.StringIO(exported.stdout)).partial.all()


def test_show_is_short_unless_asked(result, monkeypatch):
    monkeypatch.setattr(summary, "MOST_ROWS", 4)
    assert "4 of 8 points" in command("show", result).stdout
    assert command("show", result, "--all").stdout.count("torus:4x4") == 4 + 2


@pytest.mark.parametrize("name", ["show", "export", "report"])
def test_a_wrong_file_is_bad_input(result, name):
    for path in (result.with_name("none.h5"), result.with_suffix(".toml"), result.parent):
        outcome = command(name, path)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        assert outcome.stderr.startswith(f"Error: {path}")


def test_a_report_never_replaces_a_result(result):
    before = result.read_bytes()
    assert command("report", result, "-o", result).exit_code == 2
    assert result.read_bytes() == before


def test_a_dry_run_writes_nothing_and_foresees_the_size(tmp_path, capsys):
    assert sweep(tmp_path / "a.h5", job_text(), dry_run=True) == 0
    lines = dict(re.split(r"  +", line) for line in capsys.readouterr().out.splitlines())
    assert {"points", "units", "core-hours", "memory", "file size"} <= set(lines)
    assert lines["points"].startswith("16 ")
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]
    assert sweep(tmp_path / "a.h5", job_text()) == 0
    foreseen = 1e3 * float(re.fullmatch(r"about (\d+) kB", lines["file size"])[1])
    assert foreseen == pytest.approx((tmp_path / "a.h5").stat().st_size, rel=0.2)
    assert sweep(tmp_path / "a.h5", job_text(), dry_run=True) == 0
    assert "core-hours    about 0 left" in capsys.readouterr().out


def test_a_log_gets_plain_lines(tmp_path):
    program = "from hpcoop.sweep import command, progress\n"
    program += "progress.FIRST_LINE_SECONDS = progress.LONGEST_SILENCE = 0.05; command.sweep()"
    process = start(tmp_path / "a.h5", long_job("1e10"), "--time-limit=2m", program=("-c", program))
    log = []
    for line in process.stderr:
        log.append(line.removesuffix("\n"))
        if line.endswith(" left\n"):
            break
    process.terminate()
    assert finish(process)[0] == 75
    assert re.fullmatch(r" *\d+% +\d of 3 done, .* so far, about .* left", log[-1])
    assert "".join(log).isprintable()


def test_a_terminal_gets_a_bar(tmp_path):
    (tmp_path / "job.toml").write_text(long_job("1e3"))
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    words = [sys.executable, "-m", "hpcoop", "sweep", "job.toml"]
    subprocess.run(words, cwd=tmp_path, stderr=terminal, check=True)
    shown = os.read(reader, 100_000).decode()
    os.close(reader)
    os.close(terminal)
    assert re.search(r"\r +\d+% \|.*\| \d of 3 done", shown)
