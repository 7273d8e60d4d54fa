"""How readers tell the user what is wrong with a file."""

from ...support.base import warn

NOTABLE_LOSS = 0.02  # of the volume
ONE_PARTITION = (
    "is only one piece of a partitioned mesh. Save the whole mesh as one file, with "
    "Mesh.PartitionSplitMeshFiles = 0."
)


class RefusedError(ValueError):
    """A file that is whole but cannot be used. The message continues the file's name."""


def several_meshes(names: list[str]) -> RefusedError:
    """The refusal of a file that does not say which of its meshes is meant."""
    return RefusedError(f"holds several meshes, {names}. Save the one you want in its own file.")


def warn_of_volume(subject: str, dim: int, share: float, cause: str, cure: str) -> None:
    """Warn if a mesh has a notably different `share` of the volume that it should have."""
    if abs(share - 1) > NOTABLE_LOSS:
        warn(
            f"The mesh of {subject} has about {100 * abs(share - 1):.2g} % "
            f"{'less' if share < 1 else 'more'} {measure_name(dim)} than {cause}. {cure}"
        )


def measure_name(dim: int) -> str:
    """The word for the size of a set of this dimension."""
    return {1: "length", 2: "area", 3: "volume"}[dim]
