"""Which instruments a rig has, and which of them have an output to switch off."""

from typing import Literal

from rigctl.model.rig import Rig

RoleName = Literal["source", "noise", "counter"]
OUTPUTS: dict[RoleName, str] = {"source": "RF", "noise": "noise"}


def roles_of(rig: Rig) -> tuple[RoleName, ...]:
    """A rig that injects no dephasing noise needs no noise generator."""
    if rig.in_process or rig.noise.address:
        return "source", "noise", "counter"
    return "source", "counter"


def outputs_of(rig: Rig) -> list[RoleName]:
    return [role for role in roles_of(rig) if role in OUTPUTS]
