"""Which existing files an output may replace: only those that this package wrote.

The package knows its files by the *mark*, a line of text that it puts where readers ignore it.
"""

import os
import zipfile
from pathlib import Path

from ...support.base import input_role
from ...support.storage import SAVED_SUFFIXES, is_being_written, is_saved, read_hdf5
from ._unmarked import is_unmarked_result

MARK = "Written by nonlocal-dolfinx"
XML_MARK = f"<!-- {MARK} -->\n"
_END_BYTES = 4096  # the mark lies this near to one end of a file


def add_mark(file: Path) -> None:
    """Mark a written file in a place that its readers pass over. Plots do so in their metadata."""
    suffix = file.suffix.lower()
    if suffix == ".npz":
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = MARK.encode()
    elif suffix == ".h5":
        import h5py

        with h5py.File(file, "a") as heavy:
            heavy.attrs[MARK] = list(heavy)
    else:
        with file.open("a") as stream:
            stream.write(MARK if suffix == ".npy" else XML_MARK)


def require_replaceable(file: Path, target: Path) -> None:
    """Refuse to write `target` if that would destroy `file`, which is it or lies beside it."""
    if file.suffix.lower() in SAVED_SUFFIXES and file.is_file() and file.stat().st_size:
        if is_being_written(file):  # what that program writes would be lost
            raise PermissionError(
                f"Cannot write {target}: {file.name} is locked, as a program has it open for "
                "writing. Close it there, or choose another name."
            )
        _require_same_use(file, target)
    if is_replaceable(file):
        return
    if role := input_role(file):
        raise ValueError(
            f"Cannot write {target}: that would overwrite {role}. Choose another name."
        )
    if file.is_dir():
        raise IsADirectoryError(
            f"Cannot write {target}: {file.name} is a folder with other things than a result of "
            "nonlocal-dolfinx. Choose another name."
        )
    raise FileExistsError(
        f"Cannot write {target}: that would overwrite {file.name}, which nonlocal-dolfinx did not "
        "write. Choose another name, or delete that file first."
    )


def _require_same_use(file: Path, target: Path) -> None:
    """Both `save` and XDMF write HDF5 files, and neither may take the place of the other's."""
    if file != target and is_saved(file):
        raise FileExistsError(
            f"Cannot write {target}: its data would overwrite {file.name}, which is a saved "
            "solution or operator. Choose another name."
        )
    if file == target and not is_saved(file) and is_replaceable(file):
        raise FileExistsError(
            f"Cannot write {target}: it holds the data of {file.with_suffix('.xdmf').name}. Choose "
            "another name."
        )


def is_replaceable(file: Path) -> bool:
    """Whether `file` is absent, empty or an earlier result, and was not read as an input."""
    if not file.exists():
        return True
    if input_role(file) or not (file.is_dir() if _is_vtx(file) else file.is_file()):
        return False
    try:
        return (file.is_file() and _is_empty_or_marked(file)) or is_unmarked_result(file)
    except Exception:  # each format's reader has its own errors for what is not in that format
        return False


def _is_vtx(file: Path) -> bool:
    return file.suffix.lower() == ".bp" and file.is_dir()


def _is_empty_or_marked(file: Path) -> bool:
    size = file.stat().st_size
    if size and file.suffix.lower() in SAVED_SUFFIXES and is_saved(file):
        return True
    if size and file.suffix == ".h5":
        with read_hdf5(file) as heavy:  # data that were added later are somebody else's
            return list(heavy.attrs.get(MARK, [None])) == list(heavy)
    with file.open("rb") as stream:
        ends = stream.read(_END_BYTES)
        if file.suffix.lower() == ".pdf":  # its metadata come before a table of any length
            ends += stream.read()
        stream.seek(-min(size, _END_BYTES), os.SEEK_END)
        return not size or MARK.encode() in ends + stream.read()
