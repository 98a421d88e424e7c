"""A user's session, with what Windows or macOS lacks taken away: other_platforms.py NAME.

The libraries are loaded first. They have builds for those systems, which this cannot stand in for.
"""

import _thread
import errno
import importlib
import json
import os
import pkgutil
import shutil
import signal
import socket
import sys
import threading
import time
import types
import warnings
from pathlib import Path

LIBRARIES = "click h5py matplotlib.pyplot numba pandas scipy.linalg scipy.sparse tqdm"
NOT_ON_MACOS = """
    sched_getaffinity sched_setaffinity fdatasync posix_fadvise posix_fallocate pipe2 eventfd
    memfd_create pidfd_open O_DIRECT O_PATH sigwaitinfo sigtimedwait SIGRTMIN SIGPWR
"""
NOT_ON_WINDOWS = """
    fork getpgid getpgrp getsid setsid killpg getuid geteuid nice pread pwrite sysconf
    uname getloadavg lockf mkfifo chown sync wait O_NONBLOCK O_DIRECTORY O_NOFOLLOW alarm pause
    setitimer pthread_kill pthread_sigmask siginterrupt SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL
    SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 SIGWINCH
"""


def lacks_linux_files(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/")):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", arguments[0])


def keeps_windows_rules(event, arguments):
    assert event != "os.kill", "on Windows that sends Ctrl-C, or ends the process"
    if event == "open" and isinstance(arguments[0], str) and os.path.isdir(arguments[0]):
        is_temporary_file = arguments[2] & os.O_TMPFILE == os.O_TMPFILE  # Linux's way to make one
        if not is_temporary_file:
            raise PermissionError(errno.EACCES, "a folder cannot be opened", arguments[0])
    if event in ("os.rename", "os.remove"):
        for path in arguments[: 2 if event == "os.rename" else 1]:
            if Path(path).resolve() in {each.resolve() for each in Path("/proc/self/fd").iterdir()}:
                raise PermissionError(errno.EACCES, "the file is in use", path)


def become(platform):
    for name in LIBRARIES.split():
        importlib.import_module(name)
    for name in (NOT_ON_MACOS + NOT_ON_WINDOWS * (platform == "win32")).split():
        for module in (os, signal):
            vars(module).pop(name, None)
    sys.modules["mpi4py"] = None
    sys.addaudithook(lacks_linux_files)
    if platform == "win32":
        sys.modules |= dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios"])
        shutil._use_fd_functions = False  # as on Windows: rmtree opens no folder
        sys.addaudithook(keeps_windows_rules)
        warnings.filterwarnings("error", category=EncodingWarning, module="hpcoop")
    package = importlib.import_module("hpcoop")
    for found in pkgutil.walk_packages(package.__path__, "hpcoop."):
        if found.name != "hpcoop.__main__":
            module = importlib.import_module(found.name)
            if hasattr(module, "sys"):  # the libraries must go on knowing the truth
                module.sys = types.SimpleNamespace(**vars(sys) | {"platform": platform})


def status_of(*arguments):
    from hpcoop.cli import main

    try:
        main(arguments)
    except SystemExit as end:
        return end.code


def press_ctrl_c_once_there_is_work():
    while not list(Path().glob("*.journal/*.journal")):
        time.sleep(0.01)
    _thread.interrupt_main()


def session():
    from hpcoop.store import lock
    from hpcoop.sweep import probe

    assert status_of("init") == 0
    probe.main(Path("out.h5"))

    threading.Thread(target=press_ctrl_c_once_there_is_work, daemon=True).start()
    assert status_of("sweep", "endless.toml") == 75
    assert status_of("sweep", "endless.toml", "--time-limit=0.3") == 75

    Path("job.h5.journal").mkdir()
    killed = {"machine": socket.gethostname(), "pid": 2**22 + 1, "started": "", "beat": 9}
    Path("job.h5.journal/killed.claim").write_text(json.dumps(killed), encoding="ascii")
    lock.WATCH_SECONDS = 0.2
    assert status_of("sweep", "job.toml") == 0
    assert status_of("sweep", "extended.toml", "-o", "job.h5") == 0
    assert not Path("job.h5.journal").exists()
    assert status_of("show", "job.h5") == status_of("export", "job.h5") == 0
    assert status_of("report", "endless.h5") == 0
    Path("ring.csv").write_text("1\n2\n3\n1\n2\n5\n", encoding="ascii")
    assert status_of("predict", "ring.csv") == 0


if __name__ == "__main__":
    become(sys.argv[1])
    session()
