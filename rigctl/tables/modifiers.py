"""Words beside a unit that change what the numbers are, such as "log10" and "x 1e6"."""

import re

from rigctl.tables.preamble import Preamble
from rigctl.tables.unit_text import Heading
from rigctl.tables.wording import asserts, plain

_LOGARITHM = re.compile(
    r"(?<![a-z])(log ?(10|2|e)|lg|ln|logarithm)(?![a-z])|(?<![a-z])log ?[(\[] ?[^\W\d]+ ?/"
    r"|^log(?![ -]?(spac|scale|bin|time|date|ged|g))|\(log\)|([pa]sd|[)\]]) log$"
)
_TEN = r"(?:1(?:\.0*)?e[-+\u2212]?\d+|10 ?(?:\^|\*\*) ?[{(]?[-+\u2212]?\d+|10[-\u2212]\d+)"
_FACTOR = re.compile(
    rf"(?<![\w.]){_TEN}(?!\d| ?[kmg]?hz)|[*\u00d7\u00b7] ?\d|\d ?[*\u00d7](?! ?(n|tau|\u03c4))"
    r"|(?<![a-z])(x|times) ?(\d\d|\d[e.])|(?<![a-z])(x|times) \d|/ ?10+(?!\d)|^10+ ?x? [a-z]"
    r"|(multiplied|divided|scaled) by|thousands|millions|^\d+ ?([pa]sd|s)\b"
    r"|([pa]sd|\bs|\(f\)) ?/ ?\d|\bf(\^?\d)? ?[*\u00d7\u00b7] ?[a-z]"
)
_POWER = rf"(?:{_TEN}|10+|0\.0*1|a (?:thousand|million))(?![\d.]*\d| ?[a-z]{{0,2}}hz)"
_VALUES = r"(?:values?|data|numbers|[pa]sd|noise|spectrum|column ?\d?|y|y[ -]axis|coherence|counts)"
_SCALED = re.compile(
    rf"(?:^|(?<![a-z]){_VALUES}(?![a-z])[^,;]{{0,40}}?)"
    rf"(?:(?:multipl\w+|scaled?|divided?)(?: \w+){{0,2}} by|(?<![a-z])x|(?<!\d )times|[*\u00d7])"
    rf" ?{_POWER}|in units of {_POWER} ?($|[,;)])"
    r"|^\W*[xy]?[ -]?(?:scale|scaling|multiplier)(?: ?factor)?[ :=,;\"]+"
    r"(?!1(?:[.,]0*)?(?:e[-+]?0+)?[ ,;\"]*$)[\d.,e+-]+[ ,;\"]*$"
)
_OF_LOGARITHMS = r"(?<![\d*] )(?<![\d*])(log ?10|logarithms? of|ln(?=\())(?!.*(spac|plot|axes))"


def changed_numbers(heading: Heading, preamble: Preamble) -> str | None:
    """Return where the file says that a column holds something other than its unit, and what."""
    where, is_db = f"column {heading.text[:60]!r}", "db" in heading.unit.lower()
    text, rest = plain(heading.text), plain(heading.text.replace(heading.unit or "\0", " "))
    logarithm = "is a logarithm. Save the numbers themselves, under a heading with their unit"
    # "x 1e6" is written both for what was done to the numbers and for what is still to be done.
    factor = (
        "has a factor, which could multiply the numbers or divide them. Take it out, and put the "
        "size of one unit in the heading's brackets, as in (1e-6 Hz^2/Hz) or (ms)"
    )
    if _LOGARITHM.search(text) and not is_db and not heading.name.endswith("db"):
        return f"{where}: {logarithm}"
    is_outside = re.match(rf"[x\u00d7]? ?{_TEN} ?[(\[].*[)\]]$", plain(heading.unit)) and (
        heading.text.endswith(f" {heading.unit}")
    )
    if (is_outside or _FACTOR.search(rest)) and not (is_db and _LOGARITHM.search(text)):
        return f"{where}: {factor}"
    for number, line in preamble.all_lines():
        if _SCALED.search(plain(line)):
            return f"line {number}: {factor}"
        if asserts(_OF_LOGARITHMS, line) and "db" not in line.lower():
            return f"line {number}: says that a column {logarithm}"
    return None
