"""The ways in which an instrument fails."""


class InstrumentError(Exception):
    """An instrument refused, or is not the one expected. Trying again will not help."""


class TransientError(InstrumentError):
    """A timeout, a dropped link or a doubtful reading: reconnect, and take the block again."""
