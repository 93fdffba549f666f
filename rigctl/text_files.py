"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import platformdirs

from rigctl.errors import InputError

MOST_TOML_BYTES = 1 << 20
MOST_NESTING = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PATH = re.compile(r"""(\b(?:file|calibrations|visa)\s*=\s*)"([^"'\n]*\\[^"'\n]*)\"""")


def read_text(path: Path, most_bytes: int) -> str:
    """Return the text of a file, with LF line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes >> 20} MiB")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.rstrip("\0\x1a").lstrip("\ufeff")
        if "\0" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path}: not a text file in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 (from a "
        "spreadsheet, as CSV)"
    )


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if 0 in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    # Western text has no long runs of accents. Another code page has, and so has damaged UTF-8.
    foreign = re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", data)
    return ("utf-8",) if foreign else ("utf-8", "cp1252")


def literal_paths(text: str) -> str:
    """Return TOML in which a Windows path in double quotes means what its author meant."""

    def literal(match: re.Match[str]) -> str:
        escaped = "\\" not in match[2].replace("\\\\", "")
        return match[0] if escaped else f"{match[1]}'{match[2]}'"

    return _WINDOWS_PATH.sub(literal, text)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source}: nested deeper than the limit of {MOST_NESTING} levels")
    # The parser's time grows with the square of the parts in a dotted key.
    if re.search(r"""(?:\.\s*(?:[\w-]+|"[^"\n.]*"|'[^'\n.]*')\s*){64}""", text):
        raise too_deep
    try:
        document = tomllib.loads(literal_paths(text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip()[:100] if at else ""
        hint = ' A quantity goes in straight quotes, as in "2.5 ms".' if "=" in line else ""
        raise InputError(f"{source}: not valid TOML: {error}: {line!r}.{hint}") from error
    if _depth(document, 0) > MOST_NESTING:
        raise too_deep
    return document


def _depth(value: Any, level: int) -> int:
    if level > MOST_NESTING or not isinstance(value, dict | list):
        return level
    items = value.values() if isinstance(value, dict) else value
    return max((_depth(item, level + 1) for item in items), default=level + 1)


def resolve(name: str, folder: Path) -> Path:
    """Return a path as a file in `folder` names it, with either kind of slash."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def home() -> Path:
    """Return the folder for what belongs to a user, and to no one rig file or run."""
    usual = platformdirs.user_data_dir("rigctl", appauthor=False)
    return Path(os.environ.get("RIGCTL_HOME") or usual)
