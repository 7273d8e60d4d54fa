"""Assembling an operator again on a space with more jumps, to measure the distance of solutions."""

from ..spaces import Setting, broken_space, is_constant_on_cells, is_discontinuous
from ._operator import NonlocalOperator, dofs_of
from .terms import InfiniteEnergyError, jumps_for


def with_jumps_of(operator: NonlocalOperator, other: NonlocalOperator) -> NonlocalOperator:
    """An operator that also has the kinds of jumps of an `other`, on any mesh. Collective.

    It is `operator` itself if that has them, or if they have no finite energy under its kernel.
    """
    V, W = operator.function_space, other.function_space
    ours, theirs = dofs_of(operator).setting, dofs_of(other).setting.jumps
    if is_discontinuous(V) or is_discontinuous(W):
        wider = V if is_constant_on_cells(V) and is_constant_on_cells(W) else broken_space(V)
        suffices = wider is V
    else:
        alike = ours.jumps.asked in (True, theirs.asked) and ours.jumps.smooth is None
        wider, suffices = V, alike or not theirs.anywhere or theirs.smooth is not None
    if suffices:
        return operator
    setting = Setting(ours.free_exterior, (), ours.regions, ours.inside)
    try:
        setting = setting._replace(jumps=jumps_for(wider, operator.kernel, setting, True, "auto"))
    except InfiniteEnergyError:
        return operator
    if not setting.jumps.anywhere:
        return operator
    return NonlocalOperator(wider, operator.kernel, setting, "auto", operator.tol, entries=False)
