"""The file of a saved operator or solution."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from dolfinx import fem

from .. import __version__
from ..kernels import Kernel, record_of
from ..results.output import PathLike, check_target, staged
from ..spaces import FreeDofs, Setting
from ..support.base import Array, comm_of, extremes, on_root
from ..support.storage import SAVED_SUFFIXES, Record, Writer, write_file
from ._saved_mesh import save_mesh


def save_file(
    path: PathLike,
    dofs: FreeDofs,
    kernel: Kernel,
    facts: Record,
    groups: Mapping[str, Callable[[Writer], Record]],
    solved: tuple[Setting, Array] | None,
) -> None:
    """Write the mesh, the kernel with the operator's `facts`, and further `groups`. Collective."""
    setting, values = solved or (dofs.setting, np.zeros(len(dofs.rows)))
    if not solved:
        setting.set_held(dofs.space, dofs.held, values)
    dofs.require_unmoved_mesh()
    target, box = Path(path), box_of(dofs.space)
    on_root(dofs.comm, lambda: check_target(target, SAVED_SUFFIXES))

    def fill(out: Writer) -> Record:
        mesh = save_mesh(out.within("mesh"), dofs, setting, values)
        operator = {
            "kernel": on_root(out.comm, lambda: record_of(kernel, box)),
            "box": box.tolist(),
        }
        content = {"release": __version__, "mesh": mesh, "operator": operator | facts}
        return content | {name: save(out.within(name)) for name, save in groups.items()}

    with staged(target, dofs.comm) as draft:
        write_file(draft, target, dofs.comm, fill)


def box_of(V: fem.FunctionSpace) -> Array:
    """The corners (2, 3) of the box around the mesh. Collective."""
    return extremes(comm_of(V.mesh), V.mesh.geometry.x)
