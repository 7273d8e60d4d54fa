"""Reading mesh and geometry files."""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

import numpy as np

from ..base import decode_marked, note_input
from ._cleaning import Block, RawMesh
from ._gmsh import run_gmsh
from ._xdmf import heavy_files, read_xdmf

_KINDS = {
    ".msh": "msh",
    ".geo": "geo",
    ".step": "step",
    ".stp": "step",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}


def note_mesh_files(file: Path) -> None:
    """Keep outputs from replacing a mesh file or its data."""
    note_input(file, f"the mesh {file}")
    if _KINDS.get(file.suffix.lower()) == "xdmf" and file.is_file():
        for heavy in heavy_files(file):
            note_input(heavy, f"{heavy.name}, which holds the mesh {file}")


def read_file(file: Path, h: float | None) -> RawMesh:
    """The elements in a file of any known kind; `h` is the cell size for a geometry."""
    kind = _KINDS.get(file.suffix.lower())
    if kind is None:
        raise ValueError(
            f"{file} is not a known kind of mesh file. Use one of {', '.join(_KINDS)}."
        )
    if not file.is_file():
        raise FileNotFoundError(f"There is no mesh file {file.absolute()}. Check the path.")
    if h is not None and kind in ("msh", "xdmf"):
        raise ValueError(
            f"{file} is meshed already, so h has no effect. Leave h out, or read the geometry."
        )
    note_mesh_files(file)
    content = file.read_bytes()
    text = decode_marked(content)
    plain = (content if text is None else text.encode()).lstrip()
    if not plain:
        raise ValueError(f"{file} is empty. Save it again.")
    if kind == "xdmf":
        return read_xdmf(file)
    if kind == "geo":
        return _run_script(file, content, plain, h)
    if kind == "step" and not (plain.startswith(b"ISO-10303-21") and b"END-ISO-10303-21" in plain):
        raise ValueError(
            f"{file} is not a whole STEP file. Export it again, or correct its extension."
        )
    if kind == "msh":
        version, plain = _checked_msh(plain, file)
        if version == 2:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "input.msh").write_bytes(plain)
                return _read_msh2(Path(folder, "input.msh"), file)
    # gmsh would also run `NAME.opt` as a script if it lay beside the file, so it gets a copy.
    return run_gmsh(str(file), {f"input.{kind}": plain}, path=f"input.{kind}", kind=kind, h=h)


def _run_script(file: Path, content: bytes, plain: bytes, h: float | None) -> RawMesh:
    # If the last line has no newline, gmsh runs only its first statement. A lone CR ends no line.
    plain = re.sub(rb"\r(?!\n)", b"\n", plain)
    if re.search(rb";\s*\S", plain.rpartition(b"\n")[2]):
        plain += b"\n"
    copies, path = {}, str(file.absolute())  # in place, so that it finds the files it includes
    if plain != content.lstrip():
        path = "input.geo"
        copies[path] = _with_absolute_paths(plain, file)
    if rehearsal := _before_meshing(plain):
        copies["rehearsal.geo"] = _with_absolute_paths(rehearsal, file)
    return run_gmsh(str(file), copies, path=path, kind="geo", h=h)


def _before_meshing(script: bytes) -> bytes | None:
    """The part before a script's own `Mesh` command, if it has one and can safely run twice."""
    code = re.sub(rb'("[^"]*")|//[^\n]*|/\*.*?\*/', rb"\1 ", script, flags=re.DOTALL)
    head, *rest = re.split(rb"\bMesh\s+[123]\s*;", code, maxsplit=1)
    acts = (
        rb'\b(Save|Print|Include|\w*System\w*|Onelab\w*)\b|\bMerge\b(?!\s*"[^"]*\.(?i:ste?p|brep)")'
    )
    writes = rb"\bPrintf\b[^;]*>"
    return head + b"\n" if rest and not re.search(acts + b"|" + writes, head) else None


def _with_absolute_paths(script: bytes, file: Path) -> bytes:
    """A `.geo` script that finds the files it names from another folder too."""
    folder = os.fsencode(file.absolute().parent)
    return re.sub(
        rb'\b((?:Include|Merge|ShapeFromFile\s*\()\s*")(?!/)',
        lambda command: command[1] + folder + b"/",
        script,
    )


def _checked_msh(content: bytes, file: Path) -> tuple[int, bytes]:
    """The major version and the plain content. gmsh runs any other content as a script."""
    content = re.sub(rb"\A(\$Comments\s.*?\$EndComments\s+)+", b"", content, flags=re.DOTALL)
    header = re.match(rb"\$MeshFormat\s+([24])(?:\.\d+)?\s+([01])\s", content)
    if header is None:
        raise ValueError(
            f"{file} is not a gmsh mesh of version 2 or 4: it does not begin with such a "
            "$MeshFormat. Save it again, or correct its extension."
        )
    if header[2] == b"0":
        content = re.sub(rb"[ \t]*(\r\n?|\n)\s*", b"\n", content + b"\n")
    content = re.sub(
        rb"\$PhysicalNames.*?\$EndPhysicalNames",
        lambda names: names[0].decode(errors="backslashreplace").encode(),
        content,
        count=1,
        flags=re.DOTALL,
    )
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*\Z", content[-200:]):
        raise ValueError(f"{file} is cut off or holds no elements. Save or copy it again.")
    return int(header[1]), content


def _read_msh2(copy: Path, file: Path) -> RawMesh:
    """Version 2 has a group for each element, which meshio keeps and gmsh may merge."""
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = meshio.gmsh.read(copy)
    except Exception as error:  # meshio lets through whatever its parsing meets
        raise ValueError(
            f"{file} is damaged ({type(error).__name__}: {error}). Save it again."
        ) from error
    blocks = []
    physical = mesh.cell_data.get(
        "gmsh:physical", [np.zeros(len(cells), int) for cells in mesh.cells]
    )
    for cells, tags in zip(mesh.cells, physical, strict=True):
        corners = cells.data[:, : _CORNERS.get(cells.type.rstrip("0123456789"))]
        blocks += [
            Block(cells.dim, corners[tags == tag], [abs(tag)] if tag else [])
            for tag in np.unique(tags).tolist()
        ]
    return RawMesh(
        mesh.points,
        blocks,
        {(int(dim), int(tag)): name for name, (tag, dim) in mesh.field_data.items()},
    )
