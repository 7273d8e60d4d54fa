"""Recognising results that carry no mark by their layout: VTX folders, and files of version 0.1.0.

Anyone can use meshio or Matplotlib, so each test asks for all that is peculiar to our use of them.
A file in another format may raise any error.
"""

import re
import struct
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import scipy.sparse

_FIELD = re.compile(r"u|multiplier|contact|obstacle|upper|mode_\d+")
_VTX_PART = re.compile(r"data\.\d+|md\.0|md\.idx|profiling\.json")
_VTX_ONE_STEP = 128  # bytes of the index
_SERIES = re.compile(
    rb"<\?xml version='1.0' encoding='utf-8'\?>\s*"
    rb'<VTKFile type="Collection" version="1.0"><Collection>'
    rb'(<DataSet timestep="[^"]*" file="[^"]*_steps/\d{6,}\.vtu" />)+</Collection></VTKFile>'
)


def is_unmarked_result(file: Path) -> bool:
    """Whether `file` has the very layout that this package gives to its suffix."""
    return bool(_TESTS[file.suffix.lower()](file))


def _are_our_fields(names: list[str]) -> bool:
    return "u" in names and all(map(_FIELD.fullmatch, names))


def _vtu(file: Path) -> bool:
    text = file.read_text()
    arrays = re.findall(r'<DataArray type="\w+" Name="([^"]*)"[^>]* format="binary">', text)
    return (
        "<!--This file was created by meshio" in text[:300]
        and arrays[:4] == ["Points", "connectivity", "offsets", "types"]
        and _are_our_fields(arrays[4:])
        and "<CellData" not in text
    )


def _xdmf(file: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the datasets that it refers to, or nothing if it is not ours."""
    (grid,) = ElementTree.parse(file).iterfind("Domain/Grid")
    items = list(grid.iter("DataItem"))
    ours = (
        grid.attrib == {"Name": "Grid"}
        and _are_our_fields([item.attrib["Name"] for item in grid.iterfind("Attribute")])
        and [item.text for item in items] == [f"{file.stem}.h5:/data{k}" for k in range(len(items))]
    )
    shapes = [tuple(map(int, item.attrib["Dimensions"].split())) for item in items if ours]
    return {f"data{k}": shape for k, shape in enumerate(shapes)}


def _h5(file: Path) -> bool:
    import h5py

    with h5py.File(file, "r") as heavy:
        shapes = {name: dataset.shape for name, dataset in heavy.items()}
    return bool(shapes) and shapes == _xdmf(file.with_suffix(".xdmf"))


def _vtx(folder: Path) -> bool:
    metadata = (folder / "md.0").read_bytes().decode("latin-1")
    return (
        all(_VTX_PART.fullmatch(part.name) for part in folder.iterdir())
        and (folder / "md.idx").stat().st_size == _VTX_ONE_STEP
        and _are_our_fields(
            re.findall(r'<DataArray Name="(?!vtk)([^"]*)" />', metadata.split("<PointData>")[1])
        )
    )


def _png(file: Path) -> bool:
    content = file.read_bytes()
    return (
        struct.unpack(">II", content[16:24]) in ((550, 440), (1100, 440))
        and b"Matplotlib" in content[:200]
        and b"pHYs" + struct.pack(">I", round(110 / 0.0254)) in content[:200]  # pixels a metre
    )


def _svg(file: Path) -> bool:
    text = file.read_text()
    return (
        re.search(r'viewBox="0 0 (360|720) 288".*Matplotlib', text[:1000], re.DOTALL) is not None
        and re.search(r"<!-- (u|u and the free boundary.*|u at z = .*|L².*) -->", text) is not None
    )


def _pdf(file: Path) -> bool:
    content = file.read_bytes()
    page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2])
    # A label is a list of letters in brackets, with their spacing between them.
    texts = re.findall(rb"\bBT\s.*?\sET\b", page, re.DOTALL)
    labels = [b"".join(re.findall(rb"\((.*?)\)", text)) for text in texts]
    return (
        b"/Creator (Matplotlib" in content
        and re.search(rb"/MediaBox \[ 0 0 (360|720) 288 \]", content) is not None
        and any(re.fullmatch(rb"u|u and the free.*|u at z.*|error", label) for label in labels)
    )


def _npy(file: Path) -> bool:
    matrix = np.load(file, mmap_mode="r")
    return matrix.flags.f_contiguous and _is_stiffness_matrix(matrix)


def _npz(file: Path) -> bool:
    matrix = scipy.sparse.load_npz(file)
    return isinstance(matrix, scipy.sparse.csr_array) and _is_stiffness_matrix(matrix)


def _is_stiffness_matrix(matrix: Any) -> bool:
    corner = scipy.sparse.csr_array(matrix[:500, :500]).toarray()
    return bool(
        matrix.dtype == np.float64
        and matrix.shape[0] == matrix.shape[1]
        and corner.diagonal().min() > 0
        and np.abs(corner - corner.T).max() <= 1e-6 * corner.max()
        and np.triu(corner, 1).any()
        and (corner != np.round(corner)).any()
    )


_TESTS = {
    ".vtu": _vtu,
    ".xdmf": _xdmf,
    ".h5": _h5,
    ".bp": _vtx,
    ".pvd": lambda file: _SERIES.fullmatch(file.read_bytes()),
    ".png": _png,
    ".svg": _svg,
    ".pdf": _pdf,
    ".npy": _npy,
    ".npz": _npz,
}
