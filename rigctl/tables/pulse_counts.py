"""How many pi pulses made a decay curve, from a column or from the words around it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.preamble import Preamble
from rigctl.tables.sheet import Sheet
from rigctl.tables.wording import asserts, plain
from sequences.declare import Floats

_NAMES = ("pulses", "n", "n_pulses", "num_pulses", "number_of_pulses", "n_pi", "pi_pulses")
_COUNT = r"(?P<count>[-+]?\d+(?:\.\d+)?(?:e\+?\d)?)(?![\d/]|[.,]\d| ?[mun\u03bc]?s\b)"
_IS = r"[ :=;,|\"]+(?:is )?"
_PI = r"(?:(?:pi|\u03c0|refocus\w*)[ -]?)?"
_STATED = re.compile(rf"(?<![a-z])(?<!/2 )(?:pulses|n ?pi|pulse (?:count|number)){_IS}{_COUNT}")
_COUNTED = re.compile(rf"(?<![\w./-]){_COUNT}[ -]?{_PI}pulses?\b(?! (per|each|in each|length))")
_N = re.compile(rf"(?<![\w-])n{_IS}{_COUNT}")
_CPMG = re.compile(rf"(?<![a-z])(?:cpmg|cp)[ -]?{_COUNT}(?! ?[a-z]{{4}}|-\d)")
_OTHER_COUNTS = (
    r"shot|rep(s|eat|etit)|averag|point|sample|run|sweep|scan|block|cycle|order|ion|qubit"
)
_OTHERS_BEFORE = re.compile(rf"(?<![a-z])({_OTHER_COUNTS})\w*( over| each| of)?[ :(]*$")
_OTHERS_AFTER = re.compile(rf" ?\(?([a-z]+ )?({_OTHER_COUNTS})")
_IN_BLOCKS = r"xy[ -]?(4|8|16)|kdd"
_NAMED = {r"ramsey|fid|free induction": 0, r"hahn|spin[ -]echo": 1}
_WAY = "Give the number of pi pulses in all, in a column named pulses or as '# pulses = NUMBER'"


class _Claim(NamedTuple):
    line: int
    pulses: float
    is_plain: bool  # it says "pulses", where N may count anything


def pulses_of(sheet: Sheet, most: int, account: list[str]) -> Floats:
    if (column := sheet.find(*_NAMES)) is None:
        claim = _stated(sheet, sheet.preamble)
        if not claim:
            return sheet.whole_numbers(sheet.require(*_NAMES), most)
        if claim.pulses % 1 or not 0 <= claim.pulses <= most:
            raise InputError(f"{sheet.path}, line {claim.line}: pulses must be from 0 to {most:,}")
        account.append(f"The number of pi pulses is {claim.pulses:.0f}, from line {claim.line}.")
        return np.full(len(sheet.texts), claim.pulses)
    pulses = sheet.whole_numbers(column, most)
    if sheet.headings[column].name == "n":
        for number, line in sheet.preamble.all_lines():
            other = rf"n(:| ?=| is| counts)( the)?( number of)? ({_OTHER_COUNTS})\w*"
            in_blocks = asserts(rf"({_IN_BLOCKS})[ -]n", line) or (
                re.search(_IN_BLOCKS, plain(line)) and not re.search(r"\bn\b.*pulses", plain(line))
            )
            if in_blocks or asserts(other, line):
                raise InputError(
                    f"{sheet.path}, line {number}: by this, {sheet.label(column)} may count "
                    f"something other than pulses. {_WAY}"
                )
    account.append(f"The number of pi pulses is in the column {sheet.label(column)}.")
    return pulses


def _stated(sheet: Sheet, preamble: Preamble) -> _Claim | None:
    """A curve's own comments go before those at the top of the file."""
    lines = [(number, plain(line)) for number, line in Preamble(preamble.lines).all_lines()]
    claims = [claim for number, line in lines for claim in _claims(number, line)]
    everything = [(number, plain(line)) for number, line in preamble.all_lines()]
    blocks = [number for number, line in everything if re.search(_IN_BLOCKS, line)]
    named = {
        count: number
        for number, line in lines
        for pattern, count in _NAMED.items()
        if asserts(pattern, line)
    }
    if blocks:
        counted = [claim for claim in claims if claim.is_plain]
        if not counted and (claims or any(number == blocks[0] for number, _ in lines)):
            raise InputError(
                f"{sheet.path}, line {blocks[0]}: the number in such a sequence may count its "
                f"pulses or its blocks. {_WAY}"
            )
        claims = counted
    # A title that lists several sequences, or a remark on another one, is about no one curve.
    is_alone = len(named) == 1 and not any("cpmg" in line for _, line in lines) and not blocks
    for count, number in named.items() if is_alone else ():
        if not claims or any(claim.line == number for claim in claims):
            claims.append(_Claim(number, count, True))
    for other in (claim for claim in claims if claim.pulses != claims[0].pulses):
        raise InputError(
            f"{sheet.path}, line {claims[0].line}: gives {claims[0].pulses:g} pulses, and line "
            f"{other.line} gives {other.pulses:g}. {_WAY}, and remove the other"
        )
    if claims:
        return claims[0]
    speaks = named or any(re.search(r"cpmg|lock", line) for _, line in lines)
    return _stated(sheet, preamble.outer) if preamble.outer and not speaks else None


def _claims(number: int, line: str) -> Iterator[_Claim]:
    counted = list(_COUNTED.finditer(line))
    for found in counted:
        yield _Claim(number, float(found["count"]), True)
    for found in _CPMG.finditer(line):
        yield _Claim(number, float(found["count"]), False)
    for pattern in (_STATED, _N):
        for found in pattern.finditer(line):
            before, after = line[: found.start()], line[found.end() :]
            is_taken = any(match.start() < found.start() < match.end() for match in counted)
            if not (is_taken or _OTHERS_BEFORE.search(before) or _OTHERS_AFTER.match(after)):
                yield _Claim(number, float(found["count"]), pattern is _STATED)
