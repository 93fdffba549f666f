"""Recognising a unit as people and instruments spell it, in a heading or in a sentence."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m"}
_PREFIXES |= {"kilo": "k", "mega": "M", "giga": "G"}
# Each is tried in turn, in any letter case.
_RESPELLINGS = (
    (r"\\(mathrm|text|rm)|[${}\\]|_?rms|\bre\.? ?1?(?=\W|$)", ""),
    (r"[_\u00b7\u22c5]|(?<!\*)\*(?!\*)", " "),
    (r"\*\*", "^"),
    (r"\u03bc|mu ?(?=[a-z])", "u"),
    (r"[\u2212\u2013]", "-"),
    (r"\u2044|\bper\b", "/"),
    (r"hertz", "Hz"),
    (r"sec(ond)?s?\b", "s"),
    (r"\bmin(ute)?s?\b", "min"),
    (r"\bh(ou)?rs?\b", "h"),
    (r"\bdays?\b", "day"),
    (r"volts?", "V"),
    (r"tesla", "T"),
    (r"gauss", "G"),
    (r"amp(ere)?s?\b", "A"),
    (r"rad(ians?)?", "rad"),
    (r"deg(rees?)?|\u00b0", "deg"),
    (r"\b(cycles?|cyc|turns)\b", "cycle"),
    (r"cycle ?/ ?s\b", "Hz"),
    (r"percent", "%"),
    (r"khz", "kHz"),
    (r"ghz", "GHz"),
    (r"(?<!m)hz", "Hz"),
    (r"dbc", "dBc"),
    (r"dbm(?![a-z])", "dBm"),
    (r"db", "dB"),
    (r"\b(?-i:([UNP]?)S)\b", lambda found: found[0].lower()),
    (r"\b(?-i:[munp]t|[mu]g|[mun]?v)(?=\b|2)", lambda found: found[0][:-1] + found[0][-1].upper()),
    (r"(?:sqrt|root|rt|\u221a) ?(?:\((k?Hz)\)|(k?Hz))", r"√\1\2"),
    (r"/ ?(k?Hz) ?\^?(?:\((?:0?\.5|1/2)\)|0?\.5|1/2)", r"/√\1"),
    (r"(?:^| )(k?Hz) ?\^?(?:\(-(?:0?\.5|1/2)\)|-0?\.5|-1/2)", r"/√\1"),
    (r"(?:^| )(k?Hz|s) ?\^?-1\b", r"/\1"),
    (r"rad s\b", "rad/s"),
    (r"(?<=[a-z)])2", "^2"),
    (r"rad\^2[/ ]([mun]?s)\^-?2", r"(rad/\1)^2"),
    (r"(?<=dBc) ?[/(] ?1 ?Hz\)?", "/Hz"),
    (r"(\^2|dB[cm]?) (k?Hz)$|([^/ ]) (√)", r"\1\3/\2\4"),
    (r"^ ?[x\u00d7]? ?10\^?(-\d\d?|(?<=\^)\d\d?)", r"1e\1"),
    (r" ", ""),
    (r"^/", "1/"),
)
_SIZE = (
    r"(?:[mkMG]?rad/[mun]?s|[fpnumkKMG]?(?:Hz|s|rad|V|T|G|A|W)|(?i:mhz|ms)"
    r"|min|h|day|deg|cycle|ppm|ppb|%|1)"
)
GRAMMAR = re.compile(
    rf"(?P<factor>1e[-+]?\d\d?)?(?P<decibels>dB(?:c|m(?![A-Za-z]))?)?\(?\(?(?P<size>{_SIZE})?"
    r"(?P<peak>pk|peak)?\)?(?P<squared>\^2)?"
    r"(?:/(?P<root>√)?\(?(?P<band>[mkMG]?Hz|rad/s|s)\)?)?\)?"
)
_ARGUMENTS = re.compile(
    r"(?i)[ftwx\u03c9\u03bd\u03c4]|omega|tau|1|-?|counts?|shots?|#|photons?|sequence"
    r"|0|bright|dark|up|down"
)
_SURE = re.compile(r"(?i)hz|hertz|db")  # no English word is spelled like these
_LEADS = re.compile(r"(?i)(\bin|\bunits?\W*|[(\[/:=,;])\s*$")


@lru_cache(maxsize=4096)
def spelled(text: str) -> str:
    """Return a unit in one spelling, such as "nT/√Hz" for "nTrms per root hertz"."""
    text = unicodedata.normalize("NFKC", text).strip()
    if _is_bracketed(text):
        text = text[1:-1].strip()
    for word, prefix in _PREFIXES.items():
        text = re.sub(f"(?i){word}-? ?", prefix, text)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.I)
    return text


def is_unit(text: str) -> bool:
    found = GRAMMAR.fullmatch(own := spelled(text)) if len(text) < 60 else None
    balanced = found and own.count("(") == own.count(")")
    return bool(found and balanced and (found["size"] or found["decibels"]) and own != "1")


def _is_bracketed(text: str) -> bool:
    depth = 0
    for place, mark in enumerate(text):
        depth += (mark in "([") - (mark in ")]")
        if not depth:
            return place == len(text) - 1 > 0
    return False


@dataclass(frozen=True)
class Mention:
    unit: str
    before: str  # the text since the mention before it
    after: str


def mentions(sentence: str) -> Iterator[Mention]:
    """Find the units in a sentence. "us" and "min" count only where a unit is expected."""
    words, place, done = list(re.finditer(r"[^\s,;:=\"']+", sentence)), 0, 0
    while place < len(words):
        for last in range(min(place + 4, len(words)), place, -1):
            start, stop = words[place].start(), words[last - 1].end()
            text = sentence[start:stop].rstrip(".")
            glued = re.match(r"[^\W\d]*(?=[(\[])|[^\W\d]{2,}[_/]|[\d.]+(?=[^\W\de])|", text)
            assert glued
            if not is_unit(text):  # as in "f[kHz]", "freq_khz" and "10kHz"
                start, text = start + glued.end(), text[glued.end() :]
            expected = _SURE.search(text) or _LEADS.search(sentence[:start]) or text[:1] in "(["
            if expected and is_unit(text):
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
        if _is_bracketed(unit):
            unit = unit[1:-1].strip()
        if _ARGUMENTS.fullmatch(unit) or re.fullmatch(r"(?i)per[ _]hz", unit):
            unit = ""
        words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower())
        return cls(text, "_".join(words).removesuffix("_in"), unit)


def _name_and_unit(text: str) -> tuple[str, str]:
    if _SURE.search(text) and is_unit(text):
        return "", text
    for cut in re.finditer(r"[\s_/,:]+|(?=[(\[])|(?<=[a-z]{2})(?=[kMG]?Hz$)", text[:200]):
        unit = text[cut.end() :]
        # "Trace A" and "noise_s" at the very start are names, but "field in G" has a unit.
        is_label = len(unit) == 1 and unit.isupper() and cut[0].isspace()
        if is_unit(unit) and (not is_label or text[: cut.start()].endswith(" in")):
            return text[: cut.start()], unit
    words = re.sub(r"_", " ", text)
    for found in mentions(words):
        if not re.search(r"\d\s*$", found.before):
            return found.before + found.after, found.unit
    # What stands last in brackets is a unit that we do not know, and must not be passed over.
    for start in re.finditer(r"[(\[]", text[:200]):
        if _is_bracketed(text[start.start() :]):
            return text[: start.start()], text[start.start() :]
    return text, ""
