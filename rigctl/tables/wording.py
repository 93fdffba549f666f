"""What a file's words assert, as against what they deny, and whether its spectrum is two-sided."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from rigctl.errors import InputError

Said = tuple[str, str]  # where it stands, for a message, and the text

# After a pattern, this passes over a setting, such as "spacing: 2 us" or "rate (cps),300".
NO_SETTING = r"(?![a-z]|( ?[(\[][^)\]]*[)\]])?(( is| was| of)?[ :=~]+|[,;])[-+.]?\d)"

_DENIED_BEFORE = re.compile(
    r"(\b(not|no|non|never|without|neither|nor|rather than|instead of|unlike)|n['\u2019]t)"
    r"[ -]+((a|an|the|as|yet|been|be|is|longer|given|converted|to) )*$"
)
_DENIED_AFTER = re.compile(
    r"( \w+)?\??[\"']? ?[ :=,;|] ?[\"']?(false|no|n|off|0|none|disabled)[\"')]* ?($|[,;|]|\.$)"
)
_SIDES = re.compile(
    r"(?<![a-z\d])(?:(?P<two>(?:two|double|dual|both|2)[ -]?side(?:d|[ -]?bands?)|dsb|bilateral)"
    r"|(?:one|single|1)[ -]?side(?:d|[ -]?band)|ssb|unilateral)(?![a-z])"
)
_SIDES_KEY = re.compile(r"(?<![a-z])(?:sidedness|sides|sided|sidebands?)[\"']? ?[:=,;|] ?[\"']?")
_COUNT = re.compile(r"(double|two|both|dual|2|single|one|1)(?![\w.-]| side)")
_FORMER_BEFORE = re.compile(r"\b(from|originally|formerly|previously)( (a|an|the))? $")
_FORMER_AFTER = re.compile(r".*(\b(to|into)( (a|an|the|give))? |[>\u2192] ?)$")
_DONE = re.compile(r"\b(converted|folded|changed|made|doubled|halved|multiplied|divided)\b")
_UNSURE = re.compile(
    r"\b(if|unless|whether|would|should|must|may|might|can|either|multiply|divide|halve|convert"
    r"|double (it|this|them|the)|to (get|obtain)|half|twice|not|no|was)\b|\bfor( a| the)? $|\?"
)


def plain(text: str) -> str:
    """Return it in lower case, with single spaces in place of underscores and tabs."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)  # as in "LaserRIN"
    text = re.sub(r"[\u2010-\u2015]", "-", unicodedata.normalize("NFKC", text).lower())
    return " ".join(text.replace("_", " ").split())


def is_denied(found: re.Match[str]) -> bool:
    """It is in "not two-sided", and in "two-sided,False". The text must be `plain`."""
    before, after = found.string[: found.start()][-60:], found.string[found.end() :]
    return bool(_DENIED_BEFORE.search(before) or _DENIED_AFTER.match(after))


def asserts(pattern: str, text: str) -> bool:
    """Say whether it has these whole words, and does not deny them."""
    found = re.finditer(rf"(?<![a-z])(?:{pattern})(?![a-z])", plain(text))
    return not all(map(is_denied, found))


def is_two_sided(path: Path, texts: Sequence[Said]) -> bool:
    """Refuse words that disagree, or that leave it open."""
    claims = [(where, is_two) for where, text in texts for is_two in _sides(plain(text))]
    sure = {is_two: where for where, is_two in claims if is_two is not None}
    way = "Say only what the numbers are, with '# one-sided' or '# two-sided'"
    if len(sure) == 2:
        raise InputError(
            f"{path}, {sure[True]}: says two-sided, and {sure[False]} says one-sided. {way}"
        )
    if claims and not sure:
        raise InputError(f"{path}, {claims[0][0]}: leaves open whether it is two-sided. {way}")
    return True in sure


def _sides(text: str) -> Iterator[bool | None]:
    """Yield whether each mention makes it two-sided, or None where that is not sure."""
    found = list(_SIDES.finditer(text))
    for key in _SIDES_KEY.finditer(text):
        is_whole = not any(match.start() < key.start() < match.end() for match in found)
        if is_whole and (count := _COUNT.match(text, key.end())):
            yield count[1] not in ("single", "one", "1")
        elif key[0].startswith("sidedness") and not _SIDES.match(text, key.end()):
            yield None
    if asserts(r"negative frequenc\w+", text):
        yield None
    neighbours = [None, *found[:20], None]
    for previous, mention, following in zip(neighbours, found[:20], neighbours[2:], strict=False):
        before = re.split(r"[.;,] ", text[previous.end() if previous else 0 : mention.start()])[-1]
        after = text[mention.end() : following.start() if following else None]
        is_two = bool(mention["two"])
        if is_denied(mention):
            yield not is_two
        elif _UNSURE.search(before) and not _DONE.search(before):
            yield None
        elif following and _FORMER_AFTER.match(after) and not _UNSURE.search(after):
            continue  # the mention after it says what it has become
        elif _FORMER_BEFORE.search(before):
            yield (not is_two) if re.search(r"converted|folded", before) else None
        elif is_two and re.search(r"folded|doubled", before):
            yield None
        elif not following and re.match(r"[^.;]*\b(folded|doubled|halved|converted|\?)", after):
            yield None if is_two else False
        else:
            yield is_two
