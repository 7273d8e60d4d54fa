"""Arguments, and turning a user's mistakes into one line."""

import argparse
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..support.startup import INTERRUPTED, require_dolfinx
from ._ending import (
    CLOSED_PIPE,
    MISTAKES,
    ErrorReporter,
    interruptible,
    lost_its_reader,
    rank,
    reclaim_signals,
)
from ._info import report
from ._keys import KEY_OF
from ._launcher import separate_copies

_WITH_ONE_DASH = ("-resume", "-set", "-csv", "-json", "-traceback")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    with interruptible():
        reporter, code = ErrorReporter(), 0
        try:
            own, petsc = _split_petsc_options(words)
            command = _parsed(own)
            with warnings.catch_warnings():
                warnings.showwarning = reporter.warn
                if command.name != "info":
                    _run(command, petsc, reporter)
                elif rank() == 0:
                    code = report()
        except BaseException as error:
            if lost_its_reader(error):
                reporter.finish(error, brief=False)
                return CLOSED_PIPE
            brief = isinstance(error, MISTAKES) and "--traceback" not in words
            reporter.finish(error, brief=brief)
            if isinstance(error, KeyboardInterrupt):
                return INTERRUPTED
            if not brief:
                raise
            return 1
        reporter.finish()
    return code


def _parsed(words: list[str]) -> argparse.Namespace:
    parser = _parser()
    command, others = parser.parse_known_args(words)
    if others:
        cure = ". Write --set KEY=VALUE,VALUE for each key, without spaces or else in quotes"
        parser.error(f"unrecognized arguments: {' '.join(others)}{cure * ('--set' in words)}")
    return command


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nonlocal-dolfinx", description="Nonlocal diffusion and obstacle problems."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="name", required=True, metavar="COMMAND")
    new = commands.add_parser("new", help="write a commented problem file")
    new.add_argument("file", type=Path)
    solve = commands.add_parser(
        "solve",
        help="solve a problem file, also under mpirun",
        epilog="PETSc options such as -ksp_monitor or -snes_max_it 20 may follow the file.",
    )
    solve.add_argument("file", type=Path)
    solve.add_argument(
        "--json",
        action="store_true",
        help="print the summary as a JSON object, or a sweep's as a list",
    )
    solve.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="replace a value of the file, or sweep over several, as in kernel.s=0.25,0.5; "
        "repeat it for all combinations",
    )
    solve.add_argument("--csv", type=Path, metavar="TABLE", help="write a row for each case")
    solve.add_argument(
        "--resume", action="store_true", help="go on from the last step of the .pvd series"
    )
    demo = commands.add_parser("demo", help="list the demos, or run one into the folder out/")
    demo.add_argument("demo", nargs="?", metavar="NAME")
    for command in (solve, demo):
        command.add_argument("--traceback", action="store_true", help="show where an error arises")
    commands.add_parser("info", help="print versions, and diagnose the installation")
    return parser


def _split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and PETSc's, which have one dash and a long name, and perhaps a value."""
    own: list[str] = []
    petsc: list[str] = []
    # Left to PETSc, -resume would let the run replace the series that it was to go on with.
    words = [f"-{word}" if word.partition("=")[0] in _WITH_ONE_DASH else word for word in words]
    for previous, word in zip(["", *words], words, strict=False):
        is_value = (
            _is_petsc_name(previous)
            and not word.startswith("--")
            and not word.lower().endswith(".toml")
        )
        (petsc if _is_petsc_name(word) or is_value else own).append(word)
    return own, petsc


def _is_petsc_name(word: str) -> bool:
    return len(word) > 2 and word[0] == "-" and word[1].isalpha()


def _run(command: argparse.Namespace, petsc: list[str], reporter: ErrorReporter) -> None:
    require_dolfinx()
    from mpi4py import MPI

    from ..support.base import above_progress, naming_keys, on_root
    from ._demos import list_demos, run_demo

    comm, reporter.aside = MPI.COMM_WORLD, above_progress
    if mixed := separate_copies():
        raise OSError(f"{mixed} `nonlocal-dolfinx info` tells more.")
    if command.name == "new":
        on_root(comm, lambda: _new(command.file))
    elif command.name == "demo" and command.demo is None:
        on_root(comm, list_demos)
    else:
        from ._petsc import petsc_command_line
        from ._solve import solve_file

        reclaim_signals()
        with petsc_command_line(petsc), naming_keys(KEY_OF if command.name == "solve" else {}):
            if command.name == "solve":
                solve_file(
                    command.file,
                    as_json=command.json,
                    set_arguments=command.set,
                    table=command.csv,
                    resume=command.resume,
                    keep_going=not command.traceback,
                )
            else:
                run_demo(command.demo)


def _new(file: Path) -> None:
    if os.path.lexists(file):
        raise FileExistsError(f"{file} exists already. Choose another name, or delete it first.")
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("xb") as stream:
        stream.write(Path(__file__).with_name("template.toml").read_bytes())
    print(f"Wrote {file}. Run it with: nonlocal-dolfinx solve {shlex.quote(str(file))}")
