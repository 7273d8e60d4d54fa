"""A case's summary by named values, as it is printed and put into the table."""

from typing import Any

type Summary = dict[str, Any]


def flattened(summary: Summary) -> Summary:
    """The overrides first, a value for each point, and no timings or history."""
    flat = dict(summary.get("set", {}))
    for key, value in summary.items():
        if key == "values":
            flat |= dict(zip(map(_value_name, summary["points"]), value, strict=True))
        elif key not in ("set", "points", "timings", "history"):
            flat[key] = value
    return flat


def as_text(summary: Summary) -> str:
    """A line for each value."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(shown, value)) or "none"
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    overrides = summary.get("set", {})
    return "\n".join(
        f"{key:18} {value}" if key in overrides else f"{key.replace('_', ' '):18} {shown(value)}"
        for key, value in flattened(summary).items()
    )


def _value_name(point: list[float]) -> str:
    return f"u({', '.join(repr(x).removesuffix('.0') for x in point)})"
