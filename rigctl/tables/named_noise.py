"""Which noise a heading or a comment names. A unit such as dB/Hz or ppm does not tell."""

import re
from collections.abc import Collection
from typing import Literal, get_args

from rigctl.errors import InputError
from rigctl.tables.columns import Chosen
from rigctl.tables.noise_units import known_unit
from rigctl.tables.sheet import Sheet
from rigctl.tables.wording import NO_SETTING, Said, asserts

Named = Literal[
    "intensity", "rabi", "amplitude", "fractional frequency", "S_phi", "phase", "frequency", "field"
]
OF_AMPLITUDE: tuple[Named, ...] = ("intensity", "rabi", "amplitude")
ANY_NOISE: tuple[Named, ...] = get_args(Named)
RIN = r"rin|intensity noise"
_OF_DECAYS = r"coherence|contrast|visibility|probability|population|survival|(n_)?pulses$"
_DELTA = r"(?:d|delta ?|\u03b4)"
_LIGHT = r"(laser|optical|beam) (intensity|power(?! spectr))"
_RABI = r"rabi[ -]?(freq\w*|rate)"
_VARIES = r"( noise| fluct\w+| stability| drift| log| trace| psd| vs| versus| against| over time)"
# "At low laser power" is a condition, and no title.
_ALONE = r"(?=$| ?[(\[]| in )" + NO_SETTING
# These count anywhere.
_PHRASES: dict[Named, str] = {
    "intensity": rf"{RIN}|rel\w*\.? (intensity|power(?! spectr))"
    rf"|{_LIGHT}{_VARIES}|^{_LIGHT}{_ALONE}"
    rf"|(intensity|power) (fluctuations?|stability)|power noise|{_DELTA}p ?/ ?p",
    "rabi": rf"rabi noise|{_RABI}{_VARIES}|^{_RABI}{_ALONE}",
    "amplitude": r"(am|amplitude)[ -]noise|(rel\w*\.?|fractional) amplitude",
    "fractional frequency": rf"(frac|rel|normali[sz]ed)\w*\.? freq\w*|s ?y"
    rf"|{_DELTA}(f|nu|\u03bd) ?/ ?(f|nu|\u03bd)[0c]?",
    "S_phi": r"s ?\{?\\?(phi|varphi|\u03c6)",
    "phase": r"(phase|pm)[ -]?noise|ssb|l ?\(f\)",
    "frequency": r"(freq\w*|fm)[ -]noise|detuning|dephasing",
    "field": r"(field|magnetic|voltage|current) noise|fluxgate|magnetometer",
}
# These are too common for a comment, and count in the column's own heading.
_WORDS: dict[Named, str] = {
    "intensity": rf"intensity|{_LIGHT}|(rf|mw|microwave|drive) power(?! spectr)",
    "rabi": r"rabi|omega r|pi time",
    "amplitude": r"^am|^s ?e$|drive|pulse area",
    "fractional frequency": r"ffo|^y ?\(t\)",
    "phase": r"phase|^l(?= ?[(\[]|$)|^pn|phi|\u03c6",
    "frequency": rf"freq\w*|^{_DELTA}?(f|nu|\u03bd)(?= ?[(\[]|$)",
    "field": r"field|magnetic|volt\w*|current|temperature|^s ?[bv]"
    rf"|^b ?(noise|[pa]sd|[xyz])|^b(?= ?[(\[])|{_DELTA}[bvi] ?/ ?[bvi]",
}
_LESS_EXACT: dict[Named, tuple[Named, ...]] = {
    "intensity": ("amplitude",),
    "rabi": ("frequency", "amplitude", "fractional frequency", "field"),
    "amplitude": ("field",),
    "fractional frequency": ("frequency",),
    "S_phi": ("phase",),
}


def said_of(chosen: Chosen) -> list[Said]:
    """Return the user's unit, the heading of the values, and then every line around the table."""
    heading, choices = chosen.heading.text, chosen.choices
    texts = [(choices.way("unit"), choices.unit or ""), (f"column {heading[:60]!r}", heading)]
    return texts + [(f"line {number}", line) for number, line in chosen.sheet.preamble.all_lines()]


def named_noise(chosen: Chosen, among: Collection[Named]) -> Named | None:
    """Return which of these it is. The column's own heading goes before the comments."""
    given, heading, *comments = said_of(chosen)
    bare = (heading[0], heading[1].replace(chosen.heading.unit or "\0", ""))
    exact = {name: pattern for name, pattern in _WORDS.items() if name != "frequency"}
    for patterns, texts in (
        (_PHRASES, [given, heading]),
        (exact, [bare]),
        (_PHRASES, comments),
        (_WORDS, [bare]),
    ):
        found = {
            name: where
            for name, pattern in patterns.items()
            for where, text in texts
            if name in among and asserts(pattern, text)
        }
        vague = {other for name in found for other in _LESS_EXACT.get(name, ())}
        names = [name for name in found if name not in vague]
        if len(names) > 1 and "frequency" in names and not chosen.heading.unit:
            return "frequency"  # and the other is its cause
        if len(names) > 1:
            first, second = names[:2]
            raise InputError(
                f"{chosen.sheet.path}, {found[first]}: speaks of {first} noise, and "
                f"{found[second]} of {second} noise. Name just one in the heading of "
                f"{chosen.sheet.label(chosen.y)}"
            )
        if names:
            return names[0]
    return None


def refuse_other_tables(sheet: Sheet) -> None:
    """A hint about units would get these read as noise."""
    names = {heading.name for heading in sheet.headings}
    where = f"{sheet.path}, line {sheet.lines[0]}"
    units = [known_unit(heading.unit) for heading in sheet.headings]
    if any(unit and unit.is_density for unit in units) or any("psd" in name for name in names):
        return
    has_signal = any(unit and unit.measures not in ("time", "fraction") for unit in units)
    if not has_signal and any(re.match(_OF_DECAYS, name) for name in names):
        raise InputError(
            f"{where}: holds decay curves, and no noise as such. Make a run of them, with "
            "rigctl import FILE --out RUN"
        )
    if not has_signal and ({"dark", "bright"} <= names or {"photons", "state"} <= names):
        raise InputError(f"{where}: holds photon counts. Use rigctl calibrate threshold --counts")
    if any(re.search(r"allan|(^|_)(o?a|m|t)dev(_|$)|^sigma_?y", name) for name in names):
        raise InputError(
            f"{where}: holds an Allan deviation or the like, which fixes no spectrum. Give the "
            "frequency log that it was made from"
        )
