"""The ways in which an instrument fails."""


class InstrumentError(Exception):
    """An instrument refused, or is not the one expected. Trying again will not help."""


class TransientError(InstrumentError):
    """A link timed out or dropped, or a reading is doubtful. Reconnect, and try again."""


class Miscount(TransientError):
    """The counter did not give one reading for each shot."""


class Refused(InstrumentError):
    """An instrument queued these SCPI error numbers."""

    def __init__(self, message: str, codes: frozenset[int] = frozenset()) -> None:
        super().__init__(message)
        self.codes = codes
