"""Meshing what only describes a shape: gmsh's scripts, and CAD files."""

import os
import re
from pathlib import Path

from ._elements import RawMesh
from ._gmsh import run_gmsh
from ._reports import RefusedError, warn
from ._text import unmarked
from ._units import conversion, is_known, other_unit

CAD_KINDS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges"}
CAD_KINDS |= {".brep": "brep", ".brp": "brep"}
_WHOLE = {
    "step": rb"(?s)ISO-10303-21.*END-ISO-10303-21",
    "iges": rb"(?s).*S[ \d]{7}G[ \d]{7}D[ \d]{7}P[ \d]{7} {40}T",
    "brep": rb"(?s).{0,100}CASCADE Topology.*\sTShapes\s",
}


def mesh_cad(kind: str, content: bytes, file: Path, h: float | None, unit: float | None) -> RawMesh:
    """Mesh a CAD file. The result and `h` are in the `unit`, which is given in millimetres."""
    content = content if kind == "iges" else unmarked(content)  # IGES counts its columns
    if not re.match(_WHOLE[kind], content):
        raise RefusedError(
            f"is not a whole {kind.upper()} file. Export it again, or correct its extension."
        )
    if unit is None and (own := other_unit(kind, content)):
        keep = f'unit="{own}" to keep its numbers, or ' if is_known(own) else ""
        warn(
            f"{file} is drawn in the unit {own!r}, and {conversion(own)}. Give {keep}"
            'unit="mm" to accept that.'
        )
    # gmsh would also run `NAME.opt` as a script if it lay beside the file, so it gets a copy.
    name = f"input.{kind}"
    return run_gmsh(str(file), {name: content}, path=name, kind="cad", h=h, unit=unit or 1.0)


def run_script(content: bytes, file: Path, h: float | None) -> RawMesh:
    """Run a `.geo` script, and mesh its model unless it does so itself."""
    # If the last line has no newline, gmsh runs only its first statement. A lone CR ends no line.
    plain = re.sub(rb"\r(?!\n)", b"\n", unmarked(content))
    if re.search(rb";\s*\S", plain.rpartition(b"\n")[2]):
        plain += b"\n"
    copies, path = {}, str(file.absolute())  # in place, so that it finds the files it includes
    if plain != content.lstrip() or file.suffix.lower() == ".gz":
        path = "input.geo"
        copies[path] = _with_absolute_paths(plain, file)
    code = re.sub(rb'("[^"]*")|//[^\n]*|/\*.*?\*/', rb"\1 ", plain, flags=re.DOTALL)
    if rehearsal := _before_meshing(code):
        copies["rehearsal.geo"] = _with_absolute_paths(rehearsal, file)
    _warn_of_imported_units(code, file)
    counted = re.search(rb"\b(Transfinite|Layers|Include)\b", code) is not None
    return run_gmsh(str(file), copies, counted=counted, path=path, kind="geo", h=h)


def _warn_of_imported_units(code: bytes, file: Path) -> None:
    if re.search(rb"OCCTargetUnit|ScalingFactor|OCCScaling", code):
        return
    for name in re.findall(rb'\b(?:Merge|ShapeFromFile\s*\()\s*"([^"]*)"', code):
        other = file.parent / os.fsdecode(name)
        kind = CAD_KINDS.get(other.suffix.lower())
        if kind and other.is_file() and (own := other_unit(kind, other.read_bytes())):
            warn(
                f"{file} imports {other.name}, which is drawn in the unit {own!r}, and "
                f"{conversion(own)}. To choose the unit, set it first, as in "
                'Geometry.OCCTargetUnit = "M";'
            )


def _before_meshing(code: bytes) -> bytes | None:
    """The part before a script's own `Mesh` command, if it has one and can safely run twice."""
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
