"""What a virtual instrument needs of the bench that it stands on."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Finding
from sim_backend.instruments.wiring import Wiring


class Surroundings(Protocol):
    """`CabledBench` fills this role, and says what each method does."""

    wiring: Wiring

    @property
    def speed(self) -> float | None: ...

    def trigger(self, origin: str) -> None: ...

    def settle(self) -> None: ...

    def advance(self) -> None: ...

    def await_readings(self) -> None: ...

    def background(self, gates: int) -> NDArray[np.int64]: ...

    def fm_rest_v(self) -> float: ...

    def probe(self, role: str, options: Mapping[str, str] | None = None) -> list[Finding]: ...
