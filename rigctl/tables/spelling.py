"""Bringing a unit, as people and instruments write it, to one spelling.

A unit passes through the `STEPS` in turn. Here is what each makes of one example:

    as written     x10^3 nano-t_rms2 per hertz
    prefixes       x10^3 nt_rms2 per hertz
    typography     x10^3 nt2 per hertz
    words          x10^3 nt2 / Hz
    letter case    x10^3 nT2 / Hz
    roots          x10^3 nT2 / Hz, since it has none
    powers         x10^3 nT^2 / Hz
    compounds      1e3 nT^2 / Hz, which is 1e3nT^2/Hz without its blanks
"""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Respelling(NamedTuple):
    """It matches in any letter case, and may rely on the steps before its own."""

    pattern: str
    replacement: str | Callable[[re.Match[str]], str]
    examples: dict[str, str]  # units that need it, and what `spelled` makes of them


_PREFIX_WORDS = ("pico", "nano", "micro", "milli", "kilo", "mega", "giga")
_PREFIXES = [
    Respelling(f"{word}-? ?", symbol, {f"{word}volt": f"{symbol}V", f"{word}-V": f"{symbol}V"})
    for word, symbol in zip(_PREFIX_WORDS, "pnumkMG", strict=True)
]

_LATEX = r"\\(mathrm|text|rm)|[${}\\]"
_RE_1 = r"\bre\.? ?1?(?=\W|$)"  # "relative to 1"
_TYPOGRAPHY = [
    Respelling(
        f"{_LATEX}|_?rms|{_RE_1}", "", {r"$\mathrm{Hz}$": "Hz", "V_rms": "V", "dB re 1 V": "dBV"}
    ),
    Respelling(r"[_\u00b7\u22c5]|(?<!\*)\*(?!\*)", " ", {"V·Hz^-1/2": "V/√Hz", "rad_s": "rad/s"}),
    Respelling(r"\*\*", "^", {"Hz**2/Hz": "Hz^2/Hz"}),
    Respelling(r"[\u2212\u2013]", "-", {"Hz⁻¹": "1/Hz"}),
    Respelling(r"\u2044", "/", {"V/Hz½": "V/√Hz"}),
]

_WORDS = [
    Respelling(r"\u03bc|mu ?(?=[a-z])", "u", {"µs": "us", r"$\mu$s": "us"}),
    Respelling(r"\bper\b", "/", {"rad_per_s": "rad/s"}),
    Respelling(r"hertz", "Hz", {"millihertz": "mHz"}),
    Respelling(r"sec(ond)?s?\b", "s", {"msec": "ms", "Seconds": "s"}),
    Respelling(r"\bmin(ute)?s?\b", "min", {"minutes": "min"}),
    Respelling(r"\bh(ou)?rs?\b", "h", {"hours": "h", "hr": "h"}),
    Respelling(r"\bdays?\b", "day", {"days": "day"}),
    Respelling(r"volts?", "V", {"volts": "V"}),
    Respelling(r"tesla", "T", {"nanotesla": "nT"}),
    Respelling(r"gauss", "G", {"mGauss": "mG"}),
    Respelling(r"amp(ere)?s?\b", "A", {"amps": "A", "milliampere": "mA"}),
    Respelling(r"rad(ians?)?", "rad", {"Radians": "rad"}),
    Respelling(r"deg(rees?)?|°", "deg", {"degrees": "deg", "°": "deg"}),
    Respelling(r"\b(cycles?|cyc|turns)\b", "cycle", {"turns": "cycle"}),
    Respelling(r"percent", "%", {"percent": "%"}),
]

# "mhz" and "MS" stay as they are, since they could mean milli or mega. (?-i:...) heeds the case.
_LETTER_CASE = [
    Respelling(r"cycle ?/ ?s\b", "Hz", {"cycles per second": "Hz"}),
    Respelling(r"khz", "kHz", {"KHZ": "kHz"}),
    Respelling(r"ghz", "GHz", {"ghz": "GHz"}),
    Respelling(r"(?<!m)hz", "Hz", {"HZ": "Hz"}),
    Respelling(r"dbc", "dBc", {"DBC/HZ": "dBc/Hz"}),
    Respelling(r"dbm(?![a-z])", "dBm", {"DBM": "dBm"}),
    Respelling(r"db", "dB", {"db/hz": "dB/Hz"}),
    Respelling(r"\b(?-i:[UNP]?S)\b", lambda found: found[0].lower(), {"US": "us", "S": "s"}),
    Respelling(
        r"\b(?-i:[munp]t|[mu]g|[mun]?v)(?=\b|2)",
        lambda found: found[0][:-1] + found[0][-1].upper(),
        {"nt": "nT", "mg": "mG", "uv2/hz": "uV^2/Hz"},
    ),
]

_ROOT, _HZ, _HALF = r"(?:sqrt|root|rt|√)", r"(k?Hz)", r"(?:0?\.5|1/2)"
_ROOTS = [
    Respelling(rf"{_ROOT} ?(?:\({_HZ}\)|{_HZ})", r"√\1\2", {"V/sqrt(Hz)": "V/√Hz"}),
    Respelling(rf"/ ?{_HZ} ?\^?(?:\({_HALF}\)|{_HALF})", r"/√\1", {"V/Hz^(1/2)": "V/√Hz"}),
    Respelling(rf"(?:^| ){_HZ} ?\^?(?:\(-{_HALF}\)|-{_HALF})", r"/√\1", {"V Hz^-0.5": "V/√Hz"}),
]

_POWERS = [
    Respelling(r"(?:^| )(k?Hz|s) ?\^?-1\b", r"/\1", {"V^2 Hz^-1": "V^2/Hz", "rad s-1": "rad/s"}),
    Respelling(r"rad s\b(?! ?\^?-1\b)", "rad/s", {"rad s": "rad/s"}),
    Respelling(r"(?<=[a-z)])2", "^2", {"Hz²/Hz": "Hz^2/Hz"}),
]

# Most of these put back a stroke, for which a heading such as "psd_V2_Hz" has no room.
_COMPOUNDS = [
    Respelling(r"rad\^2[/ ]([mun]?s)\^-?2", r"(rad/\1)^2", {"rad2/s2/Hz": "(rad/s)^2/Hz"}),
    Respelling(r"(?<=dBc) ?[/(] ?1 ?Hz\)?", "/Hz", {"dBc (1 Hz)": "dBc/Hz"}),
    Respelling(rf"(\^2|dB[cm]?) {_HZ}$", r"\1/\2", {"V2_Hz": "V^2/Hz", "dBc Hz": "dBc/Hz"}),
    Respelling(r"([^/ ]) √", r"\1/√", {"nT_rtHz": "nT/√Hz"}),
    Respelling(r"^ ?[x\u00d7]? ?10\^?(-\d\d?|(?<=\^)\d\d?)", r"1e\1", {"x 10^-6 V": "1e-6V"}),
]

STEPS = (_PREFIXES, _TYPOGRAPHY, _WORDS, _LETTER_CASE, _ROOTS, _POWERS, _COMPOUNDS)


@lru_cache(maxsize=4096)
def spelled(text: str) -> str:
    """Return a unit in one spelling. Other text comes back changed too, so ask `is_unit`."""
    text = unbracketed(unicodedata.normalize("NFKC", text).strip())  # which turns ² into 2
    for step in STEPS:
        for rule in step:
            text = re.sub(rule.pattern, rule.replacement, text, flags=re.IGNORECASE)
    text = text.replace(" ", "")
    return "1" + text if text.startswith("/") else text


def is_bracketed(text: str) -> bool:
    """One pair holds all of "(rad/s)", and none holds all of "(rad/s)^2/(rad/s)"."""
    depth = 0
    for place, mark in enumerate(text):
        depth += (mark in "([") - (mark in ")]")
        if not depth:
            return place == len(text) - 1 > 0
    return False


def unbracketed(text: str) -> str:
    return text[1:-1].strip() if is_bracketed(text) else text
