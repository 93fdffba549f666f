"""IEEE 488.2 program messages: where one ends, and the commands in it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_TEXTS = {
    -102: "Syntax error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -151: "Invalid string data",
    -161: "Invalid block data",
    -211: "Trigger ignored",
    -213: "INIT ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -256: "File name not found",
    -257: "File name error",
    -321: "Out of memory",
    -350: "Queue overflow",
    224: "Text file busy",
    628: "Baseband generator DAC over range",
    629: "File format invalid",
    781: "Not enough memory to store new arb waveform",
    785: "Specified arb waveform does not exist",
    786: "Specified arb waveform already exists",
    871: "Arb name too long",
    881: "Arb values are out of range",
    882: "Arb segment too small",
}


class ScpiError(Exception):
    """This is an entry for the error queue."""

    def __init__(self, code: int, detail: str = "") -> None:
        detail = re.sub(r'[^ -~]|"', "?", detail[:80])
        super().__init__(f'{code:+d},"{_TEXTS[code]}{";" if detail else ""}{detail}"')
        self.code = code


class Quoted(NamedTuple):
    text: str


Argument = str | Quoted | bytes  # a number or a keyword, a string, a block


class Command(NamedTuple):
    header: str  # in capitals, from the root, and without its question mark
    is_query: bool
    arguments: list[Argument]
    is_last: bool


# No possessive quantifiers: Python before 3.11.5 matches them wrongly.
_UP_TO_BLOCK = re.compile(rb"""(?:[^"'#\n]+|"[^"\n]*"?|'[^'\n]*'?|#(?![1-9]))*""")
_HEADER = re.compile(rb"[ \t]*(\*[A-Za-z]+|:?[A-Za-z]\w*(?::[A-Za-z]\w*)*)(\??)(?=[\s;]|\Z)[ \t]*")
_ARGUMENT = re.compile(
    rb"""[ \t]*(?:"((?:[^"]|"")*)"(?!")|'((?:[^']|'')*)'(?!')|(#)|([^\s,;"'#][^,;"'#]*))"""
)
_SEPARATOR = re.compile(rb"[ \t\r]*([,;]|\Z)")


def _block(data: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Return the span of the payload whose `#` is at `at`, or None if its header is malformed."""
    digits = data[at + 1 : at + 2]
    begin = at + 2 + (int(digits) if digits.isdigit() else 0)
    size = data[at + 2 : begin]
    return (begin, begin + int(size)) if size.isdigit() and begin <= len(data) else None


def message_end(buffer: bytes | bytearray) -> int | None:
    """Say where the line feed that ends the first message is. Those inside a block do not count."""
    at = 0
    while at < len(buffer):
        plain = _UP_TO_BLOCK.match(buffer, at)
        at = plain.end() if plain else at
        if buffer[at : at + 1] == b"\n":
            return at
        span = _block(buffer, at)
        at = span[1] if span else at + 1
    return None


def parse(message: bytes) -> Iterator[Command]:
    """Yield commands one by one, so that those before a syntax error still take effect."""
    at, path, more = 0, "", bool(message.strip())
    while more:
        if not (match := _HEADER.match(message, at)):
            raise ScpiError(-102, message[at : at + 20].decode("latin-1"))
        header = match[1].decode().upper()
        if header[0] != "*":  # without a colon, it goes on from the previous command's branch
            header = header if header[0] == ":" else f"{path}:{header}"
            path = header.rpartition(":")[0]
        arguments, at, more = _arguments(message, match.end())
        yield Command(header, bool(match[2]), arguments, not more)


def _arguments(message: bytes, at: int) -> tuple[list[Argument], int, bool]:
    """Return the arguments, where the next command begins, and whether there is one."""
    arguments: list[Argument] = []
    separator = _SEPARATOR.match(message, at)
    if separator and separator[1] == b",":
        raise ScpiError(-102)
    while separator is None or separator[1] == b",":
        at = separator.end() if separator else at
        if not (match := _ARGUMENT.match(message, at)):
            raise ScpiError(-151 if message[at:].lstrip()[:1] in (b'"', b"'") else -109)
        at = match.end()
        if match[3]:
            span = _block(message, at - 1)
            if span is None or span[1] > len(message):
                raise ScpiError(-161)
            arguments.append(message[span[0] : span[1]])
            at = span[1]
        elif match[4]:
            arguments.append(match[4].decode("latin-1").strip())
        else:
            text, quote = (match[2], b"'") if match[1] is None else (match[1], b'"')
            arguments.append(Quoted(text.replace(2 * quote, quote).decode("latin-1")))
        if not (separator := _SEPARATOR.match(message, at)):
            raise ScpiError(-161 if match[3] else -103)
    return arguments, separator.end(), separator[1] == b";"


def pattern(notation: str) -> re.Pattern[str]:
    """Compile a manual's notation, such as `[:SOURce#]:FREQuency[:CW]`. `#` is a numeric suffix."""
    text = notation.replace("*", r"\*").replace("[", "(?:").replace("]", ")?")
    text = re.sub("[a-z]+", lambda long: f"(?:{long[0].upper()})?", text)
    return re.compile(text.replace("#", r"(\d{1,4})?"))


def block(payload: bytes) -> bytes:
    size = str(len(payload))
    return f"#{len(size)}{size}".encode() + payload
