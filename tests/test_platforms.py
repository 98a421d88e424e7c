"""Without a launcher, nothing needs what Windows or macOS lacks. Both are only simulated."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from sweeping import differing, job_text, long_job, sweep


@pytest.mark.skipif(sys.platform != "linux", reason="the simulation starts from Linux")
@pytest.mark.parametrize(("platform", "encoding"), [("win32", "cp1252"), ("darwin", "utf-8")])
def test_a_whole_session(tmp_path, platform, encoding):
    jobs = {
        "endless": long_job("1e10"),
        "job": job_text(game="b_over_c = 4\nsigma_rel = 1"),
        "extended": job_text(),
    }
    for name, text in jobs.items():
        (tmp_path / f"{name}.toml").write_text(text)
    assert sweep(tmp_path / "linux.h5", jobs["extended"]) == 0
    script = Path(__file__).with_name("other_platforms.py")
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", script, platform],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        encoding=encoding,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "Stopped by SIGINT" in done.stderr
    assert differing(tmp_path / "job.h5", tmp_path / "linux.h5") == []
