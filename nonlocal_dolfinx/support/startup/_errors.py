"""The library's own exception."""


class ConvergenceError(RuntimeError):
    """A solve did not converge. No result is returned, and the message says what to try.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> options = {"ksp_max_it": 1}
        >>> nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0, petsc_options=options).solve()
        Traceback (most recent call last):
        ConvergenceError: The linear solve stopped with DIVERGED_MAX_IT after 1 steps, ...
    """
