"""The units of length in STEP and IGES files. gmsh turns them all into millimetres."""

import math
import re

_MILLIMETRES = {
    "nm": 1e-6,
    "um": 1e-3,
    "mm": 1.0,
    "cm": 10.0,
    "dm": 100.0,
    "m": 1e3,
    "km": 1e6,
    "mil": 0.0254,
    "in": 25.4,
    "ft": 304.8,
    "yd": 914.4,
    "mi": 1_609_344.0,
}
_PREFIXES = {
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "deci": "d",
    "kilo": "k",
    "": "",
}
_WORDS = {
    f"{prefix}{word}": f"{letter}m"
    for prefix, letter in _PREFIXES.items()
    for word in ("metre", "meter", "metres", "meters")
} | {"µm": "um", "μm": "um", "micron": "um", "inch": "in", "inches": "in"}
_WORDS |= {"foot": "ft", "feet": "ft", "yard": "yd", "mile": "mi"}
_IGES_FLAGS = {1: "in", 2: "mm", 4: "ft", 5: "mi", 6: "m", 7: "km", 8: "mil", 9: "um", 10: "cm"}
_IGES_UNIT_FIELD = 11  # of the global section, after its two delimiters


def millimetres(unit: object) -> float:
    """The length of the unit that a user names."""
    symbol = _symbol(unit) if isinstance(unit, str) else None
    if symbol not in _MILLIMETRES:
        raise ValueError(f"unit must be one of {', '.join(map(repr, _MILLIMETRES))}, not {unit!r}.")
    return _MILLIMETRES[symbol]


def other_unit(kind: str, content: bytes) -> str | None:
    """The unit that a CAD file is drawn in, if it has one and that is not the millimetre."""
    units = {"step": _step_units, "iges": _iges_units}.get(kind, lambda _: [])(content)
    return next((unit for unit in units if unit != "mm"), None)


def conversion(unit: str) -> str:
    """In words, what gmsh does to lengths in that unit."""
    factor = _MILLIMETRES.get(unit, math.nan)
    return "its lengths become millimetres" + (
        f", with 1 {unit} as {factor:g}" if factor > 0 else ""
    )


def is_known(unit: str) -> bool:
    """Whether a user can name the unit."""
    return unit in _MILLIMETRES


def _symbol(name: str) -> str:
    return _WORDS.get(name.strip().lower(), name.strip().lower())


def _step_units(content: bytes) -> list[str]:
    """Those that the shapes are given in. An inch is itself defined by another unit."""
    text = re.sub(rb"\s+", b"", content).decode("latin-1").upper()
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", text)
    used, units = set(",".join(contexts).split(",")), []
    for label, entity in re.findall(r"(#\d+)=(\([^;]*LENGTH_UNIT\(\)[^;]*);", text):
        name = re.search(
            r"CONVERSION_BASED_UNIT\('([^']*)'|SI_UNIT\((?:\.(\w+)\.|\$),\.METRE", entity
        )
        if label in used and name:
            units.append(_symbol(name[1] or f"{name[2] or ''}METRE"))
    return units


def _iges_units(content: bytes) -> list[str]:
    lines = content.decode("latin-1").splitlines()
    text = "".join(line[:72] for line in lines if line[72:73] == "G").lstrip()
    separator = text[2] if text.startswith("1H") else ","
    fields: list[str] = []
    position = 0
    while position < len(text) and len(fields) < _IGES_UNIT_FIELD + 4:
        string = re.match(r"\s*(\d+)H", text[position:])  # its length comes first
        start = position + (string.end() if string else 0)
        end = text.find(separator, start + (int(string[1]) if string else 0))
        fields.append(text[start:end].strip())
        position = end + 1 if end >= 0 else len(text)
    flag, name = [*fields[_IGES_UNIT_FIELD + 2 :], "", ""][:2]
    return [_IGES_FLAGS.get(int(flag or 1)) or _symbol(name)]
