"""Between a key's value in TOML and the text in its field.

A quantity stays the text that was typed, and is parsed where the command line parses it. No
locale has a say.
"""

import re
from collections.abc import Mapping
from typing import Any

from rigctl.schema.keys import Key

_RANGE = re.compile(
    r"(.+?)\s+to\s+(.+?)(?:[,;]\s*|\s+in\s+|\s+)"
    r"(?:(\d{1,9})(?:\s*points?)?([,;]?\s*log)?|steps?\s*(?:of\s+)?(.+))"
)
# Between two digits of a quantity, a comma is a decimal comma, and must be refused as one.
_BETWEEN_QUANTITIES = re.compile(r";|(?<!\d),|,(?!\d)")
_WHOLE = re.compile(r"[-+]?[0-9]{1,19}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        if "rows" in value:  # a table that a run holds
            return str(value.get("name", ""))
        start, stop, count = (value.get(name, "?") for name in ("start", "stop", "count"))
        if "step" in value:
            return f"{start} to {stop}, step {value['step']}"
        spacing = ", log" if value.get("spacing") == "log" else ""
        return f"{start} to {stop}, {count} points{spacing}"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    return "" if value is None else str(value)


def typed(text: str, key: Key) -> Any:
    """Read what was typed. An empty field gives None, which leaves the key out."""
    if not (text := text.strip()):
        return None
    if key.type in (int, float):
        text = text.replace('"', "")
    if not (key.many or key.param.sweeps):
        return _one(text, key)
    if match := _RANGE.fullmatch(text):
        start, stop, *step = _several([match[1], match[2], *filter(None, [match[5]])], key)
        rest = {"step": step[0]} if step else {"count": int(match[3])}
        return {"start": start, "stop": stop, **rest} | ({"spacing": "log"} if match[4] else {})
    if key.name == "band":  # two ends, and no range
        text = re.sub(r"\s+to\s+", "; ", text)
    parts = re.split("[,;]", text) if key.type is not float else _BETWEEN_QUANTITIES.split(text)
    values = _several([part.strip() for part in parts if part.strip()], key)
    return values[0] if len(values) == 1 and not key.many else values


def _several(parts: list[str], key: Key) -> list[Any]:
    """A number with no unit takes that of the next one, as in "3, 5, 7 kHz"."""
    values, unit = [], ""
    for part in reversed(parts):
        if key.unit and unit and _DECIMAL.fullmatch(part):
            part = f"{part} {unit}"
        elif number := _DECIMAL.match(part):
            unit = part[number.end() :].strip()
        values.append(_one(part, key))
    return values[::-1]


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
    if (key.many or key.param.sweeps) and key.type in (int, float):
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
