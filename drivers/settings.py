"""Settings as data, so that one list is sent, read back, and checked again before each block."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from drivers.errors import InstrumentError, Refused, TransientError
from drivers.link import Link

_AS_NUMBERS = {"OFF": "0", "ON": "1", "INF": "9.9E37"}
_CONFLICT = -221  # "settings conflict", which often only says that another setting gave way


class ScpiSetting(NamedTuple):
    header: str
    value: str  # as sent; a keyword in its short form, which is how it reads back
    tolerance: float = 0.0

    @property
    def command(self) -> str:
        return f"{self.header} {self.value}"

    def matches(self, reply: str) -> bool:
        # A file may be named with its directory or without.
        wanted, found = (text.strip('" ').upper().split(":")[-1] for text in (self.value, reply))
        try:
            a, b = (float(_AS_NUMBERS.get(text, text)) for text in (wanted, found))
        except ValueError:
            return wanted == found
        return abs(a - b) <= self.tolerance


Setting = ScpiSetting  # a lab's own driver may import it by this name


def differences(
    link: Link, settings: Sequence[ScpiSetting], *first: str, slow: bool = False
) -> list[str]:
    """Send `first`, then read the settings in the same message, and describe those that differ."""
    replies = link.ask(*first, *(f"{setting.header}?" for setting in settings), slow=slow)
    return [
        f"{setting.header} is {reply}, not {setting.value}"
        for setting, reply in zip(settings, replies[len(replies) - len(settings) :], strict=True)
        if not setting.matches(reply)
    ]


def apply(link: Link, settings: Sequence[ScpiSetting], *, slow: bool = False) -> None:
    """Set, and read back: an instrument may clip a value, or change one to suit another."""
    conflicts = []
    try:
        wrong = differences(link, settings, *(setting.command for setting in settings), slow=slow)
    except Refused:
        for setting in settings:  # one by one, so that an error names the culprit
            try:
                link.ask(setting.command, slow=slow)
            except Refused as refusal:
                if refusal.codes != {_CONFLICT}:
                    raise
                conflicts.append(str(refusal).removeprefix(link.who))
        wrong = differences(link, settings)
    if wrong:
        reasons = "; ".join([*wrong, *(f"it{conflict}" for conflict in conflicts)])
        raise InstrumentError(f"{link.who} did not take its settings: {reasons}")


def apply_if_different(link: Link, setting: ScpiSetting) -> None:
    if differences(link, [setting]):
        apply(link, [setting])


def verify(link: Link, settings: Sequence[ScpiSetting], *first: str) -> None:
    """Raise if a power cycle, or someone at the front panel, has changed anything."""
    if not settings:
        raise TransientError(f"{link.who}: it is not configured")
    if wrong := differences(link, settings, *first):
        raise TransientError(f"{link.who} has lost its settings: {'; '.join(wrong[:4])}")


def check_options(link: Link, options: Mapping[str, str], known: Collection[str]) -> None:
    if unknown := sorted(set(options) - set(known)):
        takes = ", ".join(known) or "none"
        raise InstrumentError(f"{link.who}: unknown option {unknown[0]!r}; it takes {takes}")
