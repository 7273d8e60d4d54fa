"""Meshing what only describes a shape: gmsh's scripts, and CAD files."""

import os
import re
from pathlib import Path

from ...support.base import keyword
from ._elements import RawMesh
from ._gmsh import run_gmsh
from ._reports import RefusedError
from ._text import as_utf8
from ._units import stated_units, unit_names

CAD_KINDS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges"}
CAD_KINDS |= {".brep": "brep", ".brp": "brep"}
_WHOLE = {
    "step": rb"(?s)ISO-10303-21.*END-ISO-10303-21",
    "iges": rb"(?s).*S[ \d]{7}G[ \d]{7}D[ \d]{7}P[ \d]{7} {40}T",
    "brep": rb"(?s).{0,100}CASCADE Topology.*\sTShapes\s",
}
# Commands with coordinates, whose author may have meant the file's unit or gmsh's millimetres.
_COORDINATES = (
    rb"\b(BoundingBox|Translate|Dilate|Rotate|Symmetry|Affine|Extrude|Fillet|Chamfer)\b|"
    rb"(?<!Physical )\b(Point|Circle|Ellipse|Rectangle|Disk|Box|Sphere|Cylinder|Cone|Torus|Wedge)"
    rb"\s*\("
)


def mesh_cad(kind: str, content: bytes, file: Path, h: float | None, unit: float | None) -> RawMesh:
    """Mesh a CAD file. The result and `h` are in the file's unit, or in `unit` millimetres."""
    content = content if kind == "iges" else as_utf8(content)  # IGES counts its columns
    if not re.match(_WHOLE[kind], content):
        raise RefusedError(
            f"is not a whole {kind.upper()} file. Export it again, or correct its extension."
        )
    if unit is None:
        unit, *others = units = stated_units(kind, content)
        if others:
            raise RefusedError(
                f"has parts in several units, {unit_names(units)}. Choose one for the mesh, as in "
                f"{keyword('unit', 'mm')}."
            )
    if kind == "step":  # a line may end inside a keyword, and gmsh would then drop that entity
        content = content.translate(None, b"\r\n")
    # gmsh would also run `NAME.opt` as a script if it lay beside the file, so it gets a copy.
    name = f"input.{kind}"
    return run_gmsh(str(file), {name: content}, path=name, kind="cad", h=h, unit=unit)


def run_script(content: bytes, file: Path, h: float | None) -> RawMesh:
    """Run a `.geo` script, and mesh its model unless it does so itself."""
    # If the last line has no newline, gmsh runs only its first statement. A lone CR ends no line.
    plain = re.sub(rb"\r(?!\n)", b"\n", as_utf8(content))
    if re.search(rb";\s*\S", plain.rpartition(b"\n")[2]):
        plain += b"\n"
    copies, path = {}, str(file.absolute())  # in place, so that it finds the files it includes
    if plain != content.lstrip() or file.suffix.lower() == ".gz":
        path = "input.geo"
        copies[path] = _with_absolute_paths(plain, file)
    code = _without_comments(plain)
    if rehearsal := _before_meshing(code):
        copies["rehearsal.geo"] = _with_absolute_paths(rehearsal, file)
    unit = _imported_unit(code, file)
    counted = re.search(rb"\b(Transfinite|Layers|Include)\b", code) is not None
    return run_gmsh(str(file), copies, counted=counted, path=path, kind="geo", h=h, unit=unit)


def _without_comments(script: bytes) -> bytes:
    return re.sub(rb'("[^"]*")|//[^\n]*|/\*.*?\*/', rb"\1 ", script, flags=re.DOTALL)


def _imported_unit(code: bytes, file: Path) -> float:
    """The unit, in millimetres, of the CAD files that a script names and does not scale."""
    scripts, units = {file.resolve(): code}, set[float]()
    for script in (waiting := [*scripts]):
        for name in re.findall(rb'\bSave\s*"[^"]*"|"([^"]*)"', scripts[script]):
            other = script.parent / os.fsdecode(name)
            kind = CAD_KINDS.get(other.suffix.lower())
            if kind and other.is_file():
                units |= stated_units(kind, other.read_bytes())
            elif other.suffix == ".geo" and other.is_file() and other.resolve() not in scripts:
                scripts[other.resolve()] = _without_comments(other.read_bytes())
                waiting.append(other.resolve())
    commands = re.sub(rb'"[^"]*"', b"", b"\n".join(scripts.values()))
    if units <= {1.0} or re.search(rb"OCCTargetUnit|ScalingFactor|OCCScaling", commands):
        return 1.0
    if len(units) > 1 or re.search(_COORDINATES, commands):
        raise RefusedError(
            f"imports shapes in {unit_names(units)}, and does not say which unit its own lengths "
            "are in. Begin it with Geometry.OCCScaling = 0.001; for metres, = 1; for "
            "millimetres, or = 1 / 25.4; for inches."
        )
    return units.pop()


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
