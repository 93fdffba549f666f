"""Which time a table of decay curves gives: the whole sequence, or the spacing of its pulses."""

import re

from rigctl.errors import InputError
from rigctl.tables.sheet import Sheet
from rigctl.tables.wording import NO_SETTING, asserts, is_denied, plain
from sequences.declare import Floats

_BETWEEN = r"between (the |two |successive |adjacent |consecutive )*((pi|\u03c0)[ -]?)?pulses"
_SPACING = (
    r"((pi[ -])?pulse[ -])?spacing|inter[ -]?pulse \w+|pulse (separation|interval|period)"
    rf"|pulse[ -]to[ -]pulse \w+|(\w+ )?{_BETWEEN}"
)
_PHRASES = {
    "duration": r"duration|(total|whole|full|entire)( \w+){0,2} (time|duration|length|sequence)"
    r"|evolution time|sequence (time|length|duration)|t total",
    "spacing": rf"({_SPACING})( {_BETWEEN})?",
    "half-spacing": rf"half[ -](of )?(the )?({_SPACING})( {_BETWEEN})?",
}
_TAU = r"(tau|\u03c4)"
_TWO_TAU = rf"(2|two) ?{_TAU}"
# The first two are the whole sequence unless something says otherwise, and the rest could be any.
_OPEN = ("time", "t", _TWO_TAU, _TAU, "delay|wait|t1|interval|free time|idle time", rf".*{_TAU}.*")
_WAY = (
    "Name the column duration, spacing or half_spacing, "
    "or say which with --tau duration, --tau spacing or --tau half-spacing"
)


def time_column(sheet: Sheet) -> tuple[int, str]:
    """Return the column, and what its heading says that it is, if it does."""
    names = [heading.name for heading in sheet.headings]
    for meaning, pattern in (*_PHRASES.items(), *(("", name) for name in _OPEN)):
        name = next((name for name in names if re.fullmatch(pattern, plain(name))), None)
        if name is not None:
            return sheet.require(name), meaning
    has = ", ".join(heading.text for heading in sheet.headings if heading.text)[:200] or "no header"
    raise InputError(
        f"{sheet.path}: decay curves need the columns duration or spacing, pulses, coherence or "
        f"probability, and error. It has {has}"
    )


def time_meaning(sheet: Sheet, pulses: Floats, tau: str | None) -> tuple[str, str]:
    """Return what the time is, and who says so if the heading does not."""
    column, meaning = time_column(sheet)
    name, label = plain(sheet.headings[column].name), sheet.label(column)
    claims = [(f"column {label!r}", meaning, name)] if meaning else []
    claims += _defined(sheet, name)
    # An echo has one pi pulse, so "between pulses" is likely to be from the pi/2 pulse to it.
    is_echo = bool((pulses <= 1).all() and pulses.any())
    sure = [
        (where, claimed) for where, claimed, words in claims if not (is_echo and "between" in words)
    ]
    sure += [("--tau", tau)] if tau else []
    for where, other in sure:
        if other != sure[0][1]:
            way = "Leave it out" if where == "--tau" else "Remove the wrong one"
            raise InputError(
                f"{sheet.path}, {sure[0][0]}: makes {label} the {sure[0][1]}, and {where} says "
                f"{other}. {way}"
            )
    if sure:
        return sure[0][1], "" if meaning else f", as {sure[0][0]} says"
    if re.fullmatch(_TWO_TAU, name) and (pulses <= 1).all():
        return "duration", ""
    spacing = rf"(?<!log )(?<!linear )(?<!point )({_PHRASES['spacing']})"
    hint = f"({spacing}|{_TAU}|per pulse|half (of )?the){NO_SETTING}"
    lines = [number for number, line in sheet.preamble.all_lines() if asserts(hint, line)]
    if name in _OPEN[:2] and not lines and not claims:
        return "duration", ""
    raise InputError(
        f"{sheet.path}, line {[*lines, sheet.lines[0]][0]}: {label} could be the whole sequence, "
        f"the time between two pulses, or half of that. {_WAY}"
    )


def _defined(sheet: Sheet, name: str) -> list[tuple[str, str, str]]:
    """Find sentences such as "time is the spacing between pulses"."""
    subject = rf"(^|[,;:.] |the |here |where )({re.escape(name)}s?|x|column 1|first column)"
    verb = r"( column| axis)?( ?[(\[][^)\]]*[)\]])?( ?[:=] ?| (is|are|means|gives|denotes) )(the )?"
    found = []
    for number, line in sheet.preamble.all_lines():
        for meaning, pattern in _PHRASES.items():
            # What follows must not change it, as in "the spacing times N".
            ending = r"(?= ?($|[,;.(\[]|in [a-z\u03bc]+\b|of the (sequence|pulses)))"
            match = re.search(f"{subject}{verb}({pattern}){ending}", plain(line))
            if match and not is_denied(match):
                found.append((f"line {number}", meaning, match[0]))
                break
    return found
