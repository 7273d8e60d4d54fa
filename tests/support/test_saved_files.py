"""Files that are damaged, newer or somebody else's, and writing that fails."""

import resource
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.storage import _format, opened, write_file

import h5py
import numpy as np
import pytest

from helpers import p1, run
from saved_cases import assembled


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    V = p1(nl.meshes.interval(20))
    solution = nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0).solve()
    solution.operator.save("saved.h5")
    return solution


def test_a_changed_byte_is_noticed_or_harmless(saved):
    content, exact, refused = Path("saved.h5").read_bytes(), saved.operator.to_numpy(), 0
    for place in np.random.default_rng(0).integers(len(content), size=150):
        damaged = bytearray(content)
        damaged[place] ^= 0x10
        Path("damaged.h5").write_bytes(damaged)
        try:
            assert np.array_equal(nl.load("damaged.h5").to_numpy(), exact)
        except ValueError as error:
            refused += str(error).startswith("damaged.h5 is damaged")
    assert refused > 100


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_file_that_is_cut_short(saved, share):
    content = Path("saved.h5").read_bytes()
    Path("saved.h5").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"saved\.h5 is damaged"):
        nl.load("saved.h5")


EDITS = {
    r"version 3, which is newer.*Upgrade": lambda file: file.attrs.modify("version", 3),
    "no saved solution or operator": lambda file: file.attrs.pop("format"),
    "numbers in /mesh/points have changed": lambda file: file["mesh/points"].write_direct(
        np.zeros((21, 1))
    ),
    "/mesh/cells is missing": lambda file: file.pop("mesh/cells"),
    "mesh/points has been compressed": lambda file: file.create_dataset(
        "mesh/points", data=file.pop("mesh/points")[()], compression="gzip"
    ),
    "elsewhere has been compressed or replaced by a link": lambda file: file.update(
        elsewhere=h5py.ExternalLink("other.h5", "/")
    ),
}


@pytest.mark.parametrize("message", EDITS)
def test_an_edited_file(saved, message):
    with h5py.File("saved.h5", "a") as file:
        EDITS[message](file)
    with pytest.raises(ValueError, match=message):
        nl.load("saved.h5")


def test_files_of_other_kinds(saved):
    saved.write("u.vtu")
    saved.write("u.xdmf")
    with pytest.raises(ValueError, match="no HDF5 file"):
        nl.load("u.vtu")
    with pytest.raises(ValueError, match="no saved solution or operator"):
        nl.load("u.h5")
    with pytest.raises(FileNotFoundError, match=r"Cannot read absent\.h5"):
        nl.load("absent.h5")
    with pytest.raises(ValueError, match=r"must end in one of \.h5"):
        saved.save("u.npz")


def test_only_a_saved_file_is_replaced_and_only_by_another(saved):
    saved.write("u.xdmf")
    saved.save("notes.h5")
    for name in ("mine.h5", "notes.h5"):
        with h5py.File(name, "a") as file:
            file["measured"] = [1, 2]
    before = {file: file.read_bytes() for file in Path().iterdir()}
    for write, name, message in (
        (saved.save, "mine.h5", "did not write"),
        (saved.save, "notes.h5", "did not write"),
        (saved.save, "u.h5", r"holds the data of u\.xdmf"),
        (saved.write, "saved.xdmf", r"saved\.h5, which is a saved"),
    ):
        with pytest.raises(FileExistsError, match=message):
            write(name)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
    saved.save("saved.h5")
    assert type(nl.load("saved.h5")) is nl.Solution


def test_the_file_holds_only_numbers(saved):
    assembled("odd").save("saved.h5")
    with h5py.File("saved.h5") as file:
        kinds = set()
        file.visititems(lambda _, item: kinds.add(getattr(item, "dtype", np.dtype(int)).kind))
    assert kinds == {*"iuf"}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_keeps_the_earlier_file(saved, ranks):
    before = Path("saved.h5").read_bytes()
    script = f"""
import resource, signal
from saved_cases import assembled
operator = assembled("split in 2D")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit({resource.RLIMIT_FSIZE}, (200_000, 200_000))
try:
    operator.save("saved.h5")
except OSError as error:
    print(error)
"""
    output = run("-c", script, ranks=ranks, timeout=120).stdout
    assert output.count("Cannot write saved.h5: File too large") == ranks
    assert [file.read_bytes() for file in Path().iterdir()] == [before]


@pytest.mark.parametrize("seed", range(5))
def test_any_ranges_of_an_array_of_many_blocks(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(_format, "BLOCK_BYTES", 200)
    random, path = np.random.default_rng(seed), tmp_path / "file.h5"
    values = random.normal(size=(500, 3))
    pieces = np.split(values, np.sort(random.integers(500, size=20)))
    write_file(path, path, MPI.COMM_SELF, lambda out: out.pieces("a", pieces, float, (3,)) or {})
    starts, ends = np.sort(random.integers(501, size=2 * 4**seed)).reshape(-1, 2).T
    with opened(path, MPI.COMM_SELF) as (source, _):
        found = source.ranges("a", starts, ends)
    assert np.array_equal(
        found, np.vstack([values[a:b] for a, b in zip(starts, ends, strict=True)])
    )
