"""Recognising a unit, and finding it in a heading or in a sentence."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from rigctl.tables.spelling import is_bracketed, spelled, unbracketed

_SIZE = (
    r"[mkMG]?rad/[mun]?s|[fpnumkKMG]?(?:Hz|s|rad|V|T|G|A|W)|(?i:mhz|ms)"
    r"|min|h|day|deg|cycle|ppm|ppb|%|1"
)
_GRAMMAR = re.compile(
    rf"""
    (?P<factor>1e[-+]?\d\d?)?                                   # 1e-6 in 1e-6V
    (?P<decibels>dB(?:c|m(?![A-Za-z]))?)?                       # dBc in dBc/Hz, but dB in dBmV
    \(?\(? (?P<size>{_SIZE})? (?P<peak>pk|peak)? \)?            # mV and pk in mVpk
    (?P<squared>\^2)?
    (?:/ (?P<root>√)? \(? (?P<band>[mkMG]?Hz|rad/s|s) \)? )?    # √ and Hz in nT/√Hz
    \)?
    """,
    re.VERBOSE,
)
# Brackets that hold one of these give no unit, as in "S(f)" and "P(bright)".
_ARGUMENTS = re.compile(
    r"(?i)[ftwx\u03c9\u03bd\u03c4]|omega|tau|1|-?|counts?|shots?|#|photons?|sequence"
    r"|0|bright|dark|up|down|per[ _]hz"
)
_NEVER_ENGLISH = re.compile(r"(?i)hz|hertz|db")
_LEADS_TO_A_UNIT = re.compile(r"(?i)(\bin|\bunits?\W*|[(\[/:=,;])\s*$")
# What may be glued to the front of a unit, as in "f[kHz]", "freq_khz" and "10kHz".
_GLUED = re.compile(r"[^\W\d]*(?=[(\[])|[^\W\d]{2,}[_/]|[\d.]+(?=[^\W\de])")
# Where a heading's name may end, as in "time, s", "time(s)" and "offsetHz".
_END_OF_NAME = re.compile(r"[\s_/,:]+|(?=[(\[])|(?<=[a-z]{2})(?=[kMG]?Hz$)")
_MOST_WORDS, _LONGEST_UNIT, _LONGEST_NAME = 4, 59, 200


def unit_parts(text: str) -> dict[str, str] | None:
    """Return the parts that a unit has, or None if the text is no unit.

    >>> {name: part for name, part in unit_parts("mVpk per root hertz").items() if part}
    {'size': 'mV', 'peak': 'pk', 'root': '√', 'band': 'Hz'}
    """
    if len(text) > _LONGEST_UNIT:
        return None
    unit = spelled(text)
    found = _GRAMMAR.fullmatch(unit)
    if not found or unit == "1" or unit.count("(") != unit.count(")"):
        return None
    return found.groupdict("") if found["size"] or found["decibels"] else None


def is_unit(text: str) -> bool:
    return unit_parts(text) is not None


@dataclass(frozen=True)
class Mention:
    unit: str
    before: str  # the text since the mention before it
    after: str


def mentions(sentence: str) -> Iterator[Mention]:
    """Find the units in a sentence. "us" and "min" count only where a unit is expected.

    >>> [found.unit for found in mentions("Tell us the time in us, and PSD[V2 per Hz] at 10kHz.")]
    ['us', 'V2 per Hz', 'kHz']
    """
    words, place, done = list(re.finditer(r"[^\s,;:=\"']+", sentence)), 0, 0
    while place < len(words):
        for last in range(min(place + _MOST_WORDS, len(words)), place, -1):  # the longest first
            start, stop = words[place].start(), words[last - 1].end()
            text = sentence[start:stop].rstrip(".")
            if not is_unit(text) and (glued := _GLUED.match(text)):
                start, text = start + glued.end(), text[glued.end() :]
            is_expected = text[:1] in "([" or _LEADS_TO_A_UNIT.search(sentence[:start])
            if (is_expected or _NEVER_ENGLISH.search(text)) and is_unit(text):
                yield Mention(text.strip("[]"), sentence[done:start], sentence[stop:])
                place, done = last - 1, stop
                break
        place += 1


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # lower case, words joined by "_", without the unit
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        name, unit = _name_and_unit(text.strip())
        unit = unbracketed(unit)
        words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower())
        name = "_".join(words).removesuffix("_in")
        return cls(text, name, "" if _ARGUMENTS.fullmatch(unit) else unit)


def _name_and_unit(text: str) -> tuple[str, str]:
    """The unit is the whole heading, or its end, or inside it, or whatever ends it in brackets.

    >>> [_name_and_unit(text) for text in ("dBc/Hz", "time_us", "field in G", "Trace A")]
    [('', 'dBc/Hz'), ('time', 'us'), ('field in', 'G'), ('Trace A', '')]
    >>> [_name_and_unit(text) for text in ("f (kHz) set", "noise at 1 Hz off", "length (ft)")]
    [('f  set', '(kHz)'), ('noise at 1 Hz off', ''), ('length ', '(ft)')]
    """
    if _NEVER_ENGLISH.search(text) and is_unit(text):
        return "", text
    for cut in _END_OF_NAME.finditer(text[:_LONGEST_NAME]):
        name, unit = text[: cut.start()], text[cut.end() :]
        is_label = len(unit) == 1 and unit.isupper() and cut[0].isspace()
        if is_unit(unit) and (not is_label or name.endswith(" in")):
            return name, unit
    for found in mentions(text.replace("_", " ")):
        if not re.search(r"\d\s*$", found.before):
            return found.before + found.after, found.unit
    # This is a unit that we do not know, and must not be passed over.
    for bracket in re.finditer(r"[(\[]", text[:_LONGEST_NAME]):
        if is_bracketed(text[bracket.start() :]):
            return text[: bracket.start()], text[bracket.start() :]
    return text, ""
