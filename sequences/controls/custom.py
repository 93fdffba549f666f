"""A user's own waveform."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from sequences.control import LONGEST_S, Control, Drive, Stage
from sequences.declare import Invalid, Param, Quantity, Table, si
from sequences.filters import areas, filters
from sequences.waveform import Waveform

_SEARCH_POINTS = 80_000


@dataclass(frozen=True, kw_only=True)
class Custom(Stage):
    """This is a waveform from a file. Its band is the main lobe of its strongest filter."""

    duration: float = field(init=False)  # no key: the file fixes it
    # Rows of duration (s) and the Rabi rates about x and y (rad/s).
    file: Annotated[Table, Param("An Open Controls CSV or JSON file", reads="waveform")]
    senses: Annotated[Quantity, Param("The noise to estimate with it")] = "dephasing"

    def __post_init__(self) -> None:
        durations = self.file.columns()[0]
        if durations.min() < 0 or not 0 < durations.sum() <= LONGEST_S:
            raise Invalid(
                "file",
                f"its durations, from {si(durations.min(), 's')}, add up to "
                f"{si(durations.sum(), 's')}; none may be negative, and the sum must be above 0 "
                f"and at most {si(LONGEST_S, 's')}",
            )
        object.__setattr__(self, "duration", float(durations.sum()))

    strength_key = "file"

    @property
    def waveform(self) -> Waveform:
        durations, about_x, about_y = self.file.columns()
        return Waveform.of(durations, about_x + 1j * about_y)

    def controls(self, drive: Drive) -> Iterable[Control]:
        given = self.waveform
        area = areas(given)[self.senses]
        if not area.any():
            raise Invalid("senses", "a waveform with no drive is blind to amplitude noise")
        component = int(area.argmax())

        step = 1 / (8 * given.duration_s)
        grid = np.arange(min(_SEARCH_POINTS, drive.clock_hz / 2 / step)) * step
        power = filters(given, grid)[self.senses][component]
        low = high = peak = int(power.argmax())
        while low > 0 and power[low - 1] < power[low]:
            low -= 1
        while high + 1 < len(grid) and power[high + 1] < power[high]:
            high += 1
        return [
            Control(
                given.on_clock(drive.clock_hz),
                float(grid[peak]),
                (float(grid[low]), float(grid[high])),
                {self.senses: "xyz"[component]},
                flat_top=True,
            )
        ]
