"""Telling the user where gmsh's mesh is not what the file or `h` asked for."""

import re
from typing import Any

import numpy as np

from ...support.base import warn
from ._elements import RawMesh, edges_of
from ._reports import ONE_PARTITION, measure_name, warn_of_volume

_ENTITIES = {1: "curves", 2: "surfaces", 3: "volumes"}
_LONGEST_EDGE = {1: 1.5, 2: 1.8, 3: 2.7}  # in units of h; gmsh's own stay below that
_MESSAGES_SHOWN = 3
_FAR = 1e6  # times its own size from the origin, where rounding disturbs gmsh


def report(subject: str, raw: RawMesh, h: float | None, findings: dict[str, Any]) -> None:
    """Warn of what the worker has found, and of gmsh's own warnings."""
    if findings.get("open"):
        raise ValueError(
            f"{subject} holds only facets: it is a surface in 3D that does not close round a "
            "volume. Export solids, or for 2D a face in a plane z = constant."
        )
    if findings.get("piece"):
        raise ValueError(f"{subject} {ONE_PARTITION}")
    if findings.get("cracked"):
        raise ValueError(
            f"{subject} changes its own mesh, as Plugin(Crack) does, and meshing it again with h "
            "would undo that. Leave h out, and set Mesh.MeshSizeMax in the script."
        )
    if findings.get("meshed"):
        raise ValueError(
            f"{subject} merges a finished mesh, which has no geometry to mesh again with h. Leave "
            "h out, or read the geometry."
        )
    said = [
        m[1][:200] for line in findings["log"] if (m := re.match(r"(?:Warning|Error)\W+(.*)", line))
    ]
    if said := [*dict.fromkeys(said)]:
        more = [f"and {len(said) - _MESSAGES_SHOWN} more"] * (len(said) > _MESSAGES_SHOWN)
        messages = "; ".join(said[:_MESSAGES_SHOWN] + more)
        if unmeshed := findings.get("unmeshed"):
            raise ValueError(
                f"gmsh cannot mesh the {_ENTITIES[findings['dim']]} {sorted(unmeshed)} of "
                f"{subject}: {messages}. Repair outlines that cross or touch themselves. Make a "
                "slit with Plugin(Crack)."
            )
        warn(f"gmsh warns of {subject}: {messages}.")
    dim = max((block.shape.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0:
        return
    if dim < findings["dim"] and not np.ptp(raw.points[:, dim:], axis=0).any():
        warn(
            f"{subject} has a model with {_ENTITIES[findings['dim']]}, but holds only facets of "
            f"them, which were read as a mesh in {dim}D. If you meant the whole model, put its "
            f"{_ENTITIES[findings['dim']]} in a physical group, and mesh it again."
        )
    if faces := findings.get("stray faces"):
        warn(
            f"{subject} has faces that bound none of its solids, {faces} in all. They were left "
            "out. If they enclose a part of the domain, export that as a solid too."
        )
    if overlaps := findings.get("overlaps"):
        warn(
            f"The bodies {overlaps} of {subject} overlap. What two of them share was given to the "
            "group of the smaller one."
        )
    if ungrouped := findings.get("ungrouped"):
        warn(
            f"The {_ENTITIES[dim]} {ungrouped} of {subject} are in no physical group, so their "
            f"{measure_name(dim)} is left out, as when gmsh saves a mesh. Put them in a group to "
            "keep them, or delete them from the model."
        )
    if cavities := findings.get("cavities"):
        warn(
            f"{subject} holds only faces. Of the spaces that they enclose, {cavities} lie inside "
            "others and were taken as holes. If those are solid, export solids, as STEP."
        )
    warn_of_volume(subject, dim, findings.get("share", 1), "its geometry", "Use a smaller h.")
    if h and (longest := _longest_edge(raw, dim)) > _LONGEST_EDGE[dim] * h:
        causes = " ".join(_causes_of_long_edges(raw, counted=findings["counted"]))
        warn(f"The mesh of {subject} has edges of {longest:.3g}, although h is {h:g}. {causes}")


def _causes_of_long_edges(raw: RawMesh, *, counted: bool) -> list[str]:
    causes = []
    if counted:
        causes.append(
            "Transfinite curves and extruded Layers keep the counts that the script gives them: "
            "raise those."
        )
    if np.abs(raw.points).max() > _FAR * np.ptp(raw.points, axis=0).max():
        causes.append("It lies so far from the origin that rounding disturbs gmsh: move it nearer.")
    return causes or ["gmsh has not kept to that size: look at the mesh in gmsh."]


def _longest_edge(raw: RawMesh, dim: int) -> float:
    longest = 0.0
    for block in raw.blocks:
        if block.shape.dim == dim and len(block.nodes):
            for ends in edges_of(block.shape):
                start, end = raw.points[block.nodes[:, ends].T]
                longest = max(longest, float(np.linalg.norm(end - start, axis=1).max()))
    return longest
