"""The rules of docs/contributing/architecture.md, whose table gives the order of the folders."""

import ast
import re
import tomllib
from functools import cache

from nonlocal_dolfinx.support import budget
from nonlocal_dolfinx.support.compiled import _jit

import pytest

from helpers import ROOT

PACKAGE = ROOT / "nonlocal_dolfinx"
BUDGET = PACKAGE / "support" / "budget.py"
PAGE = (ROOT / "docs" / "contributing" / "architecture.md").read_text()
ORDER = [PACKAGE / name for name in re.findall(r"^\| `([\w/]+(?:/|\.py))` \|", PAGE, re.MULTILINE)]
TREES = {file: ast.parse(file.read_text()) for file in sorted(PACKAGE.rglob("*.py"))}
FOLDERS = {file.parent for file in TREES} - {PACKAGE}
# Of other libraries.
FOREIGN = {"_replace", "_cpp_object", "_cache", "_exit", "_index_path"}


@cache
def nodes(kind):
    return [
        (f, node) for f, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kind)
    ]


def imports():
    """(file, the folder or module that it imports from, name), at any depth of the code."""
    for file, node in nodes(ast.ImportFrom):
        if node.level:
            source = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                if (part := resolved(source / alias.name)) in ORDER:
                    yield file, part, None
                elif node.module or source not in (file.parent, PACKAGE):
                    yield file, resolved(source), alias.name


def resolved(path):
    return path if path.is_dir() else path.with_suffix(".py")


def exports(folder):
    return {name for file, _, name in imports() if file == folder / "__init__.py"}


def test_every_folder_is_listed_described_and_shipped():
    assert sorted(ORDER) == sorted({*FOLDERS, BUDGET})
    assert all(map(ast.get_docstring, TREES.values()))
    shipped = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    names = {".".join(path.relative_to(ROOT).parts) for path in (PACKAGE, *FOLDERS)}
    assert set(shipped) == {*names, "nonlocal_dolfinx.demos"}


def test_a_folder_imports_only_what_those_above_it_export():
    offered = {folder: exports(folder) for folder in FOLDERS}
    for file, source, name in imports():
        where = f"{file.relative_to(PACKAGE)} imports {name} from {source.relative_to(PACKAGE)}"
        assert not (name or "").startswith("_"), where
        if source.parent == file.parent and source not in ORDER:
            continue
        assert source in ORDER, f"{where}, and not from its folder"
        assert name is None or name in offered[source], f"{where}, which does not export it"
        if file.parent != PACKAGE:
            assert ORDER.index(source) < ORDER.index(file.parent), f"{where}, which lies below it"


def test_the_package_never_imports_itself_by_name():
    named = [node.module for _, node in nodes(ast.ImportFrom) if not node.level]
    named += [alias.name for _, node in nodes(ast.Import) for alias in node.names]
    assert not [name for name in named if name.startswith(PACKAGE.name)]


@pytest.mark.parametrize("folder", sorted(FOLDERS), ids=lambda folder: folder.name)
def test_every_export_is_public_or_used_elsewhere(folder):
    used = {name for _, source, name in imports() if source == folder}
    mentioned = (PACKAGE / "__init__.py").read_text()
    declared = (folder / "__init__.py").read_text().partition("__all__ =")[2]
    unused = exports(folder) - used - set(re.findall(r"\w+", declared))
    assert not {name for name in unused if f"_startup.{name}" not in mentioned}


def test_no_folder_touches_the_private_attributes_of_another():
    defined = {(file.parent, node.name) for file, node in nodes(ast.FunctionDef)}
    fields = [(file, line) for file, node in nodes(ast.ClassDef) for line in node.body]
    defined |= {(f.parent, line.target.id) for f, line in fields if type(line) is ast.AnnAssign}
    foreign = []
    for file, node in nodes(ast.Attribute):
        if isinstance(node.value, ast.Name) and node.value.id == "self":
            defined.add((file.parent, node.attr))
        elif re.match(r"_[a-z]", node.attr) and node.attr not in FOREIGN:
            foreign.append((file.parent, node.attr))
    assert set(foreign) - defined == set()


def test_no_tuple_is_indexed_by_the_dimension():
    tuples = {
        target.id
        for _, node in nodes(ast.Assign)
        for target in node.targets
        if isinstance(target, ast.Name) and target.id.isupper() and type(node.value) is ast.Tuple
    }
    for file, node in nodes(ast.Subscript):
        if isinstance(node.value, ast.Tuple) or getattr(node.value, "id", None) in tuples:
            assert not re.search(r"\b(dim|n|shape)\b", ast.unparse(node.slice)), (file, node.lineno)


def test_every_number_of_the_budget_has_a_meaning_and_a_use():
    text = BUDGET.read_text()
    names = set(filter(str.isupper, vars(budget)))
    assert names == set(re.findall(r"^#: .*\n(\w+) = ", text, re.MULTILINE))
    used = {node.attr for _, node in nodes(ast.Attribute) if ast.unparse(node.value) == "budget"}
    assert names == used


def test_a_change_to_any_shared_compiled_code_compiles_the_loops_anew():
    watched = {file for pattern in _jit._SHARED_SOURCES for file in PACKAGE.glob(pattern)}
    shared = {
        file
        for file, node in nodes(ast.FunctionDef)
        if {"helper", "inlined", "intrinsic"} & set(map(ast.unparse, node.decorator_list))
    }
    assert shared | {BUDGET} <= watched


def test_the_tests_are_laid_out_like_the_package():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    mirrored = {str(folder.relative_to(PACKAGE)) for folder in FOLDERS if folder.parent == PACKAGE}
    assert set(map(str, folders)) <= mirrored | {"parallel", "project"}
