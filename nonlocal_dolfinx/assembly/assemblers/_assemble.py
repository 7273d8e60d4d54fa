"""The one path from a job and a format to the parts of a matrix."""

from typing import Any, Protocol

from ...kernels.laws import RadialLaw
from ...support.base import collectively
from ..plans import Format, Plan
from ..terms import Job, RegionJob
from ._assembled import Assembled
from ._regions import RegionAssembler
from ._whole_mesh import WholeMeshAssembler


class Assembler(Protocol):
    """Collects the parts of a job's terms. All methods are collective."""

    def add_short_part(self, term: Any, plan: Plan, law: RadialLaw) -> None:
        """Integrate the short part of a term, which has this `law`."""

    def add_long_part(self, term: Any, plan: Plan) -> None:
        """Put the long part of a term on its grids."""

    def finish(self) -> Assembled:
        """The sum of all that was added."""


def assemble(job: Job, format: Format) -> Assembled:
    """Plan each term, and add its short and its long part. Collective."""
    plans = [format.plan(term) for term in job.terms]
    assembler: Assembler = (
        RegionAssembler(job, plans)
        if isinstance(job, RegionJob)
        else WholeMeshAssembler(job, *plans)
    )
    for term, plan in zip(job.terms, plans, strict=True):
        if plan.short:
            with job.stopwatch.phase("mesh and tables"), collectively(job.team.comm):
                law = plan.short_law(term.law)
            assembler.add_short_part(term, plan, law)
        if plan.grids:
            assembler.add_long_part(term, plan)
    return assembler.finish()
