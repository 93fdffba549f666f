"""The ways in which an instrument fails."""


class InstrumentError(Exception):
    """An instrument refused, or is not the one expected. Trying again will not help."""


class TransientError(InstrumentError):
    """A link timed out or dropped, or a reading is doubtful. Reconnect, and try again."""
