"""The MED files of Salome and Code_Aster. meshio fails on families that are in no group."""

from pathlib import Path
from typing import Any

import numpy as np

from ...support.base import Array
from ._companions import open_hdf5
from ._elements import (
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Block,
    RawMesh,
    rows_by_value,
)
from ._reports import RefusedError, several_meshes
from ._text import name_from

_TYPES = {
    POINT: "PO1",
    LINE: "SE2 SE3 SE4",
    TRIANGLE: "TR3 TR6 TR7",
    QUADRILATERAL: "QU4 QU8 QU9",
    TETRAHEDRON: "TE4 T10",
    PYRAMID: "PY5 P13",
    PRISM: "PE6 P15 P18",
    HEXAHEDRON: "HE8 H20 H27",
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds.split()}
_NAME_LENGTH = 80


def read_med(content: bytes, file: Path) -> RawMesh:
    """The mesh with its groups, or with its families if it has no groups."""
    with open_hdf5(content) as root:
        title, *others = root["ENS_MAA"]
        if others:
            raise several_meshes([title, *others])
        mesh = root["ENS_MAA"][title]
        families = _families(mesh["FAS"] if "FAS" in mesh else root.get(f"FAS/{title}", {}))
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "MAI" not in step or "COO" not in step["NOE"]:
            raise RefusedError("holds no unstructured cells. Mesh it before saving.")
        listed = dict.fromkeys(name for names in families.values() for name in names)
        tags = {name: tag for tag, name in enumerate(listed, start=1)}
        blocks = [_block(kind, cells, families, tags) for kind, cells in step["MAI"].items()]
        points = _table(step["NOE/COO"])
    names = {
        (b.shape.dim, tag): name for b in blocks for name, tag in tags.items() if tag in b.groups
    }
    return RawMesh(points, blocks, names)


def _table(data: Any) -> Array:
    return data[()].reshape(-1, int(data.attrs["NBR"])).T


def _families(node: Any) -> dict[int, list[str]]:
    """The names of the groups that each family of elements is in."""
    families = {}
    for family in node.get("ELEME", {}).values():
        if "GRO" in family:
            raw = family["GRO/NOM"][()].tobytes()
            names = [name_from(raw[k : k + _NAME_LENGTH]) for k in range(0, len(raw), _NAME_LENGTH)]
            families[int(family.attrs["NUM"])] = list(filter(None, names))
    return families


def _block(kind: str, cells: Any, families: dict[int, list[str]], tags: dict[str, int]) -> Block:
    if kind not in _SHAPES:
        raise RefusedError(
            f"has polygons, polyhedra or other elements of the type {kind}, which are not read. "
            "Mesh it with triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids."
        )
    parts: dict[int, list[Array]] = {}
    for family, rows in rows_by_value(cells["FAM"][()] if "FAM" in cells else np.zeros(0)).items():
        own = [family] if family and not tags else [tags[name] for name in families.get(family, [])]
        for tag in own:
            parts.setdefault(tag, []).append(rows)
    groups = {tag: np.concatenate(rows) for tag, rows in parts.items()}
    return Block(_SHAPES[kind], _table(cells["NOD"]) - 1, groups)
