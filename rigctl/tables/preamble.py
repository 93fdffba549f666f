"""What a file says around its table: in comments, in titles and in lines of key and value."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rigctl import units
from rigctl.tables.spelling import spelled
from rigctl.tables.unit_text import is_unit, mentions

_MOST_READ = 100_000  # characters. No instrument's preamble comes near it
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_PLACE = r"(?:\b(?P<axis>[xy])(?![a-z])[\s_-]*(?:axis)?|\bcol(?:umn)?\.?\s*(?P<column>\d{1,3}))"
UNIT_LINE = re.compile(
    rf"(?i)\s*\"?{_PLACE}[\s_-]*units?\"?\s*[\s:=;,|]\s*\"?(?P<unit>[^;,|\t\"]*)"
)
CARRIER = r"(?:carrier|signal|dut|input)[\s_]*freq(?:uency)?|carrier|f_?c|f_?0"
_PLACED = re.compile(rf"(?i).*{_PLACE}")
_OF_A_NUMBER = re.compile(
    r"(?i)(?<![a-z\d.])(?<!column )(?<!col )(?<!channel )(?<!trace )[\d.]+(e[-+]?\d+)?[\s;,\"]*$"
)
_SAMPLES = re.compile(r"(?i)^([kmg]?)(?:(?:sa?|samples?|pts)/s(?:ec(?:ond)?)?|sps)$")
_THEN_A_NUMBER = re.compile(rf"[)\]\"]*\s*[:=;,\t ]\s*\"?{_NUMBER}\"?\s*($|[;,\t])")


@dataclass(frozen=True)
class Statement:
    """This is a unit that belongs to no number, and so may be a column's."""

    line: int
    unit: str
    about: str  # the words that lead up to it, in lower case
    place: str  # "x", "y" or a column's number, if it says so


@dataclass(frozen=True)
class Preamble:
    lines: Sequence[tuple[int, str]] = ()  # without their comment marks
    outer: "Preamble | None" = None  # that of the file's first table, for a later one

    @cached_property
    def statements(self) -> list[Statement]:
        return [stated for number, line in self._read() for stated in _statements(number, line)]

    def all_lines(self) -> list[tuple[int, str]]:
        return [*self._read(), *(self.outer.all_lines() if self.outer else ())]

    def search(self, pattern: str) -> tuple[int, re.Match[str]] | None:
        """Return the first line that has this pattern, in any letter case."""
        for number, line in self.all_lines():
            if found := re.search(pattern, line, re.I):
                return number, found
        return None

    def quantity(self, key: str, unit: str) -> tuple[int, float] | None:
        """Return the line and the value of a key, as in "Carrier Frequency (MHz),100"."""
        pattern = (
            rf"(?<![a-z])(?:{key})(?:[\s_]*[(\[]?(?P<before>(?<=[(\[])[^()\[\]]{{1,16}}(?=[)\]])"
            r"|[a-z\u00b5\u03bc]{1,4})[)\]]?)??[\s:=;,|\"]+"
            rf"(?:(?:is|of|at)\s+)?(?P<number>{_NUMBER})(?![.,]?\d)[\s;,|\"]*(?P<after>[^\W\d][\w/]*)?"
        )
        if not (found := self.search(pattern)):
            return None
        line, match = found
        after, before = (_as_hertz(match[side] or "") for side in ("after", "before"))
        given = next((text for text in (after, before) if text and is_unit(text)), None)
        # A unit that we do not know must not pass for none.
        is_unknown = re.match(r"[kMG](?![a-z]{2})|[kMG]?[Ss]amp", after) or (
            before and match.string[match.start("before") - 1] in "(["
        )
        if not given and is_unknown:
            return None
        given = given or unit
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["number"]):  # a decimal mark, or thousands?
            return None
        try:
            return line, units.parse(f"{match['number'].replace(',', '.')} {spelled(given)}", unit)
        except ValueError:
            return None

    def _read(self) -> Iterator[tuple[int, str]]:
        room = _MOST_READ
        for number, line in self.lines:
            if (room := room - len(line) - 1) < 0:
                return
            yield number, line


def _as_hertz(unit: str) -> str:
    """Nobody samples in millihertz, so "msps" is mega."""
    return _SAMPLES.sub(lambda found: found[1].upper().replace("K", "k") + "Hz", unit.strip())


def _statements(number: int, line: str) -> Iterator[Statement]:
    if (found := UNIT_LINE.match(line)) and found["unit"].strip():
        yield Statement(number, found["unit"].strip(), "", _place(found))
        return
    for mention in mentions(line):
        if not (_OF_A_NUMBER.search(mention.before) or _THEN_A_NUMBER.match(mention.after)):
            place = _place(_PLACED.match(mention.before))
            yield Statement(number, mention.unit, mention.before.lower(), place)


def _place(found: re.Match[str] | None) -> str:
    return (found["axis"] or found["column"]).lower() if found else ""
