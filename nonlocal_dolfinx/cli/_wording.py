"""The library's messages speak of Python's arguments. Here they are put in terms of TOML keys."""

import re

from ._keys import KEYS

_GROUPS = "Read a mesh file that has groups of cells."
# Patterns and their replacements, in the order in which they are applied.
_PHRASES = {
    r"Pass regions=domain, or a dictionary from names to local cell indices\.": _GROUPS,
    r"regions is a Domain without physical groups of cells\..*": (
        f"The problem goes by regions, but the mesh has no groups of cells. {_GROUPS}"
    ),
    r"(?<=[=\d]) in nl\.meshes": "",
    r"in one Python function of x": "in one formula",
    r"Use nl\.meshes\.interval, rectangle or box": 'Use shape="interval", "rectangle" or "box"',
    r"add a reaction with local=": "add a reaction=",
    r"Give that with local=": "Give that as reaction=",
    r"^local has": "[problem] reaction or diffusion has",
    r"a local (or integral )?term": r"a reaction, drift \1term",
    r"\bu0\b(?= is|\[)": "[time] initial",
    r"^count is": "[problem] eigenvalues is",
    r"^count must": "[problem] eigenvalues must",
    r"^eigenpairs needs": "[problem] eigenvalues needs",
    r"pass the operator's to_numpy\(\) and a mass matrix to scipy\.linalg\.eig": (
        "leave that key out, and write the matrix with [output] matrix"
    ),
    r"ObstacleProblem keeps": "Without [problem] epsilon, u keeps",
    r"(?<= of )(?:nl\.)?kernels\.(\w+)": r'type="\1"',
    r"([Aa]) function sigma": r"\1 formula for sigma",
    r"Use \(sigma\(x, y\) \+ sigma\(y, x\)\) / 2": (
        "Take the mean of the formula and its copy with x1, y1, z1 and x2, y2, z2 swapped"
    ),
    r"pass scipy\.linalg\.sqrtm\(B\.T @ B\)": "give the symmetric square root of BᵀB",
    r"or None if they": 'or type = "none" if they',
    r"that is not None": 'whose type is not "none"',
    r"^adapt stops": "The refinement stops",
    r"Solve with a smaller tol\b": "Give a smaller tol=",
    r"Ask for a larger error\b": "Give a larger error=",
    r"or math\.inf": "or inf",
    r"Raise (\w+_max_it(?: or \w+_max_it)?),": r"Raise \1 in [solver] petsc_options,",
    r"\b([Pp])ass(?= \w+=| a blow-up)": lambda found: "Give" if found[1] == "P" else "give",
}
# Keys that occur in two sections mean the later one in the library's messages.
_HOMES = {key: section for section, keys in KEYS.items() if section != "output" for key in keys}
_NAME = "|".join(_HOMES)
# A keyword with a word, a number or no value. It is no part of a file's name, or of a --set.
_KEYWORD = re.compile(
    rf"""(?<![^\s(`])(?<!--set )`?({_NAME})=(?:["'](\w+)["']|(-?[0-9][0-9.e+-]*(?<!\.))|)`?"""
    r"(?=[.,;:)]?(\s|$))"
)
# A name in backticks, or one that the message begins with.
_NAMED = re.compile(rf"`({_NAME})`|^({_NAME})(?= must | is | names | could not |\[')")


#: The key of a problem file for each of the library's arguments.
KEY_OF = {key: f"[{section}] {key}" for key, section in _HOMES.items()} | {
    "u0": "[time] initial",
    "count": "[problem] eigenvalues",
    "local": "[problem] reaction or diffusion",
}


def in_terms_of_keys(message: str) -> str:
    """`message` as a user of problem files needs it."""

    def key(found: re.Match[str]) -> str:
        name, word, number, _ = found.groups()
        return _with_section(name) + (f' = "{word}"' if word else f" = {number}" if number else "")

    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)  # type: ignore[call-overload]
    message = _NAMED.sub(lambda found: _with_section(found[1] or found[2]), message)
    return re.sub(r"(\[\w+\] )\1", r"\1", _KEYWORD.sub(key, message))


def _with_section(key: str) -> str:
    return f"[{_HOMES[key]}] {key}"
