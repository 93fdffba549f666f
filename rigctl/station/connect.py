"""From a rig to the instruments that fill its roles."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from drivers.registry import open_instrument
from rigctl.model.rig import Rig
from rigctl.model.roles import RoleName

if TYPE_CHECKING:
    from sim_backend import Bench

Opener = Callable[[RoleName], Any]
"""Opens a new link to the instrument in a role."""


def opener_for(rig: Rig, seed: int, *, scpi: bool = False) -> Opener:
    if not rig.in_process:
        return partial(_open, rig)
    from rigctl.station.simulation import build_bench

    return bench_opener(build_bench(rig, seed), scpi=scpi)


def bench_opener(bench: "Bench", *, scpi: bool = False) -> Opener:
    """With `scpi`, go through the real drivers and the emulator's parser, as `doctor` needs."""
    from sim_backend import connect

    return partial(connect if scpi else getattr, bench)


def _open(rig: Rig, role: RoleName) -> Any:
    section = getattr(rig, role)
    return open_instrument(
        role,
        section.driver,
        section.address,
        visa_library=rig.link.visa,
        timeout_s=rig.link.timeout,
        options=section.options,
        slow_timeout_s=rig.link.slow_timeout,
    )
