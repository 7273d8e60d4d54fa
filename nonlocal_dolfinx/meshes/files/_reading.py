"""Which reader a file goes to."""

import gzip
import lzma
import struct
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np

from ...support.base import argument, decode_text, note_input, warn
from ...support.storage import MARK
from ._abaqus import read_inp
from ._companions import read_unpacked
from ._dolfin import read_dolfin
from ._elements import RawMesh
from ._exodus import read_exodus
from ._geometries import CAD_KINDS, mesh_cad, run_script
from ._gmsh import read_by_gmsh
from ._med import read_med
from ._medit import read_medit
from ._meshio import read_by_meshio
from ._msh import read_msh
from ._nastran import read_nastran
from ._reports import RefusedError
from ._stl import read_stl
from ._tetgen import read_tetgen
from ._units import millimetres
from ._unv import read_unv
from ._vtk_legacy import read_vtk
from ._vtk_xml import read_vtk_xml
from ._xdmf import heavy_files, read_xdmf

type Reader = Callable[[bytes, Path], RawMesh]


def _read_cgns(content: bytes, file: Path) -> RawMesh:
    """Read a CGNS file. Those that meshio writes lack the version, and only meshio reads them."""
    if b"CGNSLibraryVersion" in content:
        return read_by_gmsh("cgns", content, file)
    return read_by_meshio("cgns", content, file)


# By the format's name: its extensions, and its reader.
_FORMATS: dict[str, tuple[str, Reader]] = {
    "gmsh or FreeFem": (".msh .msh1 .msh2 .msh22 .msh4", read_msh),
    "XDMF": (".xdmf .xmf", read_xdmf),
    "VTK": (".vtu .pvtu .pvd .vtp .vti .vtr .vts", read_vtk_xml),
    "legacy VTK": (".vtk", read_vtk),
    "DOLFIN XML": (".xml", read_dolfin),
    "Abaqus": (".inp", read_inp),
    "Medit": (".mesh .meshb", read_medit),
    "Exodus": (".e .exo .ex2 .exii .g .gen", read_exodus),
    "MED": (".med .rmed .mmed", read_med),
    "I-deas": (".unv", read_unv),
    "Nastran": (".bdf .nas .fem", read_nastran),
    "CGNS": (".cgns", _read_cgns),
    "Netgen": (".vol", partial(read_by_meshio, "netgen")),
    "TetGen or Triangle": (".node .ele", read_tetgen),
    "SU2": (".su2", partial(read_by_meshio, "su2")),
    "UGRID": (".ugrid", partial(read_by_meshio, "ugrid")),
    "AVS UCD": (".avs .ucd", partial(read_by_meshio, "avsucd")),
    "FLAC3D": (".f3grid", partial(read_by_meshio, "flac3d")),
    "Kratos": (".mdpa", partial(read_by_meshio, "mdpa")),
    "PERMAS": (".post .dato", partial(read_by_meshio, "permas")),
    "Tecplot": (".tec .dat", partial(read_by_meshio, "tecplot")),
    "MOAB": (".h5m", partial(read_by_meshio, "h5m")),
    "STL": (".stl", read_stl),
    "OBJ": (".obj", partial(read_by_meshio, "obj")),
    "OFF": (".off", partial(read_by_meshio, "off")),
    "PLY": (".ply", partial(read_by_meshio, "ply")),
}
_BY_SUFFIX = {end: (name, read) for name, (ends, read) in _FORMATS.items() for end in ends.split()}
_GEOMETRIES = (".geo", ".geo_unrolled", *CAD_KINDS)
_FEW_NODES = 10  # such as the centres of arcs
# What parsing a damaged file can raise.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, struct.error)
_BAD_STREAM = (SyntaxError, ExpatError, EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError)


def note_mesh_files(file: Path) -> None:
    """Keep outputs from replacing a mesh file or its data."""
    note_input(file, f"the mesh {file}")
    if _suffix(file) in _FORMATS["XDMF"][0].split() and file.is_file():
        for heavy in heavy_files(file):
            note_input(heavy, f"{heavy.name}, which holds the mesh {file}")


def read_file(file: Path, h: float | None, unit: str | None) -> RawMesh:
    """The elements in a file of any known kind; `h` and `unit` are for geometries."""
    suffix = _suffix(file)
    if suffix not in (*_BY_SUFFIX, *_GEOMETRIES):
        raise ValueError(
            f"{file} is not a known kind of mesh file. Use one of "
            f"{', '.join([*_GEOMETRIES, *_BY_SUFFIX])}."
        )
    if not file.is_file():
        raise FileNotFoundError(f"There is no mesh file {file.absolute()}. Check the path.")
    if h is not None and suffix not in _GEOMETRIES:
        raise ValueError(
            f"{file} is meshed already, so {argument('h')} has no effect. Leave h out, or read "
            "the geometry."
        )
    length = None if unit is None else millimetres(unit)
    if unit is not None and CAD_KINDS.get(suffix) not in ("step", "iges"):
        raise ValueError(
            f"{file} states no unit of length, as STEP and IGES files do, so there is none to "
            f"convert from. Leave {argument('unit')} out: its numbers are taken as they are."
        )
    note_mesh_files(file)
    name, read = _BY_SUFFIX.get(suffix, ("geometry", None))
    try:
        content = read_unpacked(file)
        if not decode_text(content[:1000]).strip() and not decode_text(content).strip():
            raise RefusedError("is empty. Save it again.")
        if read:
            raw = _without_gaps(read(content, file), file)
            # Our own results repeat the nodes at which u jumps.
            return raw._replace(in_pieces=raw.in_pieces or MARK.encode() in content)
        if suffix in CAD_KINDS:
            return mesh_cad(CAD_KINDS[suffix], content, file, h, length)
        return run_script(content, file, h)
    except RefusedError as error:
        raise ValueError(f"{file} {error}") from None
    except _DAMAGE + _BAD_STREAM as error:
        if str(file) in str(error):  # it says all
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{file} is damaged, or is not a file of the kind {name}: {cause}. Save it again."
        ) from error


def _without_gaps(raw: RawMesh, file: Path) -> RawMesh:
    """Warn of many unused nodes, which are all that is left of cells that a writer has skipped."""
    unused = np.ones(len(raw.points) + 1, dtype=bool)
    for block in raw.blocks:
        unused[np.clip(block.nodes, -1, len(raw.points))] = False
    count = np.count_nonzero(unused[:-1])
    if not raw.in_pieces and len(raw.points) > count > max(_FEW_NODES, 0.1 * len(raw.points)):
        warn(
            f"{count} of the {len(raw.points)} nodes of {file} belong to no element. If the file "
            "was cut off, or saved without some of its cells, a part of the domain is missing."
        )
    return raw


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix
