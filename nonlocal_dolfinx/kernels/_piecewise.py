"""A kernel that differs from one pair of regions to another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from dolfinx import fem

from ..support.base import advice
from ._directional import Directional
from ._families import Kernel, Sum, summands_of

OUTSIDE = "outside"  # the name of all that lies beyond the mesh

type Pair = tuple[str, str]


@dataclass(frozen=True, repr=False)
class Piecewise(Kernel):
    """A kernel from `piecewise`. Its horizon is the largest of its kernels'.

    Attributes:
        pairs: Two names in alphabetical order, with their kernel or None.
    """

    pairs: tuple[tuple[Pair, Kernel | None], ...] = ()

    def __repr__(self) -> str:
        return f"piecewise({dict(self.pairs)})"


def piecewise(pairs: Mapping[Pair, Kernel | None]) -> Kernel:
    """γ(x, y) is the kernel of the two regions in which x and y lie. Pass them as `regions=`.

    Args:
        pairs: A kernel for each unordered pair of names, (a, a) included, or None if those points
            do not interact. "outside" names what lies beyond the mesh, and (a, "outside") is
            (a, a) by default.

    Example:
        >>> V = fem.functionspace(nl.meshes.interval(200, -1, 1).mesh, ("Lagrange", 1))
        >>> x = V.tabulate_dof_coordinates()[V.dofmap.list, 0].mean(axis=1)
        >>> regions = {"a": np.flatnonzero(x < 0), "b": np.flatnonzero(x > 0)}
        >>> a, ab, b = (nl.kernels.fractional(s, sigma=1) for s in (0.25, 0.5, 0.75))
        >>> kernel = nl.kernels.piecewise({("a", "a"): a, ("a", "b"): ab, ("b", "b"): b})
        >>> operator = nl.assemble_operator(V, kernel, regions=regions, exterior="free")
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: x[0])
        >>> print(f"{operator.energy_norm(u) ** 2:.3f}")  # 8/15 + 2 + 8/3
        5.200
    """
    if not isinstance(pairs, Mapping):
        raise TypeError(
            'pairs must be a dictionary such as {("a", "a"): kernel, ("a", "b"): None}, not '
            f"{pairs!r}."
        )
    table: dict[Pair, Kernel | None] = {}
    for key, kernel in pairs.items():
        pair = _checked_pair(key)
        if not isinstance(kernel, Kernel | None) or isinstance(kernel, Piecewise):
            raise TypeError(
                f"The pair {key} needs a kernel of one family, such as fractional(0.5), or None, "
                f"not {kernel!r}."
            )
        if isinstance(kernel, Sum | Directional):
            raise TypeError(
                f"The pair {key} needs a radial kernel of one family, not {kernel!r}. Add other "
                "kernels to the piecewise one instead; they then act between all regions."
            )
        if table.setdefault(pair, kernel) != kernel:
            raise ValueError(
                f"The pair {key} is given in both orders, with different kernels. γ is symmetric, "
                "so give it once."
            )
    horizons = [kernel.horizon for kernel in table.values() if kernel]
    if not horizons:
        wanted = advice("that is not None", 'whose type is not "none"')
        raise ValueError(f"No pair of regions has a kernel. Give at least one {wanted}.")
    listed = tuple((pair, table[pair]) for pair in sorted(table))
    return Piecewise("piecewise", max(horizons), 1.0, pairs=listed)


def ordered(first: str, second: str) -> Pair:
    """The key of two names in `Piecewise.pairs`."""
    return min(first, second), max(first, second)


def pieces_of(kernel: Kernel) -> list[Kernel]:
    """The kernels of one family that a kernel consists of."""
    if isinstance(kernel, Sum):
        return [piece for term in summands_of(kernel) for piece in pieces_of(term)]
    if isinstance(kernel, Piecewise):
        return [piece for _, piece in kernel.pairs if piece]
    return [kernel]


def with_pieces(kernel: Kernel, change: Callable[[Kernel], Kernel]) -> Kernel:
    """A kernel in which each of the `pieces_of` it is changed."""
    if isinstance(kernel, Sum):
        return replace(kernel, terms=tuple(with_pieces(term, change) for term in kernel.terms))
    if isinstance(kernel, Piecewise):
        changed = {id(piece): change(piece) for piece in pieces_of(kernel)}
        return piecewise({pair: piece and changed[id(piece)] for pair, piece in kernel.pairs})
    return change(kernel)


def constants_in(kernel: Kernel) -> list[fem.Constant]:
    """The `fem.Constant`s that a kernel has as σ."""
    return [piece.sigma for piece in pieces_of(kernel) if isinstance(piece.sigma, fem.Constant)]


def without_constants(kernel: Kernel) -> Kernel:
    """A kernel in which each `fem.Constant` is replaced by its present value."""

    def plain(piece: Kernel) -> Kernel:
        is_constant = isinstance(piece.sigma, fem.Constant)
        return replace(piece, sigma=float(piece.sigma)) if is_constant else piece  # type: ignore[arg-type]

    return with_pieces(kernel, plain) if constants_in(kernel) else kernel


def has_regions(kernel: Kernel) -> bool:
    """Whether a kernel, or a term of it, is piecewise."""
    return any(isinstance(term, Piecewise) for term in summands_of(kernel))


def passive_regions(kernel: Kernel) -> list[str]:
    """The names of the regions whose points do not interact with each other."""
    pairs = kernel.pairs if isinstance(kernel, Piecewise) else ()
    return [a for (a, b), piece in pairs if a == b and piece is None]


def has_passive_collar(kernel: Kernel) -> bool:
    """Whether one of the `passive_regions` is named "collar"."""
    return "collar" in map(str.lower, passive_regions(kernel))


def _checked_pair(key: object) -> Pair:
    if not (isinstance(key, tuple) and len(key) == 2):
        raise TypeError(f'Each key must be a pair of names, such as ("a", "b"), not {key!r}.')
    if key == (OUTSIDE, OUTSIDE):
        raise ValueError(f"The pair {key} has no effect, as u is given there. Leave it out.")
    return ordered(*map(str, key))  # a group without a name goes by its tag
