"""Write the plan and rig reference from their declarations: `python docs/reference.py`."""

import inspect
from collections.abc import Iterator
from pathlib import Path

from rigctl.inputs.keys import FAMILIES, Key, keys_of
from rigctl.kinds import Plan
from rigctl.model.rig import Rig
from sequences.control import Stage
from sequences.declare import PSD, RMS, Table, si
from sequences.noise.shapes import Shape

PAGE = Path(__file__).with_suffix(".md")
HEADING = """# Plan and rig reference

<!-- Written by docs/reference.py from the declarations in the code. -->

Plans and rigs are TOML. A quantity is a string with a unit, such as `"2.5 ms"`, `"35 µs"`,
`"10kHz"`, `"100 Hz²/Hz"` or `"30°"`. Frequencies are in cycles per second, never angular. A list of
numbers may also be a range: `{ start, stop, count }`, which includes both ends and may have
`spacing = "log"`, or `{ start, stop, step }`. Paths are relative to the file that names them.
An unknown key is refused.
"""
RIG_NOTE = """`base = "sim"` starts from a built-in rig, and the file's keys replace the
base's one by one. A rig with no addresses is simulated in process. `rigctl new hardware` prints
one to start from.
"""
_WORDS = {int: "integer", float: "number", str: "text", bool: "true or false", Table: "file name"}
_NOISE_UNITS = {PSD: "Hz^2/Hz, or 1/Hz for amplitude", RMS: "Hz, or a fraction for amplitude"}


def _row(key: Key) -> str:
    kind = " or ".join(f"`{choice}`" for choice in key.choices)
    kind = kind or _NOISE_UNITS.get(key.unit, key.unit) or _WORDS.get(key.type, "table")
    if key.type in FAMILIES:
        kind = f"[{key.type.__name__.lower()}s](#{key.type.__name__.lower()}s)"
    default = si(key.default, key.unit) if isinstance(key.default, float) else key.default
    shown = "" if default in (None, "", (), {}) else f"`{list(default) if key.many else default}`"
    limits = key.limits.replace(f" {PSD}", "").replace(f" {RMS}", "")
    takes = "; ".join(filter(None, [f"list of {kind}" if key.many else kind, limits]))
    cells = (
        f"`{key.name}`",
        takes,
        "required" if key.required else shown.replace("True", "true").replace("False", "false"),
    )
    return f"| {' | '.join(cells)} | {key.param.help.replace('|', '&#124;')} |"


def _table(keys: list[Key]) -> str:
    return "\n".join(
        ["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *map(_row, keys), ""]
    )


def _sections(cls: type, within: str = "") -> Iterator[str]:
    nested = [key for key in keys_of(cls) if key.nested and key.type not in FAMILIES]
    yield _table([key for key in keys_of(cls) if key not in nested])
    for key in nested:
        yield f"### `[{within}{key.name}]`\n\n{inspect.getdoc(key.type)}\n"
        yield from _sections(key.type, f"{within}{key.name}.")


def _kinds(family: type) -> Iterator[str]:
    tag, kinds = FAMILIES[family]
    for name, kind in kinds.items():
        yield f'### `{tag} = "{name}"`\n\n{inspect.getdoc(kind)}\n'
        yield _table(list(keys_of(kind)))


def page() -> str:
    parts = [HEADING, "## Plans\n", *_sections(Plan), "## Stages\n", *_kinds(Stage)]
    parts += ["## Shapes\n", *_kinds(Shape), "## Rigs\n", RIG_NOTE, *_sections(Rig)]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
