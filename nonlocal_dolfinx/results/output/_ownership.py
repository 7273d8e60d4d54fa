"""Which existing files an output may replace: only the files that this package wrote.

The package knows its results by the *mark*, a line of text that it puts where readers ignore it.
The mark of a VTX (`.bp`) folder is one more file in that folder.
"""

import hashlib
import os
import re
import zipfile
from pathlib import Path

from ...support.base import input_role
from ...support.storage import MARK, SAVED_SUFFIXES, is_being_written, is_saved, read_hdf5

XML_MARK = f"<!-- {MARK} -->\n"
_END_BYTES = 4096  # the mark lies this near to one end of a file
_VTX_MARK = "written-by-nonlocal-dolfinx"
_VTX_FILE = re.compile(rf"data\.\d+|md\.0|md\.idx|profiling\.json|{_VTX_MARK}")


def add_mark(file: Path) -> None:
    """Mark a written file or VTX folder as a result. Plots are marked in their metadata instead."""
    suffix = file.suffix.lower()
    if suffix == ".bp":
        (file / _VTX_MARK).write_text(_vtx_checksum(file))
    elif suffix == ".npz":
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = MARK.encode()
    elif suffix == ".h5":
        import h5py

        with h5py.File(file, "a") as hdf5:
            hdf5.attrs[MARK] = list(hdf5)
    else:
        with file.open("a") as stream:
            stream.write(MARK if suffix == ".npy" else XML_MARK)


def require_replaceable(files: list[Path], target: Path) -> None:
    """Refuse to write `target` unless all the `files` that make it up may be replaced."""
    for file in files:
        if file.suffix.lower() in SAVED_SUFFIXES and file.is_file() and file.stat().st_size:
            _check_hdf5(file, target)
        if role := input_role(file):
            raise ValueError(
                f"Cannot write {target}: that would overwrite {role}. Choose another name."
            )
    foreign = [file for file in files if not is_replaceable(file)]
    if folders := [file for file in foreign if file.is_dir()]:
        raise IsADirectoryError(
            f"Cannot write {target}: {folders[0].name} is a folder with other things than a marked "
            "result of nonlocal-dolfinx. Choose another name, or move that folder away first."
        )
    if names := " and ".join(file.name for file in foreign):
        raise FileExistsError(
            f"Cannot write {target}: that would overwrite {names}, which nonlocal-dolfinx did not "
            f"write, or wrote without its mark. Choose another name, or delete {names} first."
        )


def _check_hdf5(file: Path, target: Path) -> None:
    """Refuse an HDF5 file that is in use. Nor may `save` and XDMF replace each other's files."""
    if is_being_written(file):  # what that program writes would be lost
        raise PermissionError(
            f"Cannot write {target}: {file.name} is locked, as a program has it open for "
            "writing. Close it there, or choose another name."
        )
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
    if input_role(file):
        return False
    try:
        if file.is_dir():
            return file.suffix.lower() == ".bp" and _is_marked_vtx(file)
        return file.is_file() and (not file.stat().st_size or _is_marked(file))
    except Exception:  # h5py has many kinds of error for a file in another format
        return False


def _is_marked(file: Path) -> bool:
    if file.suffix.lower() in SAVED_SUFFIXES and is_saved(file):
        return True
    if file.suffix == ".h5":
        with read_hdf5(file) as hdf5:  # data that were added later are somebody else's
            return list(hdf5.attrs.get(MARK, [None])) == list(hdf5)
    with file.open("rb") as stream:
        ends = stream.read(_END_BYTES)
        if file.suffix.lower() == ".pdf":  # its metadata come before a table of any length
            ends += stream.read()
        stream.seek(-min(file.stat().st_size, _END_BYTES), os.SEEK_END)
        return MARK.encode() in ends + stream.read()


def _is_marked_vtx(folder: Path) -> bool:
    nothing_added = all(_VTX_FILE.fullmatch(file.name) for file in folder.iterdir())
    return nothing_added and (folder / _VTX_MARK).read_text() == _vtx_checksum(folder)


def _vtx_checksum(folder: Path) -> str:
    """The content of a folder's mark, which would outlast another program's writing there."""
    return hashlib.sha256((folder / "md.0").read_bytes()).hexdigest()
