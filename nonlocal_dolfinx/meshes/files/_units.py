"""The units of length in STEP and IGES files, which gmsh would turn into millimetres."""

import re

from ...support.base import argument, decode_text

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
_POWERS = {"ATTO": -18, "FEMTO": -15, "PICO": -12, "NANO": -9, "MICRO": -6, "MILLI": -3}
_POWERS |= {"CENTI": -2, "DECI": -1, "": 0, "DECA": 1, "HECTO": 2, "KILO": 3, "MEGA": 6}
_WORDS = {
    f"{prefix}{word}": f"{letter}m"
    for prefix, letter in _PREFIXES.items()
    for word in ("metre", "meter", "metres", "meters")
} | {"µm": "um", "μm": "um", "micron": "um", "inch": "in", "inches": "in"}
_WORDS |= {"foot": "ft", "feet": "ft", "yard": "yd", "mile": "mi"}
_IGES_NAMES = {"INCH": 25.4, "UIN": 2.54e-5} | {k.upper(): v for k, v in _MILLIMETRES.items()}
_IGES_FLAGS = {
    flag: _IGES_NAMES.get(name)
    for flag, name in enumerate(
        ["IN", "MM", "", "FT", "MI", "M", "KM", "MIL", "UM", "CM", "UIN"], 1
    )
}
_DEEPEST = 5  # units that are defined by others
_IGES_UNIT_FIELD = 11  # of the global section, after its two delimiters


def millimetres(unit: object) -> float:
    """The length of the unit that a user names."""
    symbol = _symbol(unit) if isinstance(unit, str) else None
    if symbol not in _MILLIMETRES:
        known = ", ".join(map(repr, _MILLIMETRES))
        raise ValueError(f"{argument('unit')} must be one of {known}, not {unit!r}.")
    return _MILLIMETRES[symbol]


def stated_units(kind: str, content: bytes) -> set[float]:
    """The units of a CAD file's shapes, in millimetres. gmsh takes a file without one as in mm."""
    units = {"step": _step_units, "iges": _iges_units}.get(kind, lambda _: [])(content)
    return {float(f"{unit:.12g}") for unit in units} or {1.0}


def unit_names(units: set[float]) -> str:
    """Lengths in millimetres, in words."""
    names = {length: name for name, length in _MILLIMETRES.items()}
    return " and ".join(names.get(unit, f"{unit:g} mm") for unit in sorted(units))


def _symbol(name: str) -> str:
    return _WORDS.get(name.strip().lower(), name.strip().lower())


def _step_units(content: bytes) -> list[float]:
    """The units of a STEP file's shapes. An inch is itself defined by another unit."""
    text = re.sub(rb"('[^']*')|/\*.*?\*/|\s+", _quoted, content, flags=re.DOTALL)
    entities = dict(re.findall(r"(#\d+)=([^;]*);", decode_text(text).upper()))

    def length(label: str, depth: int = 0) -> float:
        if metric := re.search(r"SI_UNIT\((?:[*$],)?(?:\.(\w+)\.|\$),\.METRE", entities[label]):
            return 10.0 ** (3 + _POWERS[metric[1] or ""])
        named = re.search(r"CONVERSION_BASED_UNIT\([^#]*(#\d+)", entities[label])
        measure = named and re.search(r"\(([-+.\dE]+)\)?,(#\d+)", entities[named[1]])
        if not measure or depth > _DEEPEST:
            raise ValueError(f"its unit of length {label} has no size")
        return float(measure[1]) * length(measure[2], depth + 1)

    # Writers also leave contexts that nothing uses, and others for properties such as a volume.
    shapes = [own for own in entities.values() if "SHAPE_REPRESENTATION(" in own]
    contexts = {label for own in shapes for label in re.findall(r",(#\d+)\)", own)}
    assigned = r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^(]*\(([^)]*)\)"
    lists = [own for label in contexts for own in re.findall(assigned, entities.get(label, ""))]
    labels = {label for own in lists for label in own.split(",")}
    return [length(label) for label in labels if "LENGTH_UNIT" in entities.get(label, "")]


def _quoted(match: re.Match[bytes]) -> bytes:
    return b"''" if match[1] else b""


def _iges_units(content: bytes) -> list[float]:
    text = b"".join(line[:72] for line in content.splitlines() if line[72:73] == b"G").lstrip()
    separator = text[2:3] if text.startswith(b"1H") else b","
    fields: list[str] = []
    position = 0
    while position < len(text) and len(fields) < _IGES_UNIT_FIELD + 4:
        string = re.match(rb"\s*(\d+)H", text[position:])  # its length comes first
        start = position + (string.end() if string else 0)
        end = text.find(separator, start + (int(string[1]) if string else 0))
        fields.append(decode_text(text[start:end]).strip())
        position = end + 1 if end >= 0 else len(text)
    flag, name = [*fields[_IGES_UNIT_FIELD + 2 :], "", ""][:2]
    return [_IGES_FLAGS.get(int(flag or 1)) or _IGES_NAMES.get(name.upper(), 1.0)]
