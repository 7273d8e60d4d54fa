"""The files that this process has read a problem or a mesh from, which no output may replace."""

from pathlib import Path

_inputs: dict[tuple[int, ...], str] = {}


def note_input(file: Path, role: str) -> None:
    """Remember a file, whatever name or link later leads to it; `role` describes it in errors."""
    if identity := _identity(file):
        _inputs[identity] = role


def input_role(file: Path) -> str | None:
    """The role in which `file` was read, such as a mesh; None if it was not."""
    return _inputs.get(_identity(file))


def _identity(file: Path) -> tuple[int, ...]:
    try:
        status = file.stat()
    except OSError:
        return ()
    # A deleted file's inode is used again, so the time and size count too.
    return status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size
