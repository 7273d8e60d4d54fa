"""Recognising results that carry no mark by their layout: VTX folders, and files of version 0.1.0.

Anyone can use meshio or Matplotlib, so each test asks for all that is peculiar to our use of them.
A file in another format may raise any error.
"""

import hashlib
import json
import re
import struct
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import scipy.sparse

from ...support.storage import read_hdf5

_FIELD = re.compile(r"u|multiplier|contact|obstacle|upper|region|mode_\d+")
_VTX_PART = re.compile(r"data\.\d+|md\.0|md\.idx|profiling\.json")
_VTX_SIGNATURE = "written-by-nonlocal-dolfinx"
_VTX_ONE_STEP = 128  # bytes of the index
_TITLES = (  # a label of each panel
    re.compile(r"u|u and the free.*|u at z.*|error"),
    re.compile(r"multiplier.*|contact set"),
)
_DEMO_PLOTS = {  # width, height and dpi
    "modes.png": (720, 480, 80),
    "paper_figure1.png": (900, 324, 90),
    "paper_figure2.png": (900, 324, 90),
    "paper_figure3.png": (900, 648, 90),
}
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
    with read_hdf5(file) as heavy:
        shapes = {name: dataset.shape for name, dataset in heavy.items()}
    return bool(shapes) and shapes == _xdmf(file.with_suffix(".xdmf"))


def sign_vtx(folder: Path) -> None:
    """Tell that this package wrote a VTX folder, whatever the names of its fields.

    The signature is a digest, since it stays behind if another program writes into the folder.
    """
    (folder / _VTX_SIGNATURE).write_text(_digest(folder))


def _digest(folder: Path) -> str:
    return hashlib.sha256((folder / "md.0").read_bytes()).hexdigest()


def _vtx(folder: Path) -> bool:
    parts = {part.name for part in folder.iterdir()}
    if not all(map(_VTX_PART.fullmatch, parts - {_VTX_SIGNATURE})):
        return False
    if _VTX_SIGNATURE in parts:
        return (folder / _VTX_SIGNATURE).read_text() == _digest(folder)
    metadata = (folder / "md.0").read_bytes().decode("latin-1")
    return (folder / "md.idx").stat().st_size == _VTX_ONE_STEP and _are_our_fields(
        re.findall(r'<DataArray Name="(?!vtk)([^"]*)" />', metadata.split("<PointData>")[1])
    )


def _panels(width: float, height: float, slack: float) -> int:
    """How many panels a plot of this size in points has, or 0 if none of ours has that size."""
    import matplotlib

    if (width, height) in ((360, 288), (720, 288)):
        return round(width / 360)
    if matplotlib.rcParams["savefig.bbox"] != "tight":  # a rerun has the first run's settings
        return 0
    # Cropping trades the layout's margins for its own, and equal axes fill only one direction.
    margins = 2 * (72 * matplotlib.rcParams["savefig.pad_inches"] - 3)
    width, height = width - margins, height - margins
    for panels, least_width in ((1, 0), (2, 500)):
        if least_width < width < 360 * panels + slack and height < 288 + slack:
            return panels if height > 288 - slack or width > 360 * panels - 3 else 0
    return 0


def _is_plot(size: list[float], labels: list[str]) -> bool:
    panels = _panels(size[0], size[1], slack=0.01)
    return panels > 0 and all(any(map(title.fullmatch, labels)) for title in _TITLES[:panels])


def _png(file: Path) -> bool:
    content = file.read_bytes()
    width, height = struct.unpack(">II", content[16:24])

    def has_dpi(dpi: int) -> bool:
        return b"pHYs" + struct.pack(">I", round(dpi / 0.0254)) in content[:200]  # pixels a metre

    if b"Matplotlib" not in content[:200]:
        return False
    if has_dpi(110):
        return _panels(width * 72 / 110, height * 72 / 110, slack=72 / 110) > 0
    *size, dpi = _DEMO_PLOTS[file.name]
    return [width, height] == size and has_dpi(dpi)


def _svg(file: Path) -> bool:
    text = file.read_text()
    (size,) = re.findall(r'viewBox="0 0 (\S+) (\S+)".*Matplotlib', text[:1000], re.DOTALL)
    return _is_plot([*map(float, size)], re.findall(r"<!-- (.*) -->", text))


def _pdf(file: Path) -> bool:
    content = file.read_bytes()
    page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2]).decode("latin-1")
    # A label is a list of letters in brackets, with their spacing between them.
    texts = re.findall(r"\bBT\s.*?\sET\b", page, re.DOTALL)
    labels = ["".join(re.findall(r"\((.*?)\)", text)) for text in texts]
    (size,) = re.findall(rb"/MediaBox\s\[\s0\s0\s(\S+)\s(\S+)\s\]", content)
    return b"/Creator (Matplotlib" in content and _is_plot([*map(float, size)], labels)


def _json(file: Path) -> bool:
    return list(json.loads(file.read_bytes())) == [f"table{k}" for k in range(1, 6)]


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
    ".json": _json,
    ".npy": _npy,
    ".npz": _npz,
}
