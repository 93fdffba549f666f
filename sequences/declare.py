"""How a dataclass declares the keys that a user may write.

A field annotated with `Param` gets its parsing, limits, help and form from that one declaration.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Quantity = Literal["dephasing", "amplitude"]
QUANTITIES: tuple[Quantity, ...] = ("dephasing", "amplitude")

# A noise shape takes the units of the list that it stands in.
PSD = "psd"
RMS = "rms"
UNITS: dict[Quantity, dict[str, str]] = {
    "dephasing": {PSD: "Hz^2/Hz", RMS: "Hz"},
    "amplitude": {PSD: "1/Hz", RMS: ""},
}


@dataclass(frozen=True)
class Param:
    help: str
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    reads: Literal["", "psd", "phase-noise", "waveform", "curves"] = ""  # in a `Table`'s file
    noise: Quantity | None = None  # for a list of noise shapes
    sweeps: str = ""  # the field that takes a list of values. The key's own then has the largest


@dataclass(frozen=True)
class Table:
    """A table holds the numbers of a file, in SI units, and the name that the user gave it."""

    name: str
    rows: tuple[tuple[float, ...], ...]

    def columns(self) -> Floats:
        return np.array(self.rows, dtype=float).T


class Invalid(ValueError):
    """A key's value cannot be used. The message gives the limit, and what to change."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def si(value: float, unit: str) -> str:
    """Return a quantity for a message, such as "14.29 kHz"."""
    if unit in ("Hz", "s", "V"):
        prefixes = {"G": 1e9, "M": 1e6, "k": 1e3} if unit != "s" else {}
        prefixes |= {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
        for prefix, scale in prefixes.items():
            if abs(value) >= scale * (1 - 1e-9):
                return f"{value / scale:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}".rstrip()
