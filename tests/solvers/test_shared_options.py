"""The keyword arguments that all problems share."""

import inspect
from typing import get_type_hints

import nonlocal_dolfinx as nl

import pytest

from helpers import p1

PROBLEMS = {
    nl.LinearProblem: (1.0,),
    nl.ObstacleProblem: (1.0, 0.0),
    nl.PenalizedProblem: (1.0, 0.0, 0.1),
    nl.eigenpairs: (2,),
    nl.evolve: (1.0, [0, 1]),
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_keyword_of_the_assembly_is_taken_and_documented(problem):
    parameters = inspect.signature(problem).parameters
    for name in ["petsc_options", *list(inspect.signature(nl.assemble_operator).parameters)[2:]]:
        assert parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[name].default is None
        assert f"\n    {name}: " in inspect.getdoc(problem)
    assert "options" not in parameters
    assert get_type_hints(vars(problem).get("__init__", problem))["tol"] == float | None


@pytest.mark.parametrize("problem", PROBLEMS)
def test_mistakes_name_the_callers_own_line(problem):
    arguments = p1(nl.meshes.interval(8)), nl.kernels.fractional(0.5), *PROBLEMS[problem]
    with pytest.raises(TypeError, match=rf"{problem.__name__}\(\) .* argument 'tolerance'"):
        problem(*arguments, tolerance=None)

    def solve():
        made = problem(*arguments, petsc_options={"ksp_monitr": None})
        return made.solve() if isinstance(problem, type) else list(made)

    with pytest.warns(UserWarning, match="ksp_monitr") as caught:
        solve()
    assert caught[0].filename == __file__


def test_the_warning_of_a_time_step_names_the_callers_own_line():
    V = p1(nl.meshes.interval(8))
    steps = nl.evolve(
        V, nl.kernels.fractional(0.5), 0.0, [0, 1], obstacle=lambda x, t: t + 0 * x[0]
    )
    with pytest.warns(UserWarning, match="above the exterior value") as caught:
        next(steps)
    assert caught[0].filename == __file__
