"""Borders between regions across which u would rather jump.

Where two regions touch, u is continuous. If their own kernels let it jump at little cost, and the
kernel between them is weak, then the shared vertices hold them together more than that kernel does.
A *hold* is the energy of a step in u across the border. The vertices' hold fades only as the cells
get far smaller, which a comparison of two meshes does not show.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from ...support.base import Array
from ._job import Job
from ._region_job import TermJob

_WEAKER = 6.0  # the vertices' hold over the kernel's, above which error estimates are too low
_FINEST = 1e6  # the frequency at which a hold counts as final, times the cells' size
_LASTING = 4.0  # a hold that grows by this factor from the frequency 1 / h to that one never fades

type Names = tuple[str, str]


def weak_joint_finder(job: Job) -> Callable[[], Names | None]:
    """A collective function that names two regions between which u would rather jump, if any."""
    return partial(_weak_joint, [term for term in job.terms if isinstance(term, TermJob)])


def _weak_joint(jobs: list[TermJob]) -> Names | None:
    for sides in itertools.combinations([job for job in jobs if job.term.is_own], 2):
        mesh, sets = sides[0].mesh, [side.term.first for side in sides]
        shared = np.intersect1d(sides[0].extents[0].rim.dofs, sides[1].extents[0].rim.dofs)
        lengths = mesh.star_radius[np.isin(mesh.numbers, shared) & ~mesh.fixed]
        if not (h := max(mesh.comm.allgather(lengths.max(initial=0.0)))):
            continue
        k = np.geomspace(1 / mesh.diameter, _FINEST / h, 60)
        # A step of the width 1 / k has about the energy symbol(k) / k on each unit of the border.
        own = np.minimum(*(side.symbol(k) / k for side in sides))[k >= 1 / h]
        across = next((job.symbol(k) / k for job in jobs if _joins(job, sets)), 0 * k)
        if own[-1] < _LASTING * own[0] and own.max() > _WEAKER * across.max():
            first, second = (mesh.region_name(int(members.argmax())) for members in sets)
            return first, second
    return None


def _joins(job: TermJob, sets: list[Array]) -> bool:
    return {id(members) for members in job.term.sets} == {id(members) for members in sets}
