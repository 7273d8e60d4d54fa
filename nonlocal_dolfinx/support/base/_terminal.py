"""Finding the terminal on which this process's error stream ends, also through `mpirun`.

Launchers give their ranks a pipe for it, and set no variable that tells where the pipe leads. So we
look at the launcher's own error stream, which Linux shows if it runs on this machine.
"""

import contextlib
import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import TextIO

import psutil

_LAUNCHER = re.compile(r"(mpiexec|mpirun|prterun|orterun)(\..*)?")
# Options with which MPICH and Open MPI label the ranks' output, or send it to files.
_REWRITES = re.compile(
    r"--?(l|prepend-(rank|pattern)|errfile-pattern|(tag|timestamp)-output|output(-filename)?|xml"
    r"|merge-stderr-to-stdout)(=.*)?"
)


def terminal_width() -> int | None:
    """The terminal's columns, or None if the error stream ends elsewhere."""
    with contextlib.suppress(OSError, ValueError, AttributeError):  # closed, or no real file
        terminal = sys.stderr if sys.stderr.isatty() else _behind_launcher()
        if terminal and os.environ.get("TERM") != "dumb":
            return os.get_terminal_size(terminal.fileno()).columns or 80
    return None


def stream_for_bars() -> TextIO:
    """The error stream. But Open MPI holds back a line until it ends, so there the terminal."""
    direct = "OMPI_COMM_WORLD_RANK" in os.environ and not sys.stderr.isatty()
    return (direct and terminal_width() and _behind_launcher()) or sys.stderr


def _behind_launcher() -> TextIO | None:
    return _terminal_of_launcher() if sys.stderr.fileno() == 2 else None


@cache
def _terminal_of_launcher() -> TextIO | None:
    """The error stream of the launcher that passes ours on unchanged, if that is a terminal."""
    with contextlib.suppress(OSError, psutil.Error):
        own, is_read = Path("/proc/self/fd/2").readlink(), False
        for process in psutil.Process().parents():
            name, files = process.name(), Path(f"/proc/{process.pid}/fd")
            launcher = _LAUNCHER.fullmatch(name)
            if launcher or name == "hydra_pmi_proxy":  # a wrapper may have redirected our stream
                is_read |= own.name.startswith("pipe:") and own in _opened(files)
            if launcher:
                rewrites = any(map(_REWRITES.fullmatch, _own_options(process.cmdline())))
                is_terminal = re.match(r"/dev/(pts/|tty)", str((files / "2").readlink()))
                if not is_read or not is_terminal or rewrites:
                    return None
                return os.fdopen(os.open(files / "2", os.O_WRONLY | os.O_NOCTTY), "w")
    return None


def _opened(files: Path) -> set[Path]:
    found = set()
    for file in files.iterdir():
        with contextlib.suppress(OSError):  # it was closed meanwhile
            found.add(file.readlink())
    return found


def _own_options(words: list[str]) -> list[str]:
    """A launcher's command line without the arguments of this program, which end it."""
    ours = sys.orig_argv[2:]
    return words[: -len(ours)] if ours and words[-len(ours) :] == ours else words
