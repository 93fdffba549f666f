"""Between a key's value in TOML and the text in its field.

A quantity stays the text that was typed, and is parsed where the command line parses it. No
locale has a say.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigctl.inputs.keys import Key

_RANGE = re.compile(r"(.+?)\s+to\s+(.+?)(?:[,;]\s*|\s+in\s+)(\d{1,9})(?:\s*points?)?")
# Between two digits of a quantity, a comma is a decimal comma, and must be refused as one.
_BETWEEN_QUANTITIES = re.compile(r";|(?<!\d),|,(?!\d)")
_WHOLE = re.compile(r"[-+]?[0-9]{1,19}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        if "rows" in value:  # a table that a run holds
            return str(value.get("name", ""))
        start, stop, count = (value.get(name, "?") for name in ("start", "stop", "count"))
        return f"{start} to {stop}, {count} points"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    return "" if value is None else str(value)


def typed(text: str, key: Key) -> Any:
    """Read what was typed. An empty field gives None, which leaves the key out."""
    if not (text := text.strip()):
        return None
    if not key.many:
        return _one(text, key)
    if match := _RANGE.fullmatch(text):
        return {"start": _one(match[1], key), "stop": _one(match[2], key), "count": int(match[3])}
    parts = re.split("[,;]", text) if key.type is int else _BETWEEN_QUANTITIES.split(text)
    return [_one(part.strip(), key) for part in parts if part.strip()]


def hint(key: Key) -> str:
    """Return what an empty field shows."""
    if key.default not in (None, (), ""):
        return f"{shown(key.default)} {key.unit}".strip()
    return "required" if key.required else ""


def help_for(key: Key) -> str:
    sentences = [key.param.help]
    if key.unit:
        sentences.append(f"Type the unit: {key.unit}, or a multiple")
    if key.limits:
        sentences.append(f"Must be {key.limits}")
    if key.many and not key.nested:
        unit = f" {key.unit}".rstrip()
        sentences.append(f'A list, "1{unit}, 3{unit}", or a range, "1{unit} to 5{unit}, 3 points"')
    return ". ".join(sentences) + "."


def _one(text: str, key: Key) -> Any:
    if key.type in (int, float) and not key.unit:
        if _WHOLE.fullmatch(text):
            return int(text)
        if _DECIMAL.fullmatch(text):
            return float(text)
    return text
