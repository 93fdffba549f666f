"""The ways in which a request fails, or ends early."""

from collections.abc import Sequence
from dataclasses import dataclass, field

KeyPath = tuple[str | int, ...]


def key_name(path: KeyPath) -> str:
    """Return a key as messages name it, with lists numbered from 1: `stage[2].centres`."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


@dataclass(frozen=True)
class Problem:
    """A problem says what is wrong with one key of a plan or a rig."""

    path: KeyPath
    message: str
    value: str = ""
    refusal: Exception | None = field(default=None, compare=False, repr=False)  # if one was raised

    def __str__(self) -> str:
        key = key_name(self.path) + (f" = {self.value}" if self.value else "")
        return f"{key}: {self.message}" if key else self.message


class InputError(ValueError):
    """A file or an argument cannot be used. Nothing has been switched on or overwritten."""

    def __init__(self, message: str, problems: Sequence[Problem] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems)

    @classmethod
    def of(cls, source: str, *problems: Problem) -> "InputError":
        return cls("\n".join(f"{source}: {problem}" for problem in problems[:20]), problems)


class BadArgument(InputError):
    """Its one problem names the argument, which a front end may know by a flag or by a field."""


class RigError(RuntimeError):
    """An instrument, the ion or the disk failed. Every finished block is in the run file."""


class OutputsUnconfirmed(RigError):
    """An output could not be confirmed off. Someone must switch it off by hand."""


class RigUnfit(RigError):
    """The run has shown that the rig must be calibrated first, so resuming it would not help."""


class StopRun(Exception):
    """Raise it from a callback to end a run early. The run can be resumed."""
