"""Write the references of keys and of the API from the code: `python docs/reference.py`."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import rigctl
from rigctl import errors, kinds
from rigctl.api import measuring, outputs, planning, results, rigs, tables
from rigctl.api.interpreting import SpectrumSource
from rigctl.kinds import Plan
from rigctl.model.rig import Rig
from rigctl.schema.keys import FAMILIES, Key, keys_of
from sequences.control import Stage
from sequences.declare import PSD, RMS, Table, si
from sequences.noise.shapes import Shape

FOLDER = Path(__file__).parent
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
API_HEADING = """# API reference

<!-- Written by docs/reference.py from the docstrings. -->

These names, at the top of `rigctl`, are the whole API for measuring. They keep working in later
releases. [Scripts](scripts.md) shows them in use. A quantity is text such as `"2.5 ms"`, or a pint
quantity. A rig is a built-in name, a file or a dict. `rigctl.__version__` is the version.

Two more things are public: the parts of `drivers` that
[a lab's own driver](instruments.md#a-labs-own-driver) uses, and the names at the top of
`sim_backend`, which [build a simulated rig](simulator.md). All else is private.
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
    tag, known = FAMILIES[family]
    for name, kind in known.items():
        yield f'### `{tag} = "{name}"`\n\n{inspect.getdoc(kind)}\n'
        yield _table(list(keys_of(kind)))


def keys_page() -> str:
    parts = [HEADING, "## Plans\n", *_sections(Plan), "## Stages\n", *_kinds(Stage)]
    parts += ["## Shapes\n", *_kinds(Shape), "## Rigs\n", RIG_NOTE, *_sections(Rig)]
    return "\n".join(parts)


def _entry(name: str, member: Any) -> str:
    """A signature is shown without its types, which the docstring gives in words."""
    call = ""
    if inspect.isfunction(member):
        parameters = inspect.signature(member).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        call = str(inspect.Signature(bare)).replace("'", '"')
    return f"**`{name}{call}`**\n\n{inspect.getdoc(member)}\n"


def _members(name: str, *classes: type) -> Iterator[str]:
    """A member is public if it has a docstring and no underscore in front."""
    for attribute, member in (pair for cls in classes for pair in vars(cls).items()):
        if attribute[0] != "_" and isinstance(member, property | FunctionType) and member.__doc__:
            yield _entry(f"{name}.{attribute}", member)


def api_page() -> str:
    public = {name: getattr(rigctl, name) for name in rigctl.__all__}
    documented = {
        "Plan": (Plan.__base__,),
        "Run": (results.Run, SpectrumSource),
        "NoiseTable": (tables.NoiseTable,),
    }
    parts = [API_HEADING]
    for title, modules in (
        ("Plans", (kinds, planning)),
        ("Making runs", (measuring,)),
        ("Reading runs", (results,)),
        ("Tables from elsewhere", (tables,)),
        ("Rigs", (rigs, outputs)),
        ("Exceptions", (errors,)),
    ):
        parts.append(f"## {title}\n")
        for module in modules:
            for name, member in vars(module).items():
                home = kinds.__name__ if member is Plan else getattr(member, "__module__", "")
                if home == module.__name__ and member is public.get(name):
                    parts += [_entry(name, member), *_members(name, *documented.get(name, ()))]
    return "\n".join(parts)


PAGES = {FOLDER / "reference.md": keys_page, FOLDER / "api.md": api_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8", newline="\n")
