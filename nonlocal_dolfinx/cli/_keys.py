"""The sections of a problem file and their keys, and what to say of any others."""

from ._mistakes import did_you_mean, nearest, usual_name

KEYS = {
    "mesh": (
        "file",
        "shape",
        "h",
        "n",
        "a",
        "b",
        "radius",
        "lower",
        "upper",
        "vertices",
        "holes",
        "collar",
        "grading",
        "interior",
        "regions",
        "element",
        "unit",
        "error",
        "dofs",
    ),
    "kernel": (
        "type",
        "s",
        "horizon",
        "sigma",
        "width",
        "decay",
        "profile",
        "singularity",
        "breaks",
        "metric",
        "pairs",
        "terms",
    ),
    "problem": (
        "f",
        "obstacle",
        "upper",
        "g",
        "constraint",
        "epsilon",
        "reaction",
        "diffusion",
        "drift",
        "integral",
        "eigenvalues",
        "exterior",
        "jumps",
        "bcs",
    ),
    "time": ("initial", "end", "steps", "times", "order"),
    "solver": ("format", "tol", "petsc_options"),
    "output": ("file", "plot", "matrix", "save", "operator", "points", "dpi", "mesh", "estimate"),
}

#: The key of a problem file that stands for each of the library's arguments in messages.
#: Of a key that two sections have, the library means the later one.
KEY_OF = {
    **{key: f"[{name}] {key}" for name, keys in KEYS.items() if name != "output" for key in keys},
    "u0": "[time] initial",
    "count": "[problem] eigenvalues",
    "local": "[problem] reaction or diffusion",
}


def about_section(name: str, *, is_table: bool) -> str:
    """The complaint about a name at the top of a file."""
    like = nearest(name, KEYS) if is_table else None
    if name in KEYS:
        cure = f"; write [{name}] on a line of its own, with its keys below."
    else:
        cure = did_you_mean(name, like, f"[{like}]") if like else _elsewhere(name, "put it under")
    return f"{name!r} is not a section{cure} The sections are {', '.join(KEYS)}."


def about_key(key: str, section: str) -> str:
    """The complaint about a key that `section` does not have."""
    keys = KEYS[section]
    if usual_name(key, keys) or (cure := _elsewhere(key, "it belongs under")) == ".":
        cure = did_you_mean(key, nearest(key, keys))
    return f"unknown key {key!r} in [{section}]{cure} The keys there are {', '.join(keys)}."


def home_of(word: str) -> tuple[str, str] | None:
    """The section and the key that `word` is, or is a usual word for."""
    same = [(section, word) for section, keys in KEYS.items() if word in keys]
    usual = [(section, key) for section, keys in KEYS.items() if (key := usual_name(word, keys))]
    if usual_name(word, KEYS):  # a word for the section [mesh] does not point to the key
        usual = [home for home in usual if home[1] not in KEYS] or usual
    return next(iter(same or usual[: len(usual) == 1]), None)


def _elsewhere(word: str, advice: str) -> str:
    if (home := home_of(word)) is None:
        return "."
    section, key = home
    if key == word:
        return f"; {advice} [{section}]."
    return did_you_mean(word, key, f"{key!r} under [{section}]")
